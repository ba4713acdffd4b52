"""A decision process's `ChoiceTable`, with compiled passes over the caller's own arrays."""

from functools import cached_property

import numpy as np
from attrs import frozen

import tensorbell as tb
from tensorbell.toolkit import EPSILON, Indices, largest
from tensorbell_numba._compile import CsrIndices, inlined, kernel, spread
from tensorbell_numba._components import CompiledMatrix, CompiledStencil
from tensorbell_numba._stencil import FusedEquation
from tensorbell_tensors import ChoiceTable, MarkovRows


class CompiledTable:
    """`best` passes over the rows that cannot have caught up since it last scored them.

    No row's score rises by more than the discount times the value's greatest rise. `_rise` adds
    those up, `_scores` has each row's last score less the `_rise` of that time, and `_rounding`
    covers the errors in both.
    """

    def __init__(self, table: ChoiceTable, rows: MarkovRows) -> None:
        self.table, self.rows, self.sense = table, rows, table.sense
        self._sign = 1.0 if table.sense == "max" else -1.0
        self._scores, self._scored_at = self._sign * table.rhs, np.zeros(rows.size)
        self._rise = self._rounding = 0.0

    def counts(self) -> Indices:
        return self.table.counts()

    def first(self) -> tb.Policy:
        return self.table.first()

    def bracket(self, value: tb.Vector, best: tb.Best) -> tb.Bracket | None:
        return self.table.bracket(value, best)

    def equation(self, policy: tb.Policy) -> tb.Equation:
        moves, rows, size = self.rows.transitions, self.table.rows(policy), len(policy)
        given = moves.indptr, moves.indices, moves.data, rows, self.rows.discount
        rhs = self.table.rhs[rows]
        if self._is_chain:
            weights, slack = np.empty((2, size)), np.empty(size)
            spread(_extract_chain, size, 3 * size, *given, weights, slack)
            stencil = CompiledStencil((-1, 1), weights, slack)
            return FusedEquation(stencil, rhs, is_dominant=True, weight=1.0)
        kind = moves.indptr.dtype if moves.nnz + size < 2**31 else np.dtype(np.int64)
        starts = _lay_out(moves.indptr, rows, np.empty(size + 1, kind))
        columns, entries = np.empty(starts[-1], kind), np.empty(starts[-1])
        spread(_extract, size, len(entries), *given, starts, columns, entries)
        matrix = CompiledMatrix((entries, columns, starts), (size, size))
        return tb.Equation(_Linear(matrix), rhs, is_dominant=self.table.slack > 0, weight=1.0)

    def best(self, value: tb.Vector, policy: tb.Policy) -> tb.Best:
        moves, table = self.rows.transitions, self.table
        chosen, residual = np.array(policy), np.empty(len(value))
        change = np.subtract(value, self._scored_at, out=self._scored_at)
        rise = float(change.max() if self._sign > 0 else -change.min())
        self._scored_at[:], noise = value, 2 * largest(table.rounding(value))
        self._rise += self.rows.discount * (max(rise, 0) if self.rows.leaks else rise)
        self._rounding += 1000 * (noise + 8 * EPSILON * (abs(self._rise) + abs(rise)))
        rows = moves.indptr, moves.indices, moves.data, table.rhs, table.starts, self._scores
        numbers = self.rows.discount, self._sign, noise, self._rise, self._rounding
        arguments = *rows, *numbers, value, chosen, residual
        spread(_improve, len(value), moves.nnz, *arguments, load=table.starts)
        return tb.Best(chosen, residual)

    @cached_property
    def _is_chain(self) -> bool:
        """Whether the process is discounted and moves only to neighbours: tridiagonal, then."""
        moves = self.rows.transitions
        return self.table.slack > 0 and _moves_by_one(
            moves.indptr, moves.indices, self.table.starts
        )


@frozen(eq=False)
class _Linear:
    matrix: CompiledMatrix

    @property
    def order(self) -> int:
        return 2

    @property
    def size(self) -> int:
        return int(self.matrix.shape[0])

    def apply(self, x: tb.Vector) -> tb.Vector:
        result, matrix = np.empty(len(x)), self.matrix
        parts = matrix.indptr, matrix.indices, matrix.data
        spread(multiply_rows, len(x), matrix.nnz, *parts, x, result)
        return result

    def jacobian(self, x: tb.Vector) -> tb.Matrix:
        return self.matrix

    def entries(self) -> tb.SparseTensor:
        return tb.SparseTensor.of(self.matrix)


