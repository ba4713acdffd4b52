"""A tridiagonal solve in the manner of Grassmann, Taksar and Heyman."""

import numpy as np
from attrs import frozen

import tensorbell as tb
from tensorbell_numba._compile import kernel, spread


@frozen(eq=False)
class Elimination:
    """From both ends to the middle row and back, so that two threads can share the work."""

    matrix: tb.Stencil

    def solve(self, rhs: tb.Vector, rtol: float) -> tb.Vector:
        weights, slack, size = self.matrix.weights, self.matrix.slack, len(rhs)
        solution, ratios, ends = np.empty(size), np.empty(size), np.zeros((2, 2))
        spread(_inward, 2, 2 * size, weights, slack, rhs, solution, ratios, ends)
        if not _meet(weights, slack, rhs, solution, ends):
            raise tb.LinearSolveError("The matrix is not a nonsingular M-matrix.")
        spread(_outward, 2, 2 * size, solution, ratios)
        return solution


@kernel
def _inward(
    start: int,
    stop: int,
    weights: tb.Vector,
    slack: tb.Vector,
    rhs: tb.Vector,
    x: tb.Vector,
    ratios: tb.Vector,
    ends: tb.Vector,
) -> None:
    for end in range(start, stop):
        behind, ahead = weights[end], weights[1 - end]
        kept = carried = 0.0  # the last row's slack and right side, over its pivot
        for row in range(end * (len(x) - 1), len(x) // 2, 1 - 2 * end):
            i = np.uintp(row)
            rest = slack[i] + behind[i] * kept
            pivot = rest + ahead[i]
            if not pivot > 0:
                kept = np.nan
                break
            inverse = 1 / pivot
            kept = rest * inverse
            x[i] = carried = (rhs[i] + behind[i] * carried) * inverse
            ratios[i] = ahead[i] * inverse
        ends[end, 0], ends[end, 1] = kept, carried


@kernel
def _meet(
    weights: tb.Vector, slack: tb.Vector, rhs: tb.Vector, x: tb.Vector, ends: tb.Vector
) -> bool:
    i = len(x) // 2
    pivot = slack[i] + weights[0, i] * ends[0, 0] + weights[1, i] * ends[1, 0]
    x[i] = (rhs[i] + weights[0, i] * ends[0, 1] + weights[1, i] * ends[1, 1]) / pivot
    return bool(pivot > 0)


@kernel
def _outward(start: int, stop: int, x: tb.Vector, ratios: tb.Vector) -> None:
    for end in range(start, stop):
        carried, step = x[len(x) // 2], 2 * end - 1
        for row in range(len(x) // 2 + step, len(x) if end else -1, step):
            i = np.uintp(row)
            x[i] = carried = x[i] + ratios[i] * carried
