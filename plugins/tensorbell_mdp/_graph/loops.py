"""Whether the best loop of each end component gains, loses or breaks even.

The graph tells where a loop has no losses. Where rewards have both signs, methods are tried in
turn, each on the components that those before it leave open: value iteration, policy iteration
with a vanishing discount and with none, and a search in higher precision.
"""

from __future__ import annotations

from contextlib import suppress

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import Indices, Mask, recurrent_classes
from tensorbell_mdp._graph.analysis import ProcessGraph
from tensorbell_mdp._mean_payoff.bounds import (
    GainBounds,
    Method,
    damped_policy_iteration,
    policy_iteration,
    value_iteration,
)
from tensorbell_mdp._mean_payoff.end_components import REWARD_ROUNDING, EndComponents
from tensorbell_mdp._mean_payoff.precise_loops import (
    MOST_PRECISE_STATES,
    TooMuchWorkError,
    gaining_loop,
)

# Where the precise search is out of reach, bounds that hold 0 are judged beside the typical reward.
_GAIN_AT_ROUNDING = 1e-12  # this close, they end the iterations
_NEGLIGIBLE_GAIN = 1e-9  # this close, once the iterations are over, they count as 0


def earning_loops(graph: ProcessGraph, rows: Mask) -> tuple[Mask, Mask]:
    """Rows that gain on average in a loop, and states of loops whose rewards cancel at best."""
    process = graph.process
    gains = process.sign * process.rewards
    none = np.zeros(process.size, np.bool_)
    if not (rows & ~process.ends & (gains > 0)).any():
        return np.zeros_like(rows), none
    inside, label = graph.end_components(rows)
    block = label[process.states]

    # A loop with no losses, and a gain somewhere, settles its whole end component.
    lossless = graph.end_components(inside & (gains >= 0))[0]
    plain = _leading_to(graph, lossless, lossless & (gains > 0))
    has_gain = np.isin(block, block[inside & (gains > 0)])
    is_settled = np.isin(block, block[plain])
    mixed = inside & has_gain & ~is_settled
    if not mixed.any():
        return plain, none

    # A loop with no rewards at all would hide whether the others lose, so collapse it.
    free, merged = graph.end_components(mixed & (gains == 0))
    numbers = np.flatnonzero(mixed & ~free)
    numbers = numbers[np.argsort(merged[process.states[numbers]], kind="stable")]
    gaining = np.zeros_like(rows)
    even = np.zeros_like(rows)
    gaining[numbers], even[numbers] = best_loops(EndComponents.of(process, numbers, merged, label))
    return plain | _leading_to(graph, free, gaining), process.having(even)


def best_loops(components: EndComponents) -> tuple[Mask, Mask]:
    """The rows of a best loop in the components where it gains, and where it breaks even."""
    known = GainBounds.unknown(components)
    with np.errstate(over="ignore", invalid="ignore"):
        for method in (value_iteration, damped_policy_iteration, policy_iteration):
            _narrow(components, known, method)
    recurrent = np.zeros(len(components.rewards), np.bool_)
    recurrent_states, _ = recurrent_classes(components.transitions[known.policy])
    recurrent[known.policy[recurrent_states]] = True
    gaining = recurrent & (known.lower > 0)[components.row_labels]
    even = recurrent & ((known.lower <= 0) & (known.upper >= 0))[components.row_labels]

    negligible = _are_within(components, known, _NEGLIGIBLE_GAIN)
    for label, component, rows in components.each(_is_open(components, known)):
        try:
            winning, cancelling = _precise_loops(component)
        except TooMuchWorkError:
            if not negligible[label]:
                raise _undecided(component) from None
        else:
            even[rows] = False
            gaining[rows[winning]] = True
            even[rows[cancelling]] = True
    return gaining, even


def _is_open(components: EndComponents, known: GainBounds) -> Mask:
    """The components whose bounds hold 0, and about which more can be learnt."""
    holds_zero = (known.lower <= 0) & (known.upper >= 0)
    is_large = components.sizes > MOST_PRECISE_STATES
    at_rounding = is_large & _are_within(components, known, _GAIN_AT_ROUNDING)
    return holds_zero & ~known.optimal & ~at_rounding


def _are_within(components: EndComponents, known: GainBounds, share: float) -> Mask:
    """Whether the bounds are within this share of the geometric mean of the policy's rewards."""
    magnitudes = np.abs(components.rewards[known.policy])
    is_paid = magnitudes > 0
    labels = components.labels[is_paid]
    count = len(components.sizes)
    logarithms = np.bincount(labels, np.log(magnitudes[is_paid]), count)
    paid = np.bincount(labels, minlength=count)
    typical = np.exp(logarithms / np.maximum(paid, 1))
    return (paid > 0) & (known.upper - known.lower <= share * typical)


def _narrow(components: EndComponents, known: GainBounds, method: Method) -> None:
    """Narrow the `known` bounds in place, until no component is open or the method ends."""
    is_open = _is_open(components, known)
    if not is_open.any():
        return
    part, rows = components.only(is_open)
    states = np.flatnonzero(is_open[components.labels])
    still_open = is_open
    # If an elimination fails, the components that are still open pass to the next method.
    with suppress(tb.LinearSolveError):
        for found in method(part, np.searchsorted(rows, known.policy[states])):
            # A component that is decided keeps the policy that decided it.
            follows = still_open[components.labels[states]]
            known.policy[states[follows]] = rows[found.policy[follows]]
            known.lower[is_open] = np.fmax(known.lower[is_open], found.lower)
            known.upper[is_open] = np.fmin(known.upper[is_open], found.upper)
            known.optimal[is_open] |= found.optimal
            still_open = _is_open(components, known)
            if not still_open.any():
                return


def _precise_loops(component: EndComponents) -> tuple[Indices, Indices]:
    """The rows of a loop that gains, or else of one that breaks even. Either may be empty."""
    none = np.zeros(0, np.intp)
    at_least_even = gaining_loop(component, REWARD_ROUNDING)
    if at_least_even is None:
        return none, none
    gaining = gaining_loop(component, -REWARD_ROUNDING)
    if gaining is None:
        return none, at_least_even
    return gaining, none


def _undecided(component: EndComponents) -> tb.ConvergenceError:
    return tb.ConvergenceError(
        f"Could not tell whether an end component of {len(component.labels):,} states, with "
        "rewards of both signs, gains or loses on average. Give a discount_factor below 1."
    )


def _leading_to(graph: ProcessGraph, rows: Mask, exits: Mask) -> Mask:
    """One of `exits` in each state that has any, and one of `rows` where they lead to those."""
    return graph.process.rows_taken(graph.attractor_strategy(rows, exits))
