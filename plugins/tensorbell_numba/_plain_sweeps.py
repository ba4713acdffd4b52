"""Jacobi's iteration for one policy of a large decision process that mixes fast."""

from __future__ import annotations

import numpy as np
from attrs import frozen
from numpy.typing import NDArray
from scipy import sparse

import tensorbell as tb
from tensorbell.toolkit import largest
from tensorbell_numba._compile import CsrIndices, kernel, spread
from tensorbell_numba._markov import multiply_rows

STALLED = 'The sweeps converge too slowly on this matrix. Use linear_solver.name = "auto".'


@frozen(eq=False)
class Plain:
    """Value iteration in which the constant vector, the slowest to converge, is solved for."""

    matrix: sparse.csr_array
    slack: tb.Vector
    diagonal: tb.Vector
    limit: int

    @classmethod
    def of(cls, matrix: sparse.csr_array, limit: int) -> Plain:
        slack, diagonal = np.empty(matrix.shape[0]), np.empty(matrix.shape[0])
        spread(_measure, len(slack), matrix.nnz, matrix.indptr, matrix.data, slack, diagonal)
        if not (slack.sum() > 0 and diagonal.min() > 0):
            raise tb.LinearSolveError(STALLED)
        return cls(matrix, slack, diagonal, limit)

    def solve(self, rhs: tb.Vector, rtol: float) -> tb.Vector:
        size, scale = len(rhs), largest(rhs) or 1.0
        parts = self.matrix.indptr, self.matrix.indices, self.matrix.data
        solution, residual, image = np.zeros(size), rhs / scale, np.zeros(size)
        # A product looks the step up at random, so it is kept short enough for the cache. Its
        # rounding does no harm: the solution and the residual move by the same rounded step.
        step, sizes = np.zeros(size, np.float32), list[float]()
        for sweep in range(self.limit):
            sizes.append(_update(self.slack, self.diagonal, image, residual, step, solution))
            if sizes[-1] <= rtol * sizes[0] or sizes[-1] <= 1e-14 * (sweep == 0):
                return solution * scale
            # Give up early if the latest rate would not reach the target within the limit.
            if sweep >= 6 and not (sizes[-1] / sizes[-4]) ** (self.limit / 3) < 1e-5:
                break
            spread(multiply_rows, size, self.matrix.nnz, *parts, step, image)
        raise tb.LinearSolveError(STALLED)


@kernel
def _measure(
    start: int,
    stop: int,
    starts: CsrIndices,
    entries: tb.Vector,
    slack: tb.Vector,
    diagonal: tb.Vector,
) -> None:
    for i in range(start, stop):
        total = positive = 0.0
        for k in range(np.uintp(starts[i]), np.uintp(starts[i + 1])):
            total += entries[k]
            positive += max(entries[k], 0.0)
        slack[i], diagonal[i] = total, positive


@kernel
def _update(
    slack: tb.Vector,
    diagonal: tb.Vector,
    image: tb.Vector,
    residual: tb.Vector,
    step: NDArray[np.float32],
    solution: tb.Vector,
) -> float:
    """Take `step`, whose product is `image`; shift the residual's sum to 0; set the next step."""
    total = weight = size = 0.0
    for i in range(len(step)):
        residual[i] -= image[i]
        total += residual[i]
        weight += slack[i]
    shift = total / weight
    for i in range(len(step)):
        solution[i] += shift + step[i]
        residual[i] -= shift * slack[i]
        step[i] = residual[i] / diagonal[i]
        size = max(size, abs(residual[i]))
    return size if np.isfinite(shift) else np.nan
