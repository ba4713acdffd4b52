"""Gauss-Seidel sweeps in the states' own order, for a chain with few successors that mixes fast.

Such a sweep waits for memory, not for arithmetic. So the rows are padded to one length and kept in
single precision, and what is swept is the last sweep's change to the solution: its rounding errors
shrink as it does. As in `Jacobi`, the constant vector is deflated.
"""

from __future__ import annotations

from typing import NamedTuple, TypeAlias

import numpy as np
from attrs import frozen
from numpy.typing import NDArray
from scipy import sparse

import tensorbell as tb
from tensorbell.toolkit import Watch, largest, unwatched
from tensorbell_numba._base.compile import PlainTuple, in_threads, kernel
from tensorbell_numba._base.csr import Csr, csr_arrays, longest_row, multiply
from tensorbell_numba._linear.jacobi import TOO_SLOW, Jacobi

Singles: TypeAlias = NDArray[np.float32]

_LENGTHS = (2, 4)  # to which rows are padded. Each is compiled apart, with its loop unrolled
_MOST_STATES = 2**32
_ROUNDING = 2.0**-22  # what a sweep adds to the residual, as a share of its change
_DIVERGING = 1e3  # times the first change
_ENTRIES_IN_A_BATCH = 100_000  # on fewer, a return to Python after each sweep would cost too much
_LONGEST_BATCH = 8


class Rows(NamedTuple):
    """The weights off the diagonal and the row sums, all over the diagonal.

    `lanes` has an item for each place in a row, so that the compiler knows their number.
    """

    columns: NDArray[np.uint32]
    weights: Singles
    row_sum: Singles
    lanes: tuple[int, ...]


