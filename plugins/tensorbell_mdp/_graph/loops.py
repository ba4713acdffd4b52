"""Whether the best loop of each end component gains, loses or breaks even.

The graph tells where a loop has no losses. Where rewards have both signs, three methods are tried
in turn, each on the components that those before it leave open: value iteration, policy iteration,
and a search in higher precision.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np
from scipy import sparse

import tensorbell as tb
from tensorbell.toolkit import Indices, Mask
from tensorbell_mdp._graph.analysis import Graph
from tensorbell_mdp._graph.long_run import recurrent_classes
from tensorbell_mdp._graph.mean_payoff import (
    REWARD_ROUNDING,
    EndComponents,
    GainBounds,
    policy_iteration,
    value_iteration,
)
from tensorbell_mdp._graph.precise_loops import TooMuchWorkError, gaining_loop
from tensorbell_mdp._model.process import Process

_Method = Callable[[EndComponents, Indices], Iterator[GainBounds]]

# Where the precise search is out of reach, a gain this small beside the typical reward is 0.
_NEGLIGIBLE_GAIN = 1e-10


def earning_loops(graph: Graph, rows: Mask) -> tuple[Mask, Mask]:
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
    mixed = inside & np.isin(block, block[inside & (gains > 0)]) & ~np.isin(block, block[plain])
    if not mixed.any():
        return plain, none

    # A loop with no rewards at all would hide whether the others lose, so collapse it.
    free, merged = graph.end_components(mixed & (gains == 0))
    numbers = np.flatnonzero(mixed & ~free)
    numbers = numbers[np.argsort(merged[process.states[numbers]], kind="stable")]
    gaining = np.zeros_like(rows)
    even = np.zeros_like(rows)
    gaining[numbers], even[numbers] = best_loops(_quotient(process, numbers, merged, label))
    return plain | _leading_to(graph, free, gaining), process.having(even)


def best_loops(components: EndComponents) -> tuple[Mask, Mask]:
    """The rows of a best loop in the components where it gains, and where it breaks even."""
    known = GainBounds.unknown(components)
    with np.errstate(over="ignore", invalid="ignore"):
        for method in (value_iteration, policy_iteration):
            _narrow(components, known, method)
    recurrent = np.zeros(len(components.rewards), np.bool_)
    recurrent[known.policy[recurrent_classes(components.transitions[known.policy])[0]]] = True
    gaining = recurrent & (known.lower > 0)[components.row_labels]
    even = recurrent & ((known.lower <= 0) & (known.upper >= 0))[components.row_labels]

    for label, component, rows in components.each(_is_open(known)):
        try:
            winning, cancelling = _precise_loops(component)
        except TooMuchWorkError:
            _require_negligible(component, known.upper[label] - known.lower[label])
        else:
            even[rows] = False
            gaining[rows[winning]] = True
            even[rows[cancelling]] = True
    return gaining, even


def _is_open(known: GainBounds) -> Mask:
    """The components whose bounds hold 0, and in which a better policy may exist."""
    return (known.lower <= 0) & (known.upper >= 0) & ~known.optimal


def _narrow(components: EndComponents, known: GainBounds, method: _Method) -> None:
    """Narrow the `known` bounds in place, until no component is open or the method ends."""
    is_open = _is_open(known)
    if not is_open.any():
        return
    part, rows = components.only(is_open)
    states = np.flatnonzero(is_open[components.labels])
    # If an elimination fails, the components that are still open pass to the next method.
    with suppress(tb.LinearSolveError):
        for found in method(part, np.searchsorted(rows, known.policy[states])):
            is_better = ((found.lower >= known.lower[is_open]) | found.optimal)[part.labels]
            known.policy[states[is_better]] = rows[found.policy[is_better]]
            known.lower[is_open] = np.fmax(known.lower[is_open], found.lower)
            known.upper[is_open] = np.fmin(known.upper[is_open], found.upper)
            known.optimal[is_open] |= found.optimal
            if not _is_open(known).any():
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


def _require_negligible(component: EndComponents, uncertainty: float) -> None:
    typical = np.median(np.abs(component.rewards[component.rewards != 0]))
    if not uncertainty <= _NEGLIGIBLE_GAIN * typical:
        raise tb.ConvergenceError(
            f"Could not tell whether an end component of {len(component.labels):,} states, with "
            "rewards of both signs, gains or loses on average. Give a discount_factor below 1."
        )


def _leading_to(graph: Graph, rows: Mask, exits: Mask) -> Mask:
    """One of `exits` in each state that has any, and one of `rows` where they lead to those."""
    strategy = graph.attractor_strategy(rows, exits)
    chosen = np.zeros_like(rows)
    chosen[strategy[strategy >= 0]] = True
    return chosen


def _quotient(process: Process, rows: Indices, merged: Indices, label: Indices) -> EndComponents:
    """These `rows`, among states numbered anew in the order of `merged`."""
    origins = process.states[rows]
    kept, first, states = np.unique(merged[origins], return_index=True, return_inverse=True)
    part = process.transitions[rows]
    following = np.searchsorted(kept, merged[part.indices])
    transitions = sparse.csr_array((part.data, following, part.indptr), (len(rows), len(kept)))
    labels = np.unique(label[origins[first]], return_inverse=True)[1]
    return EndComponents(transitions, process.sign * process.rewards[rows], states, labels)
