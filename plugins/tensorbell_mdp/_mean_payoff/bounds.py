"""The best long-run mean reward, or *gain*, of many end components at once.

Within an end component every state can reach every other, so all have the same best gain. Value
iteration and policy iteration each yield ever closer bounds on it, rounding included, and the
caller stops when it knows enough. Rewards are maximised.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

import tensorbell as tb
from tensorbell.toolkit import (
    EPSILON,
    Indices,
    Mask,
    first_greatest,
    gth_error,
    recurrent_classes,
    steer,
    walks,
)
from tensorbell_mdp._mean_payoff.end_components import REWARD_ROUNDING, EndComponents
from tensorbell_mdp._mean_payoff.long_run import (
    stationary,
    total_until,
)
from tensorbell_solvers import SparseLU

_SWEEPS_PER_ROUND = 16
_LEAST_PROGRESS = 0.75  # value iteration goes on while a round narrows some bounds by this factor
_BIAS_ROUNDING = 8 * EPSILON  # the usual relative error of a bias; no bound rests on it
_MOST_POLICIES = 500
_MAX_FRONT = 3000  # beyond this, one LU factorisation takes many seconds
# The discount on a large bias must outweigh that bias's rounding.
_DISCOUNT_RATE = 16 * _BIAS_ROUNDING


class GainBounds(NamedTuple):
    """What one iteration knows.

    Attributes
    ----------
    lower, upper
        Bounds on each component's best gain.
    optimal
        Marks the components in which the policy is proved to be the best.
    policy
        A row for each state. Its gain is at least `lower`.
    bias
        For each state, an estimate of its total reward in excess of the gain, up to a constant
        in each component.
    scale
        A lower bound on the policy's mean absolute reward in each component.
    """

    lower: tb.Vector
    upper: tb.Vector
    optimal: Mask
    policy: Indices
    bias: tb.Vector
    scale: tb.Vector

    @classmethod
    def unknown(cls, components: EndComponents) -> GainBounds:
        """No bounds, and the policy that takes the greatest reward."""
        infinite = np.full(len(components.sizes), np.inf)
        unproved = np.zeros(len(infinite), np.bool_)
        policy = first_greatest(components.rewards, components.states)
        bias = np.zeros(len(policy))
        return cls(-infinite, infinite, unproved, policy, bias, np.zeros(len(infinite)))


Method = Callable[[EndComponents, Indices], Iterator[GainBounds]]
"""Yields ever closer bounds, starting from a policy."""


def value_iteration(components: EndComponents, policy: Indices) -> Iterator[GainBounds]:
    """Relative value iteration with Odoni's bounds, for as long as they close in quickly.

    It starts from the rewards of `policy`. It needs no elimination, and so suits the
    well-connected components in which that fills in.
    """
    starts = np.searchsorted(components.states, np.arange(len(components.labels)))
    anchors = np.unique(components.labels, return_index=True)[1][components.labels]
    bias = components.rewards[policy]
    narrowest = np.full(len(components.sizes), np.inf)
    while True:
        for _ in range(_SWEEPS_PER_ROUND):
            best = np.maximum.reduceat(components.rewards + components.transitions @ bias, starts)
            bias = (bias + best) / 2  # half steps converge in periodic chains too
            bias -= bias[anchors]
        shaped, rounding = components.shaped_rewards(bias)
        policy = first_greatest(shaped - rounding, components.states)
        bounds = _shaped_bounds(components, bias, policy, np.arange(len(policy)))
        yield bounds
        widths = bounds.upper - bounds.lower
        if not (widths < _LEAST_PROGRESS * narrowest).any():
            return
        narrowest = np.minimum(narrowest, widths)


def policy_iteration(components: EndComponents, policy: Indices) -> Iterator[GainBounds]:
    """Average-reward policy iteration from `policy`, which may have many recurrent classes.

    Each step improves the gain, by leading every state to the best class of its component, and
    then the bias, by Howard's rule.

    Raises
    ------
    LinearSolveError
        If an elimination fills in too much, or a probability underflows.
    """
    return _iterate(components, policy, _evaluate)


def damped_policy_iteration(components: EndComponents, policy: Indices) -> Iterator[GainBounds]:
    """`policy_iteration` with a vanishing discount on the bias.

    A policy that takes 1e20 steps to leave some region has a bias there that rounding makes
    useless, and the discount keeps it in range. The bounds are still those of the undiscounted
    gain, but may stay apart by the discount rate times the bias.
    """
    # A myopic policy may get stuck in many places, which take many steps to clear. So start with
    # the shortest way to the greatest reward, where that gives the better upper bound.
    greatest = np.zeros(len(components.rewards), np.bool_)
    greatest[first_greatest(components.rewards, components.row_labels)] = True
    direct = steer(components.transitions, components.states, np.ones_like(greatest), greatest)
    given = _evaluate_damped(components, policy)
    yield given
    is_closer = _evaluate_damped(components, direct).upper < given.upper
    start = np.where(is_closer[components.labels], direct, policy)
    yield from _iterate(components, start, _evaluate_damped)


def _iterate(
    components: EndComponents,
    policy: Indices,
    evaluate: Callable[[EndComponents, Indices], GainBounds],
) -> Iterator[GainBounds]:
    seen: set[int] = set()  # rounding can make the policies cycle
    while len(seen) < _MOST_POLICIES and hash(policy.tobytes()) not in seen:
        seen.add(hash(policy.tobytes()))
        bounds = evaluate(components, policy)
        yield bounds
        policy = _improve(components, bounds.policy, bounds.bias)


def _evaluate(components: EndComponents, policy: Indices) -> GainBounds:
    classes = stationary(components.transitions[policy])
    gains = classes.mean(components.rewards[policy])
    best = first_greatest(gains, components.labels[classes.references])
    is_reference = np.zeros(len(policy), np.bool_)
    is_reference[classes.references[best]] = True
    policy = _leading_to(components, policy, is_reference)

    rewards = components.rewards[policy]
    excess = rewards - gains[best][components.labels]
    scale = classes.mean(np.abs(rewards))[best]
    terms = np.abs(rewards) + scale[components.labels]
    columns = np.column_stack([excess, terms])
    bias, bias_scale = total_until(components.transitions[policy], columns, is_reference).T

    shaped, rounding = components.shaped_rewards(bias)
    accuracy = REWARD_ROUNDING + gth_error(1) * components.sizes

    def mean_bounds(values: tb.Vector, errors: tb.Vector) -> tuple[tb.Vector, tb.Vector]:
        mean = classes.mean(values)[best]
        error = accuracy * classes.mean(np.abs(values))[best] + classes.mean(errors)[best]
        return mean - error, mean + error

    plain_lower, plain_upper = mean_bounds(rewards, np.zeros(len(policy)))
    # The shaped rewards of the policy are nearly equal, so their mean suffers no cancellation.
    shaped_lower, shaped_upper = mean_bounds(shaped[policy], rounding[policy])
    lower = np.fmax(plain_lower, shaped_lower)
    policy_upper = np.fmin(plain_upper, shaped_upper)

    # The policy is the best if every other row falls short of its gain, whatever the rounding.
    bias_error = accuracy[components.row_labels] * _terms(components, bias_scale)
    rivals = shaped + rounding + bias_error
    rivals[policy] = -np.inf
    optimal = components.greatest(rivals) < lower
    upper = np.where(optimal, policy_upper, components.greatest(shaped + rounding))
    return GainBounds(lower, upper, optimal, policy, bias, scale)


def _evaluate_damped(components: EndComponents, policy: Indices) -> GainBounds:
    chain = components.transitions[policy]
    factor = _discounted_factor(chain)
    # Rounding disturbs so small a discount, but alike in both totals.
    gains = factor.solve(components.rewards[policy], 0) / factor.solve(np.ones(len(policy)), 0)
    states, classes = recurrent_classes(chain)
    best = first_greatest(gains[states], components.labels[states])
    visited = states[np.isin(classes, classes[best])]
    is_visited = np.zeros(len(policy), np.bool_)
    is_visited[visited] = True
    led = _leading_to(components, policy, is_visited)
    if led is not policy:
        factor = _discounted_factor(components.transitions[led])
    bias = factor.solve(components.rewards[led] - gains[states[best]][components.labels], 0)
    return _shaped_bounds(components, bias, led, visited)


def _discounted_factor(chain: sparse.csr_array) -> tb.Factor:
    """LU is faster than GTH elimination, and enough where the bounds hold for any bias."""
    moves = chain - sparse.diags_array(chain.diagonal())
    matrix = sparse.diags_array(moves.sum(axis=1) + _DISCOUNT_RATE) - moves
    return SparseLU(max_front=_MAX_FRONT).factor(sparse.csr_array(matrix), None)


def _shaped_bounds(
    components: EndComponents, bias: tb.Vector, policy: Indices, visited: Indices
) -> GainBounds:
    """Odoni's bounds, which hold for any `bias`. The policy ends up among the `visited` states."""
    shaped, rounding = components.shaped_rewards(bias)
    shortfall = np.full(len(shaped), -np.inf)
    shortfall[policy[visited]] = (rounding - shaped)[policy[visited]]
    lower = -components.greatest(shortfall)
    upper = components.greatest(shaped + rounding)
    return GainBounds(
        lower, upper, np.zeros(len(lower), np.bool_), policy, bias, np.zeros(len(lower))
    )


