"""BiCGSTAB with a Gauss-Seidel preconditioner, for a policy whose chain mixes slowly."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from attrs import frozen
from scipy import sparse

import tensorbell as tb
from tensorbell.toolkit import largest
from tensorbell_numba._base.compile import in_threads, kernel, reassociating
from tensorbell_numba._base.csr import Csr, CsrIndices, csr_arrays
from tensorbell_numba._linear.jacobi import TOO_SLOW
from tensorbell_numba._linear.ordering import successors_first

# A pivot keeps this share of its diagonal. That of a state which moves only to later ones would
# otherwise fall to its row sum, which may be 0.
_MIN_PIVOT_SHARE = 0.25

# Multiplicative hashing, which scatters indices over [0, 1): 2**16 over the golden ratio.
_HASH_MULTIPLIER = 40503
_HASH_RANGE = 1 << 16


class Splitting(NamedTuple):
    """A renumbered matrix, split into the triangle that a sweep solves and the rest.

    The entries off the diagonal are one flat list. That is several times faster than a loop for
    each row, whose ends the processor cannot predict. The lower triangle comes first, row by row,
    and is divided by the pivots; the upper triangle follows.
    """

    rows: CsrIndices
    columns: CsrIndices
    entries: tb.Vector
    lower_count: int
    inverse_pivot: tb.Vector
    diagonal_rest: tb.Vector  # the diagonal less the pivot


@frozen(eq=False)
class GaussSeidel:
    """A `Factor` whose sweeps visit each state after its likeliest successor.

    One sweep then propagates values along whole paths. The upper triangle is lumped into the
    pivots, as if a move to a later state stayed put. So a sweep is exact for a constant error,
    which a plain one would remove only slowly.
    """

    position: CsrIndices
    splitting: Splitting
    max_sweeps: int

    @classmethod
    def of(cls, matrix: sparse.csr_array, max_sweeps: int) -> GaussSeidel:
        """Renumber and split an M-matrix."""
        arrays = csr_arrays(matrix)
        position = successors_first(arrays)
        return cls(position, _split(arrays, position), max_sweeps)

    def solve(self, rhs: tb.Vector, rtol: float) -> tb.Vector:
        """A solution that leaves at most `rtol` of the right side, in the 2-norm."""
        scale = largest(rhs) or 1.0  # squares must neither overflow nor vanish
        renumbered = _renumbered(rhs, self.position, scale)
        solution = np.zeros(len(rhs))
        max_iterations = self.max_sweeps // 2  # each takes two sweeps
        if not _bicgstab(self.splitting, renumbered, solution, rtol, max_iterations):
            raise tb.LinearSolveError(TOO_SLOW)
        return _numbered_back(solution, self.position, scale)


@kernel
def _renumbered(vector: tb.Vector, position: CsrIndices, scale: float) -> tb.Vector:
    """The vector in the order of the sweeps, over `scale`."""
    result = np.empty(len(vector))
    for state in range(len(vector)):
        result[np.uintp(position[state])] = vector[state] / scale
    return result


@kernel
def _numbered_back(vector: tb.Vector, position: CsrIndices, scale: float) -> tb.Vector:
    """The inverse of `_renumbered`."""
    result = np.empty(len(vector))
    for state in range(len(vector)):
        result[state] = vector[np.uintp(position[state])] * scale
    return result


def _split(matrix: Csr, position: CsrIndices) -> Splitting:
    """The splitting of the matrix in which state i has the number `position[i]`."""
    size = len(position)
    work = len(matrix.data)
    # Where each row starts in the flat list: first in the lower triangle, then in the upper.
    starts = np.zeros(2 * size + 1, position.dtype)
    counts = starts[1:].reshape(2, size)
    in_threads(_count_triangles, size, 2 * work, matrix, position, counts)
    np.cumsum(starts, out=starts)

    rows, columns = np.empty((2, starts[-1]), position.dtype)
    inverse_pivot, diagonal_rest = np.empty((2, size))
    entries = np.empty(len(rows))
    lower_count = int(starts[size])
    splitting = Splitting(rows, columns, entries, lower_count, inverse_pivot, diagonal_rest)
    in_threads(_write_splitting, size, 4 * work, matrix, position, starts, splitting)
    _divide_lower_triangle(splitting)
    return splitting


@kernel
def _count_triangles(
    start: int, stop: int, matrix: Csr, position: CsrIndices, counts: CsrIndices
) -> None:
    """Write the number of entries of each renumbered row in the lower and the upper triangle."""
    indptr, indices, _ = matrix
    for state in range(start, stop):
        row = position[state]
        lower = upper = 0
        for k in range(np.uintp(indptr[state]), np.uintp(indptr[state + 1])):
            column = position[np.uintp(indices[k])]
            lower += column < row
            upper += column > row
        counts[0, np.uintp(row)] = lower
        counts[1, np.uintp(row)] = upper


@kernel
def _write_splitting(
    start: int,
    stop: int,
    matrix: Csr,
    position: CsrIndices,
    starts: CsrIndices,
    splitting: Splitting,
) -> None:
    indptr, indices, data = matrix
    rows, columns, entries, _, inverse_pivot, diagonal_rest = splitting
    for state in range(start, stop):
        row = position[state]
        first = np.uintp(indptr[state])
        last = np.uintp(indptr[state + 1])
        next_lower = starts[row]
        next_upper = starts[len(position) + row]
        diagonal = upper_sum = 0.0
        for k in range(first, last):
            if indices[k] == state:
                diagonal += data[k]
                continue
            # Selections, because the processor could not predict a branch.
            column = position[np.uintp(indices[k])]
            is_lower = column < row
            slot = np.uintp(next_lower if is_lower else next_upper)
            rows[slot] = row
            columns[slot] = column
            entries[slot] = data[k]
            upper_sum += data[k] * (not is_lower)
            next_lower += is_lower
            next_upper += not is_lower

        pivot = max(diagonal + upper_sum, _MIN_PIVOT_SHARE * diagonal)
        inverse_pivot[np.uintp(row)] = 1 / pivot
        diagonal_rest[np.uintp(row)] = diagonal - pivot


@kernel
def _divide_lower_triangle(splitting: Splitting) -> None:
    rows, _, entries, lower_count, inverse_pivot, _ = splitting
    for k in range(lower_count):
        entries[k] *= inverse_pivot[np.uintp(rows[k])]


@kernel
def _sweep(splitting: Splitting, rhs: tb.Vector, swept: tb.Vector, image: tb.Vector) -> None:
    """Write one sweep on `rhs`, and the matrix times that, for the price of one product."""
    rows, columns, entries, lower_count, inverse_pivot, diagonal_rest = splitting
    for i in range(len(rhs)):
        swept[i] = rhs[i] * inverse_pivot[i]
    for k in range(lower_count):
        swept[np.uintp(rows[k])] -= entries[k] * swept[np.uintp(columns[k])]
    # The triangle that was solved gives `rhs` back, so only the rest has to be multiplied.
    for i in range(len(rhs)):
        image[i] = rhs[i] + diagonal_rest[i] * swept[i]
    for k in range(np.uintp(lower_count), np.uintp(len(rows))):
        image[np.uintp(rows[k])] += entries[k] * swept[np.uintp(columns[k])]


@reassociating
def _dot(a: tb.Vector, b: tb.Vector) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@kernel
def _shadow_residual(r: tb.Vector) -> tb.Vector:
    """`r` with noise of its own size, since a sparse one would soon be orthogonal to the next."""
    root_mean_square = np.sqrt(_dot(r, r) / len(r))
    shadow = np.empty(len(r))
    for i in range(len(r)):
        hashed = (i * _HASH_MULTIPLIER) & (_HASH_RANGE - 1)
        shadow[i] = r[i] + root_mean_square * hashed / _HASH_RANGE
    return shadow


@kernel
def _bicgstab(
    splitting: Splitting, r: tb.Vector, x: tb.Vector, rtol: float, max_iterations: int
) -> bool:
    """Van der Vorst's method, in his letters. Return whether it converged.

    `x` must be 0, and the right side `r` is overwritten by the residual. A breakdown gives NaN,
    which ends the loop.
    """
    target = rtol**2 * _dot(r, r)
    shadow = _shadow_residual(r)
    rho = _dot(shadow, r)
    p = r.copy()
    v = np.empty(len(r))
    y = np.empty(len(r))
    t = np.empty(len(r))
    for _ in range(max_iterations):
        # A step of the biconjugate gradient method.
        if not _dot(r, r) > target:
            break
        _sweep(splitting, p, y, v)
        alpha = rho / _dot(shadow, v)
        for i in range(len(r)):
            x[i] += alpha * y[i]
            r[i] -= alpha * v[i]

        # A step that minimises the residual.
        if not _dot(r, r) > target:
            break
        _sweep(splitting, r, y, t)
        omega = _dot(t, r) / _dot(t, t)
        for i in range(len(r)):
            x[i] += omega * y[i]
            r[i] -= omega * t[i]

        previous_rho = rho
        rho = _dot(shadow, r)
        beta = rho / previous_rho * alpha / omega
        for i in range(len(r)):
            p[i] = r[i] + beta * (p[i] - omega * v[i])
    return _dot(r, r) <= target
