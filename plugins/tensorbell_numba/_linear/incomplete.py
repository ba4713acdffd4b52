"""BiCGSTAB with an incomplete LU factorisation, for the M-matrices of time steps on a grid.

With A = D - L - U, the preconditioner is `(P - L) P⁻¹ (P - U)`, whose pivots P give it the diagonal
of A. Only they are computed, so a new policy costs one pass. By Eisenstat's trick, a product with
the preconditioned matrix costs about as much as one with A.

The system is that of the `free` rows and columns. All vectors are 0 at the others.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

import tensorbell as tb
from tensorbell_numba._base.compile import kernel
from tensorbell_numba._base.vectors import dot

Places = NDArray[np.uint32]


class Rows(NamedTuple):
    """The weights off the diagonal, in CSR form with sorted columns.

    `middles` has the place of each row's first column above the diagonal. `mirrored` has, for the
    entry (i, j) below it, the weight (j, i).
    """

    starts: Places
    middles: Places
    columns: Places
    weights: tb.Vector
    mirrored: tb.Vector


def rows_of(weights: sparse.csr_array) -> Rows:
    """The `Rows` of a matrix with sorted columns and an empty diagonal."""
    starts = weights.indptr.astype(np.uint32)
    columns = weights.indices.astype(np.uint32)
    rows = Rows(starts, starts[1:].copy(), columns, weights.data, np.zeros(len(columns)))
    _find_mirrors(rows)
    return rows


@kernel
def _find_mirrors(rows: Rows) -> None:
    starts, middles, columns, weights, mirrored = rows
    for i in range(len(middles)):
        for place in range(starts[i], starts[i + 1]):
            j = columns[place]
            if j > i:
                middles[i] = place
                break
            for other in range(middles[j], starts[j + 1]):
                if columns[other] == i:
                    mirrored[place] = weights[other]


class Factors(NamedTuple):
    """At each free row, the inverse of its pivot, and its diagonal over its pivot, less 2."""

    free: Places
    inverses: tb.Vector
    excesses: tb.Vector


@kernel
def factorise(rows: Rows, diagonal: tb.Vector, free: Places) -> Factors:
    """The pivots of a diagonally dominant matrix, which are positive."""
    starts, middles, columns, weights, mirrored = rows
    inverses = np.zeros(len(diagonal))
    excesses = np.zeros(len(diagonal))
    for i in free:
        pivot = diagonal[i]
        for place in range(starts[i], middles[i]):
            pivot -= weights[place] * mirrored[place] * inverses[columns[place]]
        inverses[i] = 1 / pivot
        excesses[i] = diagonal[i] * inverses[i] - 2
    return Factors(free, inverses, excesses)


@kernel
def solve(
    rows: Rows, factors: Factors, rhs: tb.Vector, target: float, most_iterations: int
) -> tuple[tb.Vector, bool]:
    """An x that leaves a residual of about `target` in any row, and whether it was reached."""
    size = len(rhs)
    free, inverses, _ = factors
    # In units of the largest entry, the inner products neither overflow nor underflow.
    unit = 0.0
    for i in free:
        unit = max(unit, abs(rhs[i] * inverses[i]))
    x = np.zeros(size)
    if unit == 0:
        return x, True
    residual = np.zeros(size)
    _substitute_forwards(rows, factors, rhs * inverses / unit, residual)
    allowed = inverses * (target / unit)

    shadow = residual.copy()
    direction = residual.copy()
    image = np.zeros(size)
    second_image = np.zeros(size)
    step = np.zeros(size)
    work = np.zeros((2, size))
    product = dot(shadow, residual)
    for _ in range(most_iterations):
        _apply(rows, factors, direction, step, image, work)
        alpha = product / dot(shadow, image)
        if _advance(alpha, step, image, x, residual, allowed):
            return x * unit, True
        _apply(rows, factors, residual, step, second_image, work)
        omega = dot(second_image, residual) / dot(second_image, second_image)
        if _advance(omega, step, second_image, x, residual, allowed):
            return x * unit, True
        last_product, product = product, dot(shadow, residual)
        beta = (product / last_product) * (alpha / omega)
        if not np.isfinite(beta):  # a breakdown
            break
        for i in range(size):
            direction[i] = residual[i] + beta * (direction[i] - omega * image[i])
    return x * unit, False


@kernel
def _apply(
    rows: Rows, factors: Factors, y: tb.Vector, x: tb.Vector, image: tb.Vector, work: tb.Vector
) -> None:
    """Write `x = (P - U)⁻¹ P y`, and `image = (P - L)⁻¹ A x`."""
    starts, middles, columns, weights, _ = rows
    free, inverses, excesses = factors
    scaled_rhs, solved = work[0], work[1]
    for i in free[::-1]:
        total = 0.0
        for place in range(middles[i], starts[i + np.uint32(1)]):
            total += weights[place] * x[columns[place]]
        x[i] = y[i] + inverses[i] * total
    for i in range(len(y)):
        scaled_rhs[i] = y[i] + excesses[i] * x[i]
    _substitute_forwards(rows, factors, scaled_rhs, solved)
    for i in range(len(y)):
        image[i] = x[i] + solved[i]


@kernel
def _substitute_forwards(rows: Rows, factors: Factors, y: tb.Vector, x: tb.Vector) -> None:
    """Write `x = (P - L)⁻¹ P y`."""
    starts, middles, columns, weights, _ = rows
    free, inverses, _ = factors
    for i in free:
        total = 0.0
        for place in range(starts[i], middles[i]):
            total += weights[place] * x[columns[place]]
        x[i] = y[i] + inverses[i] * total


@kernel
def _advance(
    length: float,
    step: tb.Vector,
    image: tb.Vector,
    x: tb.Vector,
    residual: tb.Vector,
    allowed: tb.Vector,
) -> bool:
    """Go along a step, and say whether every residual is then as small as is `allowed`."""
    for i in range(len(x)):
        x[i] += length * step[i]
    met = 0
    for i in range(len(x)):
        residual[i] -= length * image[i]
        met += abs(residual[i]) <= allowed[i]
    return met == len(x)