def _improve(components: EndComponents, policy: Indices, bias: tb.Vector) -> Indices:
    """Howard's rule. A state keeps its row unless another is better by more than rounding."""
    shaped, rounding = components.shaped_rewards(bias)
    noise = rounding + _BIAS_ROUNDING * _terms(components, np.abs(bias))
    challengers = first_greatest(shaped - noise, components.states)
    is_better = (shaped - noise)[challengers] > (shaped + noise)[policy]
    return np.where(is_better, challengers, policy)


def _leading_to(components: EndComponents, policy: Indices, targets: Mask) -> Indices:
    """The policy, changed in the states from which it cannot reach one of `targets`."""
    arrives = walks(components.transitions[policy], targets) >= 0
    if arrives.all():
        return policy
    arriving = np.zeros(len(components.rewards), np.bool_)
    arriving[policy[arrives]] = True
    return steer(components.transitions, components.states, np.ones_like(arriving), arriving)


def _terms(components: EndComponents, scale: tb.Vector) -> tb.Vector:
    """The size of the terms in each row's expected change of a vector of this `scale`."""
    moves = components.transitions
    origins = components.states[components.entry_rows]
    terms = np.where(moves.indices == origins, 0, scale[moves.indices] + scale[origins])
    return np.bincount(components.entry_rows, moves.data * terms).astype(np.float64)
