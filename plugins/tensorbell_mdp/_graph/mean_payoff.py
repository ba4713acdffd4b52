"""The best long-run mean reward, or *gain*, of many end components at once.

Within an end component every state can reach every other, so all have the same best gain. Value
iteration and policy iteration each yield ever closer bounds on it, rounding included, and the
caller stops when it knows enough. Rewards are maximised.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from attrs import frozen
from scipy import sparse

import tensorbell as tb
from tensorbell.toolkit import (
    EPSILON,
    Indices,
    Mask,
    gth_error,
    row_states,
    steer,
    walks,
)
from tensorbell_mdp._graph.long_run import Stationary, first_greatest, stationary, total_until

# The relative uncertainty of a reward. It makes 0.1 + 0.2 - 0.3 a loop that breaks even.
REWARD_ROUNDING = 16 * EPSILON

_SWEEPS_PER_ROUND = 16
_LEAST_PROGRESS = 0.75  # value iteration goes on while a round narrows some bounds by this factor
_SWITCH_ROUNDING = 64 * EPSILON  # a smaller advantage, relative to its terms, is likely noise
_MOST_POLICIES = 200


@frozen(eq=False, slots=False)
class EndComponents:
    """Disjoint end components, as one process.

    Attributes
    ----------
    transitions, rewards
        A row for each state-action pair, in the order of their states.
    states
        The state of each row.
    labels
        The component of each state, counted from 0.
    """

    transitions: sparse.csr_array
    rewards: tb.Vector
    states: Indices
    labels: Indices

    @cached_property
    def sizes(self) -> Indices:
        """The number of states in each component."""
        return np.bincount(self.labels)

    @cached_property
    def row_labels(self) -> Indices:
        """The component of each row."""
        return self.labels[self.states]

    @cached_property
    def entry_rows(self) -> Indices:
        """The row of each transition."""
        return row_states(self.transitions.indptr.astype(np.intp))

    def only(self, kept: Mask) -> tuple[EndComponents, Indices]:
        """The components that are `kept`, and the numbers that their rows have here."""
        rows = np.flatnonzero(kept[self.row_labels])
        return self._of_rows(rows), rows

    def each(self, kept: Mask) -> Iterator[tuple[int, EndComponents, Indices]]:
        """The `kept` components one by one: the label, the component, and its rows' numbers."""
        order = np.argsort(self.row_labels, kind="stable")
        starts = np.append(0, np.cumsum(np.bincount(self.row_labels)))
        for label in np.flatnonzero(kept).tolist():
            rows = order[starts[label] : starts[label + 1]]
            yield label, self._of_rows(rows), rows

    def _of_rows(self, rows: Indices) -> EndComponents:
        kept, states = np.unique(self.states[rows], return_inverse=True)
        part = self.transitions[rows]
        following = np.searchsorted(kept, part.indices)
        transitions = sparse.csr_array((part.data, following, part.indptr), (len(rows), len(kept)))
        labels = np.unique(self.labels[kept], return_inverse=True)[1]
        return EndComponents(transitions, self.rewards[rows], states, labels)

    def greatest(self, by_row: tb.Vector) -> tb.Vector:
        """Each component's greatest entry. NaN counts as infinite."""
        greatest = np.full(len(self.sizes), -np.inf)
        np.maximum.at(greatest, self.row_labels, np.where(np.isnan(by_row), np.inf, by_row))
        return greatest

    def shaped_rewards(self, bias: tb.Vector) -> tuple[tb.Vector, tb.Vector]:
        """Each row's reward plus its expected change of `bias`, and a bound on the rounding.

        Whatever the bias, every policy has the same gain with these rewards as with its own.
        """
        moves = self.transitions
        changes = moves.data * (bias[moves.indices] - bias[self.states[self.entry_rows]])
        shaped = self.rewards + np.bincount(self.entry_rows, changes)
        terms = np.abs(self.rewards) + np.bincount(self.entry_rows, np.abs(changes))
        return shaped, (REWARD_ROUNDING + EPSILON * np.diff(moves.indptr)) * terms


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


