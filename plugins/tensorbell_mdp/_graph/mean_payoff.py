"""The best long-run mean reward, or *gain*, of many end components at once.

Within an end component every state can reach every other, so all have the same best gain. Value
iteration and policy iteration each yield ever closer bounds on it, rounding included, and the
caller stops when it knows enough. Rewards are maximised.
"""

from __future__ import annotations

from collections.abc import Iterator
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
from tensorbell_mdp._graph.long_run import Stationary, first_greatest, stationary, total_until

_SWEEPS_PER_ROUND = 16
_LEAST_PROGRESS = 0.75  # value iteration goes on while a round narrows some bounds by this factor
_BIAS_ROUNDING = 8 * EPSILON  # the usual relative error of a bias; no bound rests on it
_MOST_POLICIES = 200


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
    unproved = np.zeros(len(components.sizes), np.bool_)
    bias = components.rewards[policy]
    narrowest = np.full(len(components.sizes), np.inf)
    while True:
        for _ in range(_SWEEPS_PER_ROUND):
            best = np.maximum.reduceat(components.rewards + components.transitions @ bias, starts)
            bias = (bias + best) / 2  # half steps converge in periodic chains too
            bias -= bias[anchors]
        shaped, rounding = components.shaped_rewards(bias)
        policy = first_greatest(shaped - rounding, components.states)
        shortfall = np.full(len(shaped), -np.inf)
        shortfall[policy] = (rounding - shaped)[policy]
        lower = -components.greatest(shortfall)
        upper = components.greatest(shaped + rounding)
        yield GainBounds(lower, upper, unproved, policy, bias)
        if not (upper - lower < _LEAST_PROGRESS * narrowest).any():
            return
        narrowest = np.minimum(narrowest, upper - lower)


def policy_iteration(
    components: EndComponents, policy: Indices, discount_rate: float = 0
) -> Iterator[GainBounds]:
    """Average-reward policy iteration from `policy`, which may have many recurrent classes.

    Each step improves the gain, by leading every state to the best class of its component, and
    then the bias, by Howard's rule.

    A policy that takes 1e20 steps to leave some region has a bias there that rounding makes
    useless. A tiny `discount_rate` keeps the bias in range. The bounds are still those of the
    undiscounted gain, but may stay apart by that rate times the bias.

    Raises
    ------
    LinearSolveError
        If an elimination fills in too much, or a probability underflows.
    """
    seen: set[int] = set()
    while len(seen) < _MOST_POLICIES and hash(policy.tobytes()) not in seen:
        seen.add(hash(policy.tobytes()))
        evaluation = _evaluate(components, policy, discount_rate)
        yield _bounds(components, evaluation)
        policy = _improve(components, evaluation)


class _Evaluation(NamedTuple):
    """A policy with one recurrent class in each component.

    `chosen` names those classes, and `bias_scale` is the bias with every term made positive.
    """

    policy: Indices
    classes: Stationary
    chosen: Indices
    bias: tb.Vector
    bias_scale: tb.Vector


def _evaluate(components: EndComponents, policy: Indices, discount_rate: float) -> _Evaluation:
    """Lead every state to the policy's best class in its component, and find the bias."""
    classes = stationary(components.transitions[policy])
    gains = classes.mean(components.rewards[policy])
    magnitudes = classes.mean(np.abs(components.rewards[policy]))
    best = first_greatest(gains, components.labels[classes.references])
    is_reference = np.zeros(len(policy), np.bool_)
    is_reference[classes.references[best]] = True
    policy = _leading_to(components, policy, is_reference)

    chain = components.transitions[policy]
    rewards = components.rewards[policy]
    excess = rewards - gains[best][components.labels]
    if discount_rate:
        bias = gth_solve(chain, np.full(len(policy), discount_rate), excess)
        bias_scale = np.full(len(policy), np.inf)  # it says nothing certain of the true bias
    else:
        terms = np.abs(rewards) + magnitudes[best][components.labels]
        bias, bias_scale = total_until(chain, np.column_stack([excess, terms]), is_reference).T
    return _Evaluation(policy, classes, best, bias, bias_scale)


def _bounds(components: EndComponents, evaluation: _Evaluation) -> GainBounds:
    policy = evaluation.policy
    shaped, rounding = components.shaped_rewards(evaluation.bias)
    accuracy = REWARD_ROUNDING + gth_error(1) * components.sizes
    plain = _mean_bounds(evaluation, components.rewards[policy], np.zeros(len(policy)), accuracy)
    # The shaped rewards of the policy are nearly equal, so their mean suffers no cancellation.
    refined = _mean_bounds(evaluation, shaped[policy], rounding[policy], accuracy)
    lower = np.fmax(plain[0], refined[0])
    policy_upper = np.fmin(plain[1], refined[1])

    # The policy is the best if every other row falls short of its gain, whatever the rounding.
    bias_error = accuracy[components.row_labels] * _terms(components, evaluation.bias_scale)
    rivals = shaped + rounding + bias_error
    rivals[policy] = -np.inf
    optimal = components.greatest(rivals) < lower
    upper = np.where(optimal, policy_upper, components.greatest(shaped + rounding))
    return GainBounds(lower, upper, optimal, policy, evaluation.bias)


def _improve(components: EndComponents, evaluation: _Evaluation) -> Indices:
    """Howard's rule. A state keeps its row unless another is better by more than rounding."""
    shaped, rounding = components.shaped_rewards(evaluation.bias)
    noise = rounding + _BIAS_ROUNDING * _terms(components, np.abs(evaluation.bias))
    challengers = first_greatest(shaped - noise, components.states)
    is_better = (shaped - noise)[challengers] > (shaped + noise)[evaluation.policy]
    return np.where(is_better, challengers, evaluation.policy)


def _leading_to(components: EndComponents, policy: Indices, targets: Mask) -> Indices:
    """The policy, changed in the states from which it cannot reach one of `targets`."""
    arrives = walks(components.transitions[policy], targets) >= 0
    if arrives.all():
        return policy
    arriving = np.zeros(len(components.rewards), np.bool_)
    arriving[policy[arrives]] = True
    return steer(components.transitions, components.states, np.ones_like(arriving), arriving)


def _mean_bounds(
    evaluation: _Evaluation, values: tb.Vector, rounding: tb.Vector, accuracy: tb.Vector
) -> tuple[tb.Vector, tb.Vector]:
    """Bounds on each component's mean of `values`, if the masses have this relative `accuracy`."""
    classes = evaluation.classes
    mean = classes.mean(values)[evaluation.chosen]
    error = accuracy * classes.mean(np.abs(values))[evaluation.chosen]
    error += classes.mean(rounding)[evaluation.chosen]
    return mean - error, mean + error


def _terms(components: EndComponents, scale: tb.Vector) -> tb.Vector:
    """The size of the terms in each row's expected change of a vector of this `scale`."""
    moves = components.transitions
    origins = components.states[components.entry_rows]
    terms = np.where(moves.indices == origins, 0, scale[moves.indices] + scale[origins])
    return np.bincount(components.entry_rows, moves.data * terms).astype(np.float64)
