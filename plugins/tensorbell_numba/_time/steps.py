"""An implicit time step on a line, with each policy iteration in one compiled call.

On a grid of a few hundred nodes, the engine's calls cost ten times as much as their arithmetic.
The kernel here runs the same compiled assembly, elimination and improvement, one after another.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import cast

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import EPSILON, UNDERFLOW, Indices
from tensorbell_numba._base.compile import PlainTuple, kernel
from tensorbell_numba._linear.tridiagonal import solve_in_one_thread
from tensorbell_numba._policy_sets.product_assembly import assemble
from tensorbell_numba._policy_sets.product_data import (
    COMMON,
    ROW_SUM,
    SOURCE,
    STOPS,
    PackedTerms,
    Prescribed,
    Structure,
    pack_terms,
    prescribed_rows,
    structure_of,
)
from tensorbell_numba._policy_sets.product_improvement import improve
from tensorbell_numba._time.projection import predict_stops
from tensorbell_numba._time.response import respond, with_rate
from tensorbell_tensors import ControlProduct

_RESIDUAL_ROUNDINGS = 8  # as in the bound of `ControlProduct`


class CompiledSteps:
    """The implicit steps of a `product` with the offsets (-1, 1) and no power."""

    def __init__(self, product: ControlProduct) -> None:
        # The time derivative is two more common terms, which each step writes at the buffer's end.
        buffer, layout = pack_terms(product)
        lines = product.extent.lines
        history_row = (COMMON, lines["rhs"], len(buffer), 0, 1)
        rate_row = (COMMON, lines["slack"], len(buffer) + product.size, 0, 0)
        buffer = np.concatenate([buffer, np.empty(product.size + 1)])
        self._terms = (buffer, np.concatenate([layout, [history_row, rate_row]]))
        self._history = buffer[-product.size - 1 : -1]
        self._prescribed = tuple(prescribed_rows(product))
        self._structure = tuple(structure_of(product))
        self._extent = product.extent
        self._rows = np.empty((len(lines), product.size))

    def suits(self, rate: float) -> bool:
        """Always: a tridiagonal solve costs the same at any rate."""
        return True

    def iterate(
        self, rate: float, history: tb.Vector, policy: tb.Policy, rtol: float
    ) -> Iterator[tuple[tb.Solution, int]]:
        """As `tensorbell_hjb` asks: each iterate with its enclosure, and its number of switches."""
        extent = self._extent
        self._history[:] = history
        is_first = True
        while True:
            policy = policy.copy("F")
            value = np.empty(len(history))
            switches, residual, difference, norm = _iterate(
                self._terms,
                self._prescribed,
                self._structure,
                rate,
                is_first,
                cast(Indices, policy.T),
                self._rows,
                value,
            )
            if not math.isfinite(residual):
                return
            terms = (extent.heaviest + rate) * difference + (extent.most_slack + rate) * norm
            rounding = _RESIDUAL_ROUNDINGS * EPSILON * terms
            error = (residual + rounding) / (extent.least_slack + rate)
            yield tb.Solution(value, policy, tb.Bracket(error, error, scale=norm)), switches
            is_first = False

    def response(
        self,
        ends: tuple[CompiledSteps, CompiledSteps],
        rate: float,
        history_change: tb.Vector,
        policy: tb.Policy,
        value: tb.Vector,
    ) -> tb.Vector | None:
        """As `tensorbell_hjb` asks: how far a step's value moves between two nearby equations."""
        lower, upper = ends
        change = np.empty(len(value))
        is_found = respond(
            *self.packed,
            *lower.packed,
            *upper.packed,
            rate,
            history_change,
            cast(Indices, np.asfortranarray(policy).T),
            value,
            change,
        )
        return change if is_found else None

    @property
    def packed(self) -> tuple[PlainTuple, PlainTuple]:
        """The terms, which end with the history and the rate, and the prescribed rows."""
        return self._terms, self._prescribed


@kernel
def _iterate(
    terms: PlainTuple,
    prescribed: PlainTuple,
    structure: PlainTuple,
    rate: float,
    is_first: bool,
    policy: Indices,
    rows: tb.Vector,
    value: tb.Vector,
) -> tuple[int, float, float, float]:
    """Evaluate `policy` (factors, nodes) into `value`, and improve it in place.

    Gives the number of nodes that switch, and the largest residual, difference between
    neighbours, and value. The residual is not finite if the evaluation has failed.
    """
    size = len(value)
    PackedTerms(*terms).buffer[-1] = rate
    stopping, _, fixed, fixed_values, _ = prescribed
    shifted = with_rate(prescribed, rate)
    if is_first and len(stopping):
        policy[STOPS, :] = 0
        assemble(0, size, terms, shifted, policy, rows)
        predict_stops(rows, Prescribed(*shifted), Structure(*structure).sign, policy[STOPS])
    assemble(0, size, terms, shifted, policy, rows)
    if not solve_in_one_thread(rows, rows[ROW_SUM], rows[SOURCE], value):
        return 0, np.nan, 0.0, 0.0
    for k, node in enumerate(fixed):
        value[node] = fixed_values[k]

    norm = _largest(value)
    evaluated = policy.copy()
    residual = np.empty(size)
    improve(0, size, terms, shifted, structure, value, max(norm, UNDERFLOW), policy, residual)
    difference = _largest(value[1:] - value[:-1])
    return _count_switches(evaluated, policy), _largest(residual), difference, norm


@kernel
def _largest(values: tb.Vector) -> float:
    """The infinity norm; not finite if any entry is not."""
    norm = 0.0
    has_nan = False
    for entry in values:
        norm = max(norm, abs(entry))
        has_nan |= np.isnan(entry)
    return np.nan if has_nan else norm


@kernel
def _count_switches(before: Indices, after: Indices) -> int:
    differs = np.zeros(before.shape[1], np.bool_)
    for column in range(len(before)):
        for node in range(len(differs)):
            differs[node] |= before[column, node] != after[column, node]
    return int(differs.sum())
