"""A tridiagonal solve in the manner of Grassmann, Taksar and Heyman."""

import numpy as np
from attrs import frozen

import tensorbell as tb
from tensorbell_numba._compile import WORTH_A_THREAD, inlined, kernel, spread


@frozen(eq=False)
class Elimination:
    """From both ends to the middle row and back, so that two threads can share the work."""

    matrix: tb.Stencil

    def solve(self, rhs: tb.Vector, rtol: float) -> tb.Vector:
        weights, slack, size = self.matrix.weights, self.matrix.slack, len(rhs)
        solution = np.empty(size)
        if size < WORTH_A_THREAD:
            is_sound = _eliminate(weights, slack, rhs, solution)
        else:
            ratios, ends = np.empty(size), np.zeros((2, 2))
            spread(_inward, 2, 2 * size, weights, slack, rhs, solution, ratios, ends)
            is_sound = _meet(weights, slack, rhs, solution, ends)
            spread(_outward, 2, 2 * size, solution, ratios)
        if not is_sound:
            raise tb.LinearSolveError("The matrix is not a nonsingular M-matrix.")
        return solution


@kernel
def _eliminate(weights: tb.Vector, slack: tb.Vector, rhs: tb.Vector, x: tb.Vector) -> bool:
    """Both ends in one loop: each step waits for a division, and two can wait together."""
    size, middle = len(x), len(x) // 2
    ratios, ends = np.empty(size), np.zeros((2, 2))
    down, up = weights[0], weights[1]
    low = high = (0.0, 0.0)
    for row in range(middle):
        low = _step(row, down, up, slack, rhs, x, ratios, low)
        if size - 1 - row > middle:
            high = _step(size - 1 - row, up, down, slack, rhs, x, ratios, high)
    ends[0], ends[1] = low, high
    is_sound = _meet(weights, slack, rhs, x, ends)
    _outward(0, 2, x, ratios)
    return is_sound


@inlined
def _step(
    row: int,
    behind: tb.Vector,
    ahead: tb.Vector,
    slack: tb.Vector,
    rhs: tb.Vector,
    x: tb.Vector,
    ratios: tb.Vector,
    last: tuple[float, float],
) -> tuple[float, float]:
    """Eliminate a row, and give its slack and right side over its pivot, as `last` has them."""
    i = np.uintp(row)
    rest = slack[i] + behind[i] * last[0]
    pivot = rest + ahead[i]
    inverse = 1 / pivot if pivot > 0 else np.nan
    x[i] = carried = (rhs[i] + behind[i] * last[1]) * inverse
    ratios[i] = ahead[i] * inverse
    return rest * inverse, carried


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
        behind, ahead, last = weights[end], weights[1 - end], (0.0, 0.0)
        for row in range(end * (len(x) - 1), len(x) // 2, 1 - 2 * end):
            last = _step(row, behind, ahead, slack, rhs, x, ratios, last)
        ends[end] = last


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