def policy_iteration(components: EndComponents, policy: Indices) -> Iterator[GainBounds]:
    """Average-reward policy iteration from `policy`, which may have many recurrent classes.

    Each step improves the gain, by leading every state to the best class of its component, and
    then the bias, by Howard's rule.

    Raises
    ------
    LinearSolveError
        If an elimination fills in too much, or a probability underflows.
    """
    seen: set[int] = set()
    while len(seen) < _MOST_POLICIES and hash(policy.tobytes()) not in seen:
        seen.add(hash(policy.tobytes()))
        bounds, policy = _step(components, policy)
        yield bounds


def _step(components: EndComponents, policy: Indices) -> tuple[GainBounds, Indices]:
    """Evaluate a policy and improve it."""
    classes = stationary(components.transitions[policy])
    gains = classes.mean(components.rewards[policy])
    magnitudes = classes.mean(np.abs(components.rewards[policy]))
    best = first_greatest(gains, components.labels[classes.references])
    is_reference = np.zeros(len(policy), np.bool_)
    is_reference[classes.references[best]] = True
    policy = _leading_to(components, policy, is_reference)

    # The second column is the size of the terms that make up the bias.
    rewards = components.rewards[policy]
    excess = rewards - gains[best][components.labels]
    terms = np.abs(rewards) + magnitudes[best][components.labels]
    chain = components.transitions[policy]
    bias, bias_scale = total_until(chain, np.column_stack([excess, terms]), is_reference).T
    shaped, rounding = components.shaped_rewards(bias)

    accuracy = REWARD_ROUNDING + gth_error(1) * components.sizes
    plain = _mean_bounds(classes, best, rewards, 0, accuracy)
    # The shaped rewards of the policy are nearly equal, so their mean suffers no cancellation.
    refined = _mean_bounds(classes, best, shaped[policy], rounding[policy], accuracy)
    lower = np.fmax(plain[0], refined[0])
    policy_upper = np.fmin(plain[1], refined[1])

    advantage = shaped - gains[best][components.row_labels]
    scale = np.abs(components.rewards) + magnitudes[best][components.row_labels]
    scale += _scale_of_change(components, bias_scale)
    doubt = advantage + accuracy[components.row_labels] * scale + rounding
    doubt[policy] = -np.inf
    optimal = components.greatest(doubt) < 0
    upper = np.where(optimal, policy_upper, components.greatest(shaped + rounding))

    margin = advantage - _SWITCH_ROUNDING * scale
    challengers = first_greatest(margin, components.states)
    improved = np.where(margin[challengers] > 0, challengers, policy)
    return GainBounds(lower, upper, optimal, policy, bias), improved


def _leading_to(components: EndComponents, policy: Indices, targets: Mask) -> Indices:
    """The policy, changed in the states from which it cannot reach one of `targets`."""
    arrives = walks(components.transitions[policy], targets) >= 0
    if arrives.all():
        return policy
    arriving = np.zeros(len(components.rewards), np.bool_)
    arriving[policy[arrives]] = True
    return steer(components.transitions, components.states, np.ones_like(arriving), arriving)


def _mean_bounds(
    classes: Stationary,
    chosen: Indices,
    values: tb.Vector,
    rounding: tb.Vector | float,
    accuracy: tb.Vector,
) -> tuple[tb.Vector, tb.Vector]:
    """Bounds on the mean of `values` in the `chosen` classes, whose masses have this `accuracy`."""
    mean = classes.mean(values)[chosen]
    error = accuracy * classes.mean(np.abs(values))[chosen]
    error += classes.mean(np.broadcast_to(rounding, values.shape))[chosen]
    return mean - error, mean + error


def _scale_of_change(components: EndComponents, scale: tb.Vector) -> tb.Vector:
    """The size of the terms in each row's expected change of a vector of this `scale`."""
    moves = components.transitions
    origins = components.states[components.entry_rows]
    terms = np.where(moves.indices == origins, 0, scale[moves.indices] + scale[origins])
    return np.bincount(components.entry_rows, moves.data * terms).astype(np.float64)
