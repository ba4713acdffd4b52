"""Tridiagonal elimination in the manner of Grassmann, Taksar and Heyman (GTH).

A pivot is formed as a row sum plus a weight, never as a difference, so nothing cancels. The rows
are eliminated from both ends to the middle one, and substituted back from there, so that two
threads can share the work. End 0 is the first row, and end 1 the last.

Once a row is eliminated, it reads `x[i] = y + ratios[i] * x[next row inwards]`, and y is kept in
`x[i]`. What it carries on to that next row is its row sum and its right side, both over its pivot.
"""

import numpy as np
from attrs import frozen

import tensorbell as tb
from tensorbell_numba._base.compile import MIN_WORK_PER_THREAD, in_threads, inlined, kernel

# The entries of what an eliminated row carries on.
_ROW_SUM = 0
_RHS = 1


@frozen(eq=False)
class Elimination:
    """The `Factor` of a stencil with the offsets (-1, 1)."""

    matrix: tb.Stencil

    def solve(self, rhs: tb.Vector, rtol: float) -> tb.Vector:
        """The solution, to full accuracy whatever `rtol` is."""
        weights = self.matrix.weights
        row_sum = self.matrix.slack
        size = len(rhs)
        x = np.empty(size)
        if size < MIN_WORK_PER_THREAD:
            has_positive_pivots = solve_in_one_thread(weights, row_sum, rhs, x)
        else:
            ratios = np.empty(size)
            carried = np.zeros((2, 2))
            in_threads(_eliminate_inwards, 2, 2 * size, weights, row_sum, rhs, x, ratios, carried)
            has_positive_pivots = _solve_middle_row(weights, row_sum, rhs, x, carried)
            in_threads(_substitute_outwards, 2, 2 * size, x, ratios)
        if not has_positive_pivots:
            raise tb.LinearSolveError("The matrix is not a nonsingular M-matrix.")
        return x


@kernel
def solve_in_one_thread(
    weights: tb.Vector, row_sum: tb.Vector, rhs: tb.Vector, x: tb.Vector
) -> bool:
    """Both ends in one loop: each step waits for a division, and two can wait together."""
    size = len(x)
    middle = size // 2
    ratios = np.empty(size)
    down = weights[0]
    up = weights[1]
    from_first = from_last = (0.0, 0.0)
    for row in range(middle):
        from_first = eliminate_row(row, down, up, row_sum, rhs, x, ratios, from_first)
        mirrored = size - 1 - row
        if mirrored > middle:
            from_last = eliminate_row(mirrored, up, down, row_sum, rhs, x, ratios, from_last)
    carried = np.empty((2, 2))
    carried[0] = from_first
    carried[1] = from_last
    has_positive_pivots = _solve_middle_row(weights, row_sum, rhs, x, carried)
    _substitute_outwards(0, 2, x, ratios)
    return has_positive_pivots


@inlined
def eliminate_row(
    row: int,
    outward_weight: tb.Vector,
    inward_weight: tb.Vector,
    row_sum: tb.Vector,
    rhs: tb.Vector,
    x: tb.Vector,
    ratios: tb.Vector,
    carried: tuple[float, float],
) -> tuple[float, float]:
    """Take in what the row before has `carried`, and return what this one carries on.

    A pivot that is not positive gives NaN, which reaches the middle row and is reported there.
    """
    i = np.uintp(row)
    reduced_row_sum = row_sum[i] + outward_weight[i] * carried[_ROW_SUM]
    pivot = reduced_row_sum + inward_weight[i]
    inverse = 1 / pivot if pivot > 0 else np.nan
    scaled_rhs = (rhs[i] + outward_weight[i] * carried[_RHS]) * inverse
    x[i] = scaled_rhs
    ratios[i] = inward_weight[i] * inverse
    return reduced_row_sum * inverse, scaled_rhs


@kernel
def _eliminate_inwards(
    start: int,
    stop: int,
    weights: tb.Vector,
    row_sum: tb.Vector,
    rhs: tb.Vector,
    x: tb.Vector,
    ratios: tb.Vector,
    carried: tb.Vector,
) -> None:
    """Eliminate from each end in `range(start, stop)`, and write what it carries to the middle."""
    for end in range(start, stop):
        outward = weights[end]
        inward = weights[1 - end]
        end_row = end * (len(x) - 1)
        step = 1 - 2 * end
        so_far = (0.0, 0.0)
        for row in range(end_row, len(x) // 2, step):
            so_far = eliminate_row(row, outward, inward, row_sum, rhs, x, ratios, so_far)
        carried[end] = so_far


@kernel
def _solve_middle_row(
    weights: tb.Vector, row_sum: tb.Vector, rhs: tb.Vector, x: tb.Vector, carried: tb.Vector
) -> bool:
    """Write the middle entry of `x`, and return whether every pivot was positive."""
    middle = len(x) // 2
    down = weights[0, middle]
    up = weights[1, middle]
    pivot = row_sum[middle] + down * carried[0, _ROW_SUM] + up * carried[1, _ROW_SUM]
    x[middle] = (rhs[middle] + down * carried[0, _RHS] + up * carried[1, _RHS]) / pivot
    return bool(pivot > 0)


@kernel
def _substitute_outwards(start: int, stop: int, x: tb.Vector, ratios: tb.Vector) -> None:
    """Substitute back from the middle to each end in `range(start, stop)`."""
    middle = len(x) // 2
    for end in range(start, stop):
        step = 2 * end - 1
        beyond_end = len(x) if end else -1
        solved = x[middle]
        for row in range(middle + step, beyond_end, step):
            i = np.uintp(row)
            solved = x[i] + ratios[i] * solved
            x[i] = solved
