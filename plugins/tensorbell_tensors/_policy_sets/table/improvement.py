"""Policy improvement for a table, in which each row is judged by the rounding in its own terms.

Rows of one state may differ in size by any factor: by their units, or because one of them seldom
leaves the state. What is rounding in a large row can then hide all that a small one gains. So once
a state's current row is solved, its rows are compared after division by their diagonals. That is
the change in the state's own value that each would bring, whatever its units.

A row's *shortfall* is its residual, signed so that the least is the best.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import Indices, best_rows, ranges
from tensorbell_tensors._policy_sets.table.rounding import (
    LEAST_DIAGONAL,
    MARKOV_NOISE,
    TENSOR_NOISE,
)

_FEW_STATES = 0.25  # up to this share, picking out their rows is faster than a pass over all


class Scores(NamedTuple):
    """Rows at one value. State i has those from `starts[i]` to `starts[i + 1]`."""

    shortfall: tb.Vector
    rounding: tb.Vector
    diagonal: tb.Vector
    starts: Indices


class Comparison(NamedTuple):
    """How the rows of a table are compared at one value."""

    rounding_of: Callable[[Indices], tb.Vector]
    """The rounding errors in the residuals of some rows."""
    widest_tie: float
    """A gain beyond which no rounding error needs to be known."""
    diagonal: tb.Vector
    has_units: bool
    """Whether each row has a scale of its own, which must not decide among the improving ones."""


def improve_rows(
    shortfall: tb.Vector, starts: Indices, current: Indices, comparison: Comparison
) -> tuple[Indices, tb.Vector]:
    """The row that each state takes next, and its least shortfall."""
    held = shortfall[current]
    rival = _least_of_others(shortfall, starts, current, held)
    is_contested = rival < np.maximum(held, 0.0)
    contested = np.count_nonzero(is_contested)
    if not contested:
        return current, held
    least = np.minimum(held, rival)
    best = _best_or_current(shortfall, starts, current, (rival < held).nonzero()[0])
    widest = comparison.widest_tie
    is_clear = (held - least > widest) & ((least < -widest) | (held > MARKOV_NOISE * widest))
    if np.count_nonzero(is_clear) == contested:
        return best, least

    chosen = np.where(is_clear, best, current)
    states = (is_contested & ~is_clear).nonzero()[0]
    rows, new_starts = _rows_of(states, starts)
    rounding = comparison.rounding_of(rows)
    scores = Scores(shortfall[rows], rounding, comparison.diagonal[rows], new_starts)
    shift = new_starts[:-1] - starts[states]
    close_calls, least[states] = _decide(
        scores, current[states] + shift, best[states] + shift, comparison.has_units
    )
    chosen[states] = rows[close_calls]
    return chosen, least


def _rows_of(states: Indices, starts: Indices) -> tuple[Indices, Indices]:
    """The rows of these states, and where each state starts among them."""
    counts = starts[states + 1] - starts[states]
    return ranges(starts[states], counts), np.append(0, np.cumsum(counts))


def _best_or_current(
    shortfall: tb.Vector, starts: Indices, current: Indices, beaten: Indices
) -> Indices:
    """The first best row of the `beaten` states, and the current row of the others."""
    best = current.copy()
    if len(beaten) > _FEW_STATES * len(current):
        best[beaten] = best_rows(shortfall, starts, "min")[beaten]
    elif len(beaten):
        rows, new_starts = _rows_of(beaten, starts)
        best[beaten] = rows[best_rows(shortfall[rows], new_starts, "min")]
    return best


def _least_of_others(
    shortfall: tb.Vector, starts: Indices, current: Indices, held: tb.Vector
) -> tb.Vector:
    """Each state's least shortfall, apart from that of its current row, which is `held`."""
    shortfall[current] = np.inf  # for a moment, which spares a copy of all the rows
    rival = np.minimum.reduceat(shortfall, starts[:-1])
    shortfall[current] = held
    return rival


def _decide(
    scores: Scores, current: Indices, best: Indices, has_units: bool
) -> tuple[Indices, tb.Vector]:
    """As `improve_rows`, from every row's rounding error. `best` has the least shortfalls."""
    shortfall, rounding, _, _ = scores
    least = shortfall[best]
    held = shortfall[current]
    tolerance = rounding[current] + rounding[best]
    switches = held - least > tolerance
    chosen = np.where(switches, best, current)

    noise = TENSOR_NOISE if has_units else MARKOV_NOISE
    needs_scaling = np.abs(held) <= noise * rounding[current]
    if not has_units:
        needs_scaling &= ~(switches & (least < -tolerance))
    if not needs_scaling.any():
        return chosen, least
    scaled_choice, scaled_least = compare_by_diagonal(scores, current)
    if not has_units:  # the error bound rests on the greatest gain as it stands
        scaled_least = np.where(least < 0, least, scaled_least)
    return (
        np.where(needs_scaling, scaled_choice, chosen),
        np.where(needs_scaling, scaled_least, least),
    )


@np.errstate(over="ignore", invalid="ignore")  # a row with no diagonal gains or loses without end
def compare_by_diagonal(scores: Scores, current: Indices) -> tuple[Indices, tb.Vector]:
    """The first row that ties with the best and beats the current one; else the current one.

    Also gives each state's least shortfall, in the units of the row that it takes.
    """
    shortfall, rounding, diagonal, starts = scores
    counts = np.diff(starts)
    unit = np.maximum(diagonal, LEAST_DIAGONAL)
    at_most = (shortfall + rounding) / unit
    at_least = (shortfall - rounding) / unit
    improves = at_most < np.repeat(at_least[current], counts)
    ties_with_best = at_least <= np.repeat(np.minimum.reduceat(at_most, starts[:-1]), counts)
    is_candidate = improves & ties_with_best
    first = best_rows(is_candidate.astype(np.float64), starts, "max")
    switches = is_candidate[first]
    chosen = np.where(switches, first, current)
    scaled_least = np.minimum.reduceat(shortfall / unit, starts[:-1]) * unit[chosen]
    return chosen, np.where(switches, shortfall[chosen], scaled_least)
