"""BiCGSTAB with a Gauss-Seidel preconditioner, for a policy whose chain mixes slowly."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from attrs import frozen
from scipy import sparse

import tensorbell as tb
from tensorbell.toolkit import Watch, largest, unwatched
from tensorbell_numba._base.compile import PlainTuple, in_threads, kernel
from tensorbell_numba._base.csr import Csr, CsrIndices, csr_arrays
from tensorbell_numba._base.vectors import dot
from tensorbell_numba._linear.jacobi import TOO_SLOW
from tensorbell_numba._linear.ordering import successors_first

# A pivot keeps this share of its diagonal. That of a state which moves only to later ones would
# otherwise fall to its row sum, which may be 0.
_MIN_PIVOT_SHARE = 0.25

# Multiplicative hashing, which scatters indices over [0, 1): 2**16 over the golden ratio.
_HASH_MULTIPLIER = 40503
_HASH_RANGE = 1 << 16

# On a small matrix, a return to Python after each iteration would cost more than the iteration.
_ENTRIES_IN_A_BATCH = 30_000
_LONGEST_BATCH = 8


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
        return self.iterate(rhs, rtol, unwatched)

    def iterate(self, rhs: tb.Vector, rtol: float, watch: Watch) -> tb.Vector:
        """As `solve`, and tell `watch` of the progress."""
        scale = largest(rhs)
        if not scale:
            return np.zeros(len(rhs))
        # In units of the largest entry, squares neither overflow nor vanish.
        vectors, first_norm = _first_vectors(rhs, self.position, scale)
        max_iterations = self.max_sweeps // 2  # each takes two sweeps
        batch = 1 + _ENTRIES_IN_A_BATCH // (len(rhs) + len(self.splitting.rows))
        splitting = tuple(self.splitting)
        steps = 0
        while steps < max_iterations:
            allowed = min(batch, _LONGEST_BATCH, max_iterations - steps)
            taken, norm = _bicgstab(splitting, vectors, rtol * first_norm, allowed)
            steps += taken
            watch(steps, norm / first_norm)
            if norm <= rtol * first_norm:
                return _numbered_back(vectors[0], self.position, scale)
            if not np.isfinite(norm):
                break
        raise tb.LinearSolveError(TOO_SLOW)


@kernel
def _first_vectors(rhs: tb.Vector, position: CsrIndices, scale: float) -> tuple[tb.Vector, float]:
    """The vectors of `_bicgstab` in the order of the sweeps, and the norm of `rhs / scale`."""
    vectors = np.empty((7, len(rhs)))
    x, r, p, shadow = vectors[0], vectors[1], vectors[2], vectors[3]
    for state in range(len(rhs)):
        r[np.uintp(position[state])] = rhs[state] / scale
    norm = np.sqrt(dot(r, r))
    # The shadow residual has noise, since a sparse one would soon be orthogonal to the next.
    noise = norm / np.sqrt(len(r)) / _HASH_RANGE
    for i in range(len(r)):
        x[i] = 0.0
        p[i] = r[i]
        shadow[i] = r[i] + noise * ((i * _HASH_MULTIPLIER) & (_HASH_RANGE - 1))
    return vectors, norm


@kernel
def _numbered_back(vector: tb.Vector, position: CsrIndices, scale: float) -> tb.Vector:
    """The vector in the order of the states, times `scale`."""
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


@kernel
def _bicgstab(
    plain_splitting: PlainTuple, vectors: tb.Vector, target: float, max_iterations: int
) -> tuple[int, float]:
    """Go on with van der Vorst's method, in his letters, until the residual's norm meets `target`.

    Return the iterations taken, and that norm. A breakdown gives NaN, which ends the loop.
    """
    splitting = Splitting(*plain_splitting)
    x, r, p, shadow = vectors[0], vectors[1], vectors[2], vectors[3]
    v, y, t = vectors[4], vectors[5], vectors[6]
    rho = dot(shadow, r)
    norm = np.inf
    for taken in range(1, max_iterations + 1):
        # A step of the biconjugate gradient method.
        _sweep(splitting, p, y, v)
        alpha = rho / dot(shadow, v)
        for i in range(len(r)):
            x[i] += alpha * y[i]
            r[i] -= alpha * v[i]
        norm = np.sqrt(dot(r, r))
        if not norm > target:
            return taken, norm

        # A step that minimises the residual.
        _sweep(splitting, r, y, t)
        omega = dot(t, r) / dot(t, t)
        for i in range(len(r)):
            x[i] += omega * y[i]
            r[i] -= omega * t[i]
        norm = np.sqrt(dot(r, r))
        if not norm > target:
            return taken, norm

        previous_rho = rho
        rho = dot(shadow, r)
        beta = rho / previous_rho * alpha / omega
        for i in range(len(r)):
            p[i] = r[i] + beta * (p[i] - omega * v[i])
    return max_iterations, norm
