"""Solving in the units of the solution itself, where the given ones defeat doubles.

The powers `u^(m-1)` overflow and underflow long before u does, and a component that is accurate in
norm loses the small values. In units in which every value is near 1, neither happens.
"""

from __future__ import annotations

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from attrs import evolve

import tensorbell as tb
from tensorbell.toolkit import (
    Indices,
    binary_exponents,
    cheap_entries,
    listing,
    log_solution,
    rescaled_tensor,
    row_states,
    times_power_of_two,
)
from tensorbell_tensors._operators.formats import DenseTensor
from tensorbell_tensors._policy_sets.table.policy_set import ChoiceTable, Rows

_UNBALANCED = 1e4  # a row's coupling over its diagonal
_SIMILAR = 100  # values within this factor of one another gain nothing from units of their own
_MODERATE_BITS = 300  # nor do terms between 2 to this power and its inverse
_MOST_DENSE_ENTRIES = 10_000_000  # as a list, these take about a gigabyte to rescale
_LEAST_NORMAL = float(np.finfo(np.float64).tiny)
_LEAST_POSITIVE = float(np.finfo(np.float64).smallest_subnormal)


class Scaled(NamedTuple):
    """A solution whose state i is in units of `2**exponents[i]`."""

    solution: tb.Solution
    exponents: Indices | None = None
    """None for the given units."""

    def in_given_units(self) -> tb.Solution:
        """The solution, with 0 for a value that is too small for a double."""
        if self.exponents is None:
            return self.solution
        value = times_power_of_two(self.solution.value, self.exponents)
        if not np.isfinite(value).all():
            raise tb.ConvergenceError(
                "The solution is too large for a double. Rescale the problem."
            )
        bracket = self.solution.bracket
        if bracket is not None:
            lost = np.where(np.abs(value) < _LEAST_NORMAL, _LEAST_POSITIVE, 0)
            below = times_power_of_two(bracket.below, self.exponents) + lost * (value != 0)
            above = times_power_of_two(bracket.above, self.exponents) + lost
            scale = times_power_of_two(bracket.scale, self.exponents)
            bracket = evolve(bracket, below=below, above=above, scale=scale)
        return evolve(self.solution, value=value, bracket=bracket)


def solve_in_any_units(
    table: ChoiceTable, engine: tb.Engine, start: tb.Vector | None = None
) -> Scaled:
    """Solve as posed; in the solution's own units if that would fail, fails or misses `rtol`."""
    if _is_unbalanced(table):
        return _solve_rescaled(table, engine) or Scaled(engine.solve(table, start=start))
    try:
        found = engine.solve(table, start=start)
    except tb.ConvergenceError:
        scaled = _solve_rescaled(table, engine)
        if scaled is None:
            raise
        return scaled
    if found.bracket is None or not found.bracket.meets(found.value, engine.rtol):
        with suppress(tb.SolveError):
            scaled = _solve_rescaled(table, engine)
            if scaled is not None and scaled.solution.bracket is not None:
                return scaled
    return Scaled(found)


def note_underflow(value: tb.Vector, positive: Indices, degree: float, engine: tb.Engine) -> None:
    """Say at which of the `positive` states the value, or its power, is too small for a double."""
    small = positive[value[positive] < _LEAST_NORMAL ** (1 / degree)]
    lost = small[value[small] < _LEAST_NORMAL]
    if len(small) > len(lost):
        engine.note(
            f"The power u^{degree:g} underflows in states {listing(small.tolist())} (counted from "
            "0), so a residual that is computed in doubles says nothing there."
        )
    if len(lost):
        engine.note(
            f"The value underflows in states {listing(lost.tolist())} (counted from 0): it is "
            f"positive but below {_LEAST_NORMAL:.1e}, so it is given as 0 or with fewer digits."
        )


def _is_unbalanced(table: ChoiceTable) -> bool:
    """Whether a row is so far from dominant that equal values are a useless start."""
    if not isinstance(table.tensor, tb.SparseTensor):  # listing other entries costs more than a try
        return False
    return bool((-table.tensor.row_sums() > _UNBALANCED * table.diagonal).any())


def _solve_rescaled(table: ChoiceTable, engine: tb.Engine) -> Scaled | None:
    """None if no better units are found."""
    listed = [_entries(term) for term in (table.tensor, *table.lower_order)]
    tensors = [entries for entries in listed if entries is not None]
    if len(tensors) < len(listed):
        return None
    tensor, *lower_order = tensors
    states = row_states(table.starts)
    estimate = log_solution(tensor, lower_order, np.abs(table.rhs), states, engine.linear)
    if estimate is None:
        return None
    bits = estimate.logs / np.log(2)
    unknowns = np.rint(bits).astype(np.intp)
    diagonal = tensor.diagonal(states)
    powers = (tensor.order - 1) * unknowns[states]
    rows = binary_exponents(diagonal) + powers
    is_moderate = max(np.abs(rows).max(), np.abs(powers).max()) <= _MODERATE_BITS
    if is_moderate and max(np.ptp(unknowns), np.ptp(rows)) <= np.log2(_SIMILAR):
        return None
    scaled = evolve(
        table,
        tensor=rescaled_tensor(tensor, rows, unknowns),
        rhs=times_power_of_two(table.rhs, -rows),
        diagonal=times_power_of_two(diagonal, powers - rows),
        lower_order=tuple(rescaled_tensor(term, rows, unknowns) for term in lower_order),
        slack=0.0,
        start=(estimate.rows - table.starts[:-1]).astype(np.int32),
    )
    try:
        return Scaled(engine.solve(scaled, guess=np.exp2(bits - unknowns)), unknowns)
    except tb.SolveError as error:
        if error.value is not None:
            error.value = times_power_of_two(error.value, unknowns)
        raise


def _entries(term: Rows) -> tb.SparseTensor | None:
    if isinstance(term, DenseTensor) and term.array.size <= _MOST_DENSE_ENTRIES:
        return term.entries()
    return cheap_entries(term)