@inlined
def _mean(
    starts: CsrIndices, columns: CsrIndices, entries: tb.Vector, row: int, x: tb.Vector
) -> float:
    total = 0.0
    # Unsigned indices spare Numba's test for negative ones.
    for k in range(np.uintp(starts[np.uintp(row)]), np.uintp(starts[np.uintp(row + 1)])):
        total += entries[k] * x[np.uintp(columns[k])]
    return total


@kernel
def multiply_rows(
    start: int,
    stop: int,
    starts: CsrIndices,
    columns: CsrIndices,
    entries: tb.Vector,
    x: tb.Vector,
    out: tb.Vector,
) -> None:
    for i in range(start, stop):
        out[i] = _mean(starts, columns, entries, i, x)


@kernel
def _moves_by_one(indptr: CsrIndices, indices: CsrIndices, starts: Indices) -> bool:
    for i in range(len(starts) - 1):
        for k in range(indptr[starts[i]], indptr[starts[i + 1]]):
            if abs(indices[k] - i) > 1:
                return False
    return True


@kernel
def _extract_chain(
    start: int,
    stop: int,
    indptr: CsrIndices,
    indices: CsrIndices,
    data: tb.Vector,
    rows: Indices,
    discount: float,
    weights: tb.Vector,
    slack: tb.Vector,
) -> None:
    for i in range(start, stop):
        row, total, down, up = np.uintp(rows[i]), 0.0, 0.0, 0.0
        for k in range(np.uintp(indptr[row]), np.uintp(indptr[row + np.uintp(1)])):
            total += data[k]
            down += data[k] * (indices[k] < i)
            up += data[k] * (indices[k] > i)
        weights[0, i], weights[1, i] = discount * down, discount * up
        slack[i] = 1 - discount * total


@kernel
def _lay_out(indptr: CsrIndices, rows: Indices, starts: Indices) -> Indices:
    starts[0] = 0
    for i, row in enumerate(rows):
        starts[i + 1] = starts[i] + 1 + indptr[row + 1] - indptr[row]
    return starts


@kernel
def _extract(
    start: int,
    stop: int,
    indptr: CsrIndices,
    indices: CsrIndices,
    data: tb.Vector,
    rows: Indices,
    discount: float,
    starts: Indices,
    columns: Indices,
    entries: tb.Vector,
) -> None:
    """The rows of `I - discount P`, each with its 1 first."""
    for i in range(start, stop):
        to, source = np.uintp(starts[i]), np.uintp(indptr[rows[i]])
        columns[to], entries[to] = i, 1.0
        for k in range(np.uintp(starts[i + 1] - starts[i] - 1)):
            columns[to + k + np.uintp(1)] = indices[source + k]
            entries[to + k + np.uintp(1)] = -discount * data[source + k]


@kernel
def _improve(
    start: int,
    stop: int,
    indptr: CsrIndices,
    indices: CsrIndices,
    data: tb.Vector,
    rewards: tb.Vector,
    starts: Indices,
    scores: tb.Vector,
    discount: float,
    sign: float,
    noise: float,
    rise: float,
    rounding: float,
    value: tb.Vector,
    policy: Indices,
    residual: tb.Vector,
) -> None:
    for i in range(start, stop):
        better = current = starts[i] + policy[i]
        future = _mean(indptr, indices, data, current, value)
        best = now = sign * (rewards[current] + discount * future)
        scores[current] = now - rise
        for row in range(starts[i], starts[i + 1]):
            if scores[np.uintp(row)] > best - (rise + rounding) and row != current:
                future = _mean(indptr, indices, data, row, value)
                score = sign * (rewards[np.uintp(row)] + discount * future)
                scores[np.uintp(row)] = score - rise
                if score > best:
                    better, best = row, score
        residual[i] = value[i] - sign * best
        if best - now > noise:
            policy[i] = better - starts[i]
