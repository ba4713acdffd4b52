"""The linearized equation of a time step on a line, posed and solved in one compiled call."""

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import Indices
from tensorbell_numba._base.compile import PlainTuple, inlined, kernel
from tensorbell_numba._linear.tridiagonal import solve_in_one_thread
from tensorbell_numba._policy_sets.product_assembly import assemble
from tensorbell_numba._policy_sets.product_data import ROW_SUM, SOURCE, PackedTerms

_LINES = 5  # two weights, the row sum, the source, and the coefficient of a power


@inlined
def with_rate(prescribed: PlainTuple, rate: float) -> PlainTuple:
    """The prescribed rows, scaled to match those of a step at this rate."""
    stopping, stopping_scale, fixed, fixed_values, fixed_scale = prescribed
    return (stopping, stopping_scale + rate, fixed, fixed_values, fixed_scale + rate)


@kernel
def respond(
    terms: PlainTuple,
    prescribed: PlainTuple,
    lower_terms: PlainTuple,
    lower_prescribed: PlainTuple,
    upper_terms: PlainTuple,
    upper_prescribed: PlainTuple,
    rate: float,
    history_change: tb.Vector,
    policy: Indices,
    value: tb.Vector,
    change: tb.Vector,
) -> bool:
    """Write the `change` in a step's `value` from the lower equation to the upper; False if none.

    The rate is left out of those two: it would cancel, and take digits with it.
    """
    size = len(value)
    no_history = np.zeros(size)
    lower = _rows(lower_terms, with_rate(lower_prescribed, rate), 0.0, no_history, policy)
    upper = _rows(upper_terms, with_rate(upper_prescribed, rate), 0.0, history_change, policy)
    loss = np.empty(size)
    for row in range(size):
        i = np.uintp(row)
        loss[i] = (lower[ROW_SUM, i] - upper[ROW_SUM, i]) * value[i]
        loss[i] -= lower[SOURCE, i] - upper[SOURCE, i]
    for row in range(size - 1):
        i = np.uintp(row)
        j = np.uintp(row + 1)
        loss[i] += (lower[1, i] - upper[1, i]) * (value[i] - value[j])
    for row in range(size - 1):
        i = np.uintp(row)
        j = np.uintp(row + 1)
        loss[j] += (lower[0, j] - upper[0, j]) * (value[j] - value[i])

    rows = _rows(terms, with_rate(prescribed, rate), rate, no_history, policy)
    is_solved = solve_in_one_thread(rows, rows[ROW_SUM], loss, change)
    return is_solved and bool(np.isfinite(change).all())


@kernel
def _rows(
    terms: PlainTuple, prescribed: PlainTuple, rate: float, history: tb.Vector, policy: Indices
) -> tb.Vector:
    size = len(history)
    derivative = PackedTerms(*terms).buffer[-size - 1 :]
    for row in range(size):
        derivative[np.uintp(row)] = history[np.uintp(row)]
    derivative[size] = rate
    rows = np.empty((_LINES, size))
    assemble(0, size, terms, prescribed, policy, rows)
    return rows
