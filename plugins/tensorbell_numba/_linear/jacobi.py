"""Jacobi's iteration for one policy of a large decision process that mixes fast."""

from __future__ import annotations

import numpy as np
from attrs import frozen
from numpy.typing import NDArray
from scipy import sparse

import tensorbell as tb
from tensorbell.toolkit import Watch, largest, unwatched
from tensorbell_numba._base.compile import in_threads, kernel
from tensorbell_numba._base.csr import Csr, csr_arrays, multiply

TOO_SLOW = 'The sweeps converge too slowly on this matrix. Use linear_solver.name = "auto".'

# If the first shift leaves no more of the right side than rounding does, the solution is constant.
_NEGLIGIBLE_RESIDUAL = 1e-14

# The iteration gives up early if its latest rate, kept up for all the sweeps allowed, would not
# shrink the residual by a useful factor. The first sweeps say little about that rate.
_SWEEPS_BEFORE_JUDGING = 6
_RATE_WINDOW = 3
_USEFUL_REDUCTION = 1e-5


@frozen(eq=False)
class Jacobi:
    """Value iteration in which the constant vector, the slowest to converge, is deflated."""

    matrix: Csr
    row_sum: tb.Vector
    diagonal: tb.Vector
    max_sweeps: int

    @classmethod
    def of(cls, matrix: sparse.csr_array, max_sweeps: int) -> Jacobi:
        """Prepare an M-matrix, or raise `LinearSolveError` if the iteration is not defined."""
        arrays = csr_arrays(matrix)
        size = matrix.shape[0]
        row_sum = np.empty(size)
        diagonal = np.empty(size)
        in_threads(_measure_rows, size, matrix.nnz, arrays, row_sum, diagonal)
        if not (row_sum.sum() > 0 and diagonal.min() > 0):
            raise tb.LinearSolveError(TOO_SLOW)
        return cls(arrays, row_sum, diagonal, max_sweeps)

    def solve(self, rhs: tb.Vector, rtol: float) -> tb.Vector:
        """A solution that leaves at most `rtol` of the first sweep's residual."""
        return self.iterate(rhs, rtol, unwatched)

    def iterate(self, rhs: tb.Vector, rtol: float, watch: Watch) -> tb.Vector:
        """As `solve`, and tell `watch` of each sweep."""
        size = len(rhs)
        scale = largest(rhs) or 1.0  # so that single precision can hold the steps
        residual = rhs / scale
        solution = np.zeros(size)
        # A product reads the step at random places, so it is kept small enough for the cache. Its
        # rounding does no harm: the solution and the residual move by the same rounded step.
        step = np.zeros(size, np.float32)
        image = np.zeros(size)
        norms: list[float] = []
        for sweep in range(self.max_sweeps):
            norm = _take_step(self.row_sum, self.diagonal, image, residual, step, solution)
            norms.append(norm)
            is_constant = sweep == 0 and norm <= _NEGLIGIBLE_RESIDUAL
            if sweep:
                watch(sweep, norm / norms[0])
            if is_constant or norm <= rtol * norms[0]:
                return solution * scale
            if sweep >= _SWEEPS_BEFORE_JUDGING and self._is_too_slow(norms):
                break
            multiply(self.matrix, step, image)
        raise tb.LinearSolveError(TOO_SLOW)

    def _is_too_slow(self, norms: list[float]) -> bool:
        """Whether to give up, given the residual's norm after each sweep. NaN counts as slow."""
        reduction = norms[-1] / norms[-1 - _RATE_WINDOW]
        projected_reduction = min(reduction, 1.0) ** (self.max_sweeps / _RATE_WINDOW)
        return not projected_reduction < _USEFUL_REDUCTION


@kernel
def _measure_rows(
    start: int, stop: int, matrix: Csr, row_sum: tb.Vector, diagonal: tb.Vector
) -> None:
    """Write each row's sum, and that of its positive entries, which lie on the diagonal."""
    indptr, _, data = matrix
    for row in range(start, stop):
        total = positive = 0.0
        for k in range(np.uintp(indptr[row]), np.uintp(indptr[row + 1])):
            total += data[k]
            positive += max(data[k], 0.0)
        row_sum[row] = total
        diagonal[row] = positive


@kernel
def _take_step(
    row_sum: tb.Vector,
    diagonal: tb.Vector,
    image: tb.Vector,
    residual: tb.Vector,
    step: NDArray[np.float32],
    solution: tb.Vector,
) -> float:
    """Add `step` to the solution, and the constant that makes the residual add up to 0.

    `image` is the matrix times `step`. Write the next step, and return the residual's norm.
    """
    total_residual = total_row_sum = 0.0
    for i in range(len(step)):
        residual[i] -= image[i]
        total_residual += residual[i]
        total_row_sum += row_sum[i]
    shift = total_residual / total_row_sum
    norm = 0.0
    for i in range(len(step)):
        solution[i] += shift + step[i]
        residual[i] -= shift * row_sum[i]
        step[i] = residual[i] / diagonal[i]
        norm = max(norm, abs(residual[i]))
    return norm if np.isfinite(shift) else np.nan