@frozen(eq=False)
class ThinSweeps:
    """A `Factor`. `gain` turns the sum of a sweep's changes into the constant that is missing."""

    matrix: sparse.csr_array
    rows: Rows
    diagonal: tb.Vector
    gain: float
    max_sweeps: int

    @classmethod
    def of(cls, matrix: sparse.csr_array, max_sweeps: int) -> ThinSweeps | None:
        """Prepare an M-matrix. None if its rows are long, or the iteration is not defined."""
        size = matrix.shape[0]
        arrays = csr_arrays(matrix)
        neighbours = longest_row(arrays.indptr) - 1
        if neighbours > _LENGTHS[-1] or size >= _MOST_STATES:
            return None
        length = min(length for length in _LENGTHS if length >= neighbours)
        columns = np.empty(length * size, np.uint32)
        weights = np.empty(length * size, np.float32)
        rows = Rows(columns, weights, np.empty(size, np.float32), (0,) * length)
        diagonal = np.empty(size)
        later = np.empty(size, np.float32)
        in_threads(_write_rows, size, matrix.nnz, arrays, tuple(rows), diagonal, later)
        total_row_sum = float(rows.row_sum.sum())
        if not (total_row_sum > 0 and diagonal.min() > 0):
            return None
        # A sweep leaves as its residual the changes of later states, times their weights.
        return cls(matrix, rows, diagonal, float(later.sum()) / size / total_row_sum, max_sweeps)

    def solve(self, rhs: tb.Vector, rtol: float) -> tb.Vector:
        """A solution that leaves at most `rtol` of the residual, in rows over their diagonal."""
        return self.iterate(rhs, rtol, unwatched)

    def iterate(self, rhs: tb.Vector, rtol: float, watch: Watch) -> tb.Vector:
        """As `solve`, and tell `watch` of the progress."""
        try:
            return self._refine(rhs, rtol, watch)
        except tb.LinearSolveError:  # the deflation can overshoot, which Jacobi's cannot
            return Jacobi.of(self.matrix, self.max_sweeps).iterate(rhs, rtol, watch)

    def _refine(self, rhs: tb.Vector, rtol: float, watch: Watch) -> tb.Vector:
        """Sweep, and start again from the true residual if single precision was not enough."""
        residual = rhs / self.diagonal
        first_norm = norm = largest(residual)
        solution = np.zeros(len(rhs))
        sweeps = 0
        while not norm <= rtol * first_norm:
            unit = norm
            source = np.empty(len(rhs), np.float32)
            np.divide(residual, unit, out=source, casting="same_kind")
            target = rtol * first_norm / unit
            correction, sweeps, rounding = self._sweep_to(target, source, sweeps, rtol, watch)
            correction *= unit
            solution += correction
            if rounding <= target:
                break
            multiply(csr_arrays(self.matrix), solution, residual)
            residual = (rhs - residual) / self.diagonal
            norm = largest(residual)
            if not norm < unit / 2:
                raise tb.LinearSolveError(TOO_SLOW)
        return solution

    def _sweep_to(
        self, target: float, source: Singles, sweeps: int, rtol: float, watch: Watch
    ) -> tuple[tb.Vector, int, float]:
        """Sweep until `target` or the rounding is met. Give the solution, count and rounding."""
        size = len(source)
        batch = min(1 + _ENTRIES_IN_A_BATCH // len(self.rows.weights), _LONGEST_BATCH)
        rows = tuple(self.rows)
        solution = np.zeros(size)
        change = np.zeros(size, np.float32)
        norm, total = _sweep(rows, source, 1.0, change, solution)
        travelled = norm
        constant = 0.0
        ceiling = _DIVERGING * norm
        while not norm <= max(target, _ROUNDING * travelled) or norm > ceiling:
            if sweeps >= self.max_sweeps or not norm <= ceiling:
                raise tb.LinearSolveError(TOO_SLOW)
            norm, total, shifts, norms = _sweep_on(rows, self.gain, total, change, solution, batch)
            constant += shifts
            travelled += norms
            sweeps += batch
            watch(sweeps, norm * rtol / target if target else norm)
        solution += constant + self.gain * total
        return solution, sweeps, _ROUNDING * travelled


@kernel
def _write_rows(
    start: int, stop: int, matrix: Csr, rows: PlainTuple, diagonal: tb.Vector, later: Singles
) -> None:
    """Fill in `rows` and the `diagonal`, and each row's weight on `later` states."""
    indptr, indices, data = matrix
    columns, weights, row_sum, lanes = rows
    for state in range(start, stop):
        first = np.uintp(indptr[state])
        last = np.uintp(indptr[state + 1])
        own = total = ahead = 0.0
        for k in range(first, last):
            own += data[k] * (indices[k] == state)
            ahead -= data[k] * (indices[k] > state)
            total += data[k]
        inverse = 1 / own
        diagonal[state] = own
        row_sum[state] = total * inverse
        later[state] = ahead * inverse

        place = np.uintp(state * len(lanes))
        end = place + np.uintp(len(lanes))
        for k in range(first, last):
            if indices[k] != state and place < end:  # only a row without a diagonal has more
                columns[place] = indices[k]
                weights[place] = -data[k] * inverse
                place += np.uintp(1)
        for spare in range(place, end):
            columns[spare] = state
            weights[spare] = 0


@kernel
def _sweep(
    rows: PlainTuple, source: Singles, factor: float, change: Singles, solution: tb.Vector
) -> tuple[float, float]:
    """Sweep `change` with `factor * source` as the right side, and add it to the solution.

    Return its norm, which bounds that of the residual, and its sum.
    """
    columns, weights, _, lanes = rows
    multiple = np.float32(factor)
    norm = np.float32(0)
    total = 0.0
    for state in range(len(change)):
        new = multiple * source[state]
        for lane in range(len(lanes)):
            place = np.uintp(state * len(lanes) + lane)
            new += weights[place] * change[columns[place]]
        change[state] = new
        solution[state] += new
        norm = max(norm, abs(new))
        total += new
    return (np.float64(norm) if np.isfinite(total) else np.nan), total


@kernel
def _sweep_on(
    rows: PlainTuple, gain: float, total: float, change: Singles, solution: tb.Vector, count: int
) -> tuple[float, float, float, float]:
    """Sweep `count` times, each after a shift by a constant that is not added to the solution.

    Return the last norm and sum, and the totals of the shifts and of the norms.
    """
    norm = shifts = norms = 0.0
    for _ in range(count):
        shift = gain * total
        norm, total = _sweep(rows, rows[2], -shift, change, solution)
        shifts += shift
        norms += norm
    return norm, total, shifts, norms
