"""The best long-run mean reward, or *gain*, of many end components at once.

Within an end component every state can reach every other, so all have the same best gain. Value
iteration and policy iteration each yield ever closer bounds on it, rounding included, and the
caller stops when it knows enough. Rewards are maximised.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import (
    EPSILON,
    Indices,
    Mask,
    gth_error,
    gth_solve,
    steer,
    walks,
)
from tensorbell_mdp._graph.end_components import REWARD_ROUNDING, EndComponents
from tensorbell_mdp._graph.long_run import (
    Stationary,
    estimate_stationary,
    first_greatest,
    stationary,
    total_until,
)

_SWEEPS_PER_ROUND = 16
_LEAST_PROGRESS = 0.75  # value iteration goes on while a round narrows some bounds by this factor
_BIAS_ROUNDING = 8 * EPSILON  # the usual relative error of a bias; no bound rests on it
_MOST_POLICIES = 200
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
    """

    lower: tb.Vector
    upper: tb.Vector
    optimal: Mask
    policy: Indices
    bias: tb.Vector

    @classmethod
    def unknown(cls, components: EndComponents) -> GainBounds:
        """No bounds, and the policy that takes the greatest reward."""
        infinite = np.full(len(components.sizes), np.inf)
        unproved = np.zeros(len(infinite), np.bool_)
        policy = first_greatest(components.rewards, components.states)
        return cls(-infinite, infinite, unproved, policy, np.zeros(len(policy)))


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
    return _iterate(components, policy, _evaluate_damped)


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
    policy, best = _to_best_classes(components, policy, classes)
    rewards = components.rewards[policy]
    is_reference = np.zeros(len(policy), np.bool_)
    is_reference[classes.references[best]] = True
    excess = rewards - classes.mean(rewards)[best][components.labels]
    terms = np.abs(rewards) + classes.mean(np.abs(rewards))[best][components.labels]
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
    return GainBounds(lower, upper, optimal, policy, bias)


def _evaluate_damped(components: EndComponents, policy: Indices) -> GainBounds:
    classes = estimate_stationary(components.transitions[policy])
    policy, best = _to_best_classes(components, policy, classes)
    rewards = components.rewards[policy]
    excess = rewards - classes.mean(rewards)[best][components.labels]
    bias = gth_solve(components.transitions[policy], np.full(len(policy), _DISCOUNT_RATE), excess)
    return _shaped_bounds(components, bias, policy, classes.states[np.isin(classes.classes, best)])


def _shaped_bounds(
    components: EndComponents, bias: tb.Vector, policy: Indices, visited: Indices
) -> GainBounds:
    """Odoni's bounds, which hold for any `bias`. The policy ends up among the `visited` states."""
    shaped, rounding = components.shaped_rewards(bias)
    shortfall = np.full(len(shaped), -np.inf)
    shortfall[policy[visited]] = (rounding - shaped)[policy[visited]]
    lower = -components.greatest(shortfall)
    upper = components.greatest(shaped + rounding)
    return GainBounds(lower, upper, np.zeros(len(lower), np.bool_), policy, bias)


def _improve(components: EndComponents, policy: Indices, bias: tb.Vector) -> Indices:
    """Howard's rule. A state keeps its row unless another is better by more than rounding."""
    shaped, rounding = components.shaped_rewards(bias)
    noise = rounding + _BIAS_ROUNDING * _terms(components, np.abs(bias))
    challengers = first_greatest(shaped - noise, components.states)
    is_better = (shaped - noise)[challengers] > (shaped + noise)[policy]
    return np.where(is_better, challengers, policy)


def _to_best_classes(
    components: EndComponents, policy: Indices, classes: Stationary
) -> tuple[Indices, Indices]:
    """The policy, changed where it cannot reach its component's best class; and those classes."""
    gains = classes.mean(components.rewards[policy])
    best = first_greatest(gains, components.labels[classes.references])
    is_target = np.zeros(len(policy), np.bool_)
    is_target[classes.references[best]] = True
    arrives = walks(components.transitions[policy], is_target) >= 0
    if arrives.all():
        return policy, best
    arriving = np.zeros(len(components.rewards), np.bool_)
    arriving[policy[arrives]] = True
    every_row = np.ones_like(arriving)
    return steer(components.transitions, components.states, every_row, arriving), best


def _terms(components: EndComponents, scale: tb.Vector) -> tb.Vector:
    """The size of the terms in each row's expected change of a vector of this `scale`."""
    moves = components.transitions
    origins = components.states[components.entry_rows]
    terms = np.where(moves.indices == origins, 0, scale[moves.indices] + scale[origins])
    return np.bincount(components.entry_rows, moves.data * terms).astype(np.float64)
