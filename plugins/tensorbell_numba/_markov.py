"""A decision process's `ChoiceTable`, with compiled passes over the caller's own arrays."""

import numpy as np
from attrs import frozen

import tensorbell as tb
from tensorbell.toolkit import Indices, largest
from tensorbell_numba._compile import kernel, spread
from tensorbell_numba._components import CompiledMatrix
from tensorbell_tensors import ChoiceTable, MarkovRows


@frozen(eq=False)
class CompiledTable:
    table: ChoiceTable
    rows: MarkovRows

    @property
    def sense(self) -> tb.Sense:
        return self.table.sense

    def counts(self) -> Indices:
        return self.table.counts()

    def first(self) -> tb.Policy:
        return self.table.first()

    def bracket(self, value: tb.Vector, best: tb.Best) -> tb.Bracket | None:
        return self.table.bracket(value, best)

    def equation(self, policy: tb.Policy) -> tb.Equation:
        moves, rows, size = self.rows.transitions, self.table.rows(policy), len(policy)
        kind = moves.indptr.dtype if moves.nnz + size < 2**31 else np.dtype(np.int64)
        starts = _lay_out(moves.indptr, rows, np.empty(size + 1, kind))
        columns, entries = np.empty(starts[-1], kind), np.empty(starts[-1])
        parts = moves.indptr, moves.indices, moves.data
        spread(
            _extract, size, len(entries), *parts, rows, self.rows.discount, starts, columns, entries
        )
        matrix = CompiledMatrix((entries, columns, starts), (size, size))
        return tb.Equation(_Linear(matrix), self.table.rhs[rows])

    def best(self, value: tb.Vector, policy: tb.Policy) -> tb.Best:
        moves, table = self.rows.transitions, self.table
        chosen, residual = np.array(policy), np.empty(len(value))
        numbers = (
            self.rows.discount,
            1.0 if table.sense == "max" else -1.0,
            2 * largest(table.rounding(value)),
        )
        parts = moves.indptr, moves.indices, moves.data
        spread(
            _improve,
            len(value),
            moves.nnz,
            *parts,
            table.rhs,
            table.starts,
            *numbers,
            value,
            chosen,
            residual,
        )
        return tb.Best(chosen, residual)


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
        spread(
            multiply_rows, len(x), matrix.nnz, matrix.indptr, matrix.indices, matrix.data, x, result
        )
        return result

    def jacobian(self, x: tb.Vector) -> tb.Matrix:
        return self.matrix

    def entries(self) -> tb.SparseTensor:
        return tb.SparseTensor.of(self.matrix)


@kernel
def multiply_rows(
    start: int,
    stop: int,
    starts: Indices,
    columns: Indices,
    entries: tb.Vector,
    x: tb.Vector,
    out: tb.Vector,
) -> None:
    for i in range(start, stop):
        total = 0.0
        # Unsigned indices spare Numba's test for negative ones.
        for k in range(np.uintp(starts[i]), np.uintp(starts[i + 1])):
            total += entries[k] * x[np.uintp(columns[k])]
        out[i] = total


@kernel
def _lay_out(indptr: Indices, rows: Indices, starts: Indices) -> Indices:
    starts[0] = 0
    for i, row in enumerate(rows):
        starts[i + 1] = starts[i] + 1 + indptr[row + 1] - indptr[row]
    return starts


@kernel
def _extract(
    start: int,
    stop: int,
    indptr: Indices,
    indices: Indices,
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
    indptr: Indices,
    indices: Indices,
    data: tb.Vector,
    rewards: tb.Vector,
    starts: Indices,
    discount: float,
    sign: float,
    noise: float,
    value: tb.Vector,
    policy: Indices,
    residual: tb.Vector,
) -> None:
    for i in range(start, stop):
        current = np.uintp(starts[i] + policy[i])
        best, now, better = -np.inf, -np.inf, current
        for row in range(np.uintp(starts[i]), np.uintp(starts[i + 1])):
            total = 0.0
            for k in range(np.uintp(indptr[row]), np.uintp(indptr[row + np.uintp(1)])):
                total += data[k] * value[np.uintp(indices[k])]
            score = sign * (rewards[row] + discount * total)
            now = score if row == current else now
            better = row if score > best else better
            best = max(best, score)
        residual[i] = value[i] - sign * best
        if best - now > noise:
            policy[i] = np.intp(better) - starts[i]
