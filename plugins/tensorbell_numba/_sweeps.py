"""Two iterations for the M-matrix of one policy of a large decision process."""

from __future__ import annotations

import numpy as np
from attrs import frozen
from scipy import sparse

import tensorbell as tb
from tensorbell.toolkit import Indices, largest
from tensorbell_numba._compile import CsrIndices, kernel, spread, summing
from tensorbell_numba._markov import multiply_rows

_STALLED = 'The sweeps converge too slowly on this matrix. Use linear_solver.name = "auto".'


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
            raise tb.LinearSolveError(_STALLED)
        return cls(matrix, slack, diagonal, limit)

    def solve(self, rhs: tb.Vector, rtol: float) -> tb.Vector:
        matrix, size = self.matrix, len(rhs)
        solution, residual, image = np.zeros(size), rhs.copy(), np.zeros(size)
        step, sizes = np.zeros(size), list[float]()
        for sweep in range(self.limit):
            sizes.append(_update(self.slack, self.diagonal, image, residual, step, solution))
            if sizes[-1] <= rtol * sizes[0] or sizes[-1] <= 1e-14 * largest(rhs) * (sweep == 0):
                return solution
            # Give up early if the latest rate would not reach the target within the limit.
            if sweep >= 6 and not (sizes[-1] / sizes[-4]) ** (self.limit / 3) < 1e-5:
                break
            spread(
                multiply_rows,
                size,
                matrix.nnz,
                matrix.indptr,
                matrix.indices,
                matrix.data,
                step,
                image,
            )
        raise tb.LinearSolveError(_STALLED)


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
    step: tb.Vector,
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
        solution[i] += step[i] + shift
        residual[i] -= shift * slack[i]
        step[i] = residual[i] / diagonal[i]
        size = max(size, abs(residual[i]))
    return size if np.isfinite(shift) else np.nan


@frozen(eq=False)
class Ordered:
    """BiCGSTAB round a Gauss-Seidel sweep that visits each state after its likeliest successor.

    One sweep then carries news along whole paths. It treats a step back as if it stayed put, so
    it is exact for a constant error, which a plain sweep would remove only slowly.
    """

    order: Indices
    parts: tuple[Indices, Indices, CsrIndices, tb.Vector, tb.Vector, tb.Vector]
    limit: int

    @classmethod
    def of(cls, matrix: sparse.csr_array, limit: int) -> Ordered:
        order = _flow_order(matrix.indptr, matrix.indices, matrix.data)
        return cls(order, _renumber(matrix.indptr, matrix.indices, matrix.data, order), limit)

    def solve(self, rhs: tb.Vector, rtol: float) -> tb.Vector:
        solution, renumbered = np.empty(len(rhs)), np.zeros(len(rhs))
        if not _bicgstab(*self.parts, rhs[self.order], renumbered, rtol, self.limit // 2):
            raise tb.LinearSolveError(_STALLED)
        solution[self.order] = renumbered
        return solution


@kernel
def _flow_order(starts: CsrIndices, columns: CsrIndices, entries: tb.Vector) -> Indices:
    """The states by their distance, along heaviest edges, from where those end or circle."""
    size = len(starts) - 1
    following = np.arange(size)
    for i in range(size):
        heaviest = 0.0
        for k in range(starts[i], starts[i + 1]):
            if entries[k] < heaviest and columns[k] != i:
                heaviest, following[i] = entries[k], columns[k]
    depth, path = np.full(size, -1), np.empty(size, np.intp)
    for i in range(size):
        length, state = 0, i
        while depth[state] == -1:
            depth[state], path[length] = -2, state
            length, state = length + 1, following[state]
        level = max(depth[state], -1)
        for k in range(length - 1, -1, -1):
            depth[path[k]] = level = level + 1
    places = np.zeros(size + 1, np.intp)
    for i in range(size):
        places[depth[i] + 1] += 1
    for i in range(size):
        places[i + 1] += places[i]
    for i in range(size):
        path[places[depth[i]]] = i
        places[depth[i]] += 1
    return path


@kernel
def _renumber(
    starts: CsrIndices, columns: CsrIndices, entries: tb.Vector, order: Indices
) -> tuple[Indices, Indices, CsrIndices, tb.Vector, tb.Vector, tb.Vector]:
    """Rows in `order` with their earlier columns first, split as sweep + (later + extra)."""
    size = len(order)
    position = np.empty(size, columns.dtype)  # narrow, so that more of it stays in the cache
    for i in range(size):
        position[order[i]] = i
    first, middle = np.zeros(size + 1, np.intp), np.empty(size, np.intp)
    targets, weights = np.empty(len(columns), columns.dtype), np.empty(len(columns))
    inverse, extra = np.empty(size), np.empty(size)
    for i in range(size):
        row, at, diagonal, later = order[i], first[i], 0.0, 0.0
        for k in range(starts[row], starts[row + 1]):
            if position[columns[k]] < i:
                targets[at], weights[at] = position[columns[k]], entries[k]
                at += 1
        middle[i] = at
        for k in range(starts[row], starts[row + 1]):
            if position[columns[k]] > i:
                targets[at], weights[at] = position[columns[k]], entries[k]
                later += entries[k]
                at += 1
            elif columns[k] == row:
                diagonal += entries[k]
        first[i + 1] = at
        pivot = max(diagonal + later, 0.25 * diagonal)
        inverse[i], extra[i] = 1 / pivot, diagonal - pivot
    return first, middle, targets, weights, inverse, extra


@kernel
def _sweep(
    first: Indices,
    middle: Indices,
    targets: CsrIndices,
    weights: tb.Vector,
    inverse: tb.Vector,
    extra: tb.Vector,
    rhs: tb.Vector,
    swept: tb.Vector,
    image: tb.Vector,
) -> None:
    """One sweep on `rhs`, and the matrix times the result, for the price of one product."""
    for i in range(len(rhs)):
        total = rhs[i]
        for k in range(np.uintp(first[i]), np.uintp(middle[i])):
            total -= weights[k] * swept[np.uintp(targets[k])]
        swept[i] = total * inverse[i]
    for i in range(len(rhs)):
        total = rhs[i] + extra[i] * swept[i]
        for k in range(np.uintp(middle[i]), np.uintp(first[i + 1])):
            total += weights[k] * swept[np.uintp(targets[k])]
        image[i] = total


@summing
def _dot(a: tb.Vector, b: tb.Vector) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@kernel
def _bicgstab(
    first: Indices,
    middle: Indices,
    targets: CsrIndices,
    weights: tb.Vector,
    inverse: tb.Vector,
    extra: tb.Vector,
    r: tb.Vector,
    x: tb.Vector,
    rtol: float,
    limit: int,
) -> bool:
    """Van der Vorst's method, in his letters. It overwrites the right side `r`."""
    target = rtol**2 * _dot(r, r)
    p, v, y, t = r.copy(), np.empty(len(r)), np.empty(len(r)), np.empty(len(r))
    # A shadow vector with no zeros: a sparse right side would soon be orthogonal to itself.
    shadow = r + np.sqrt(_dot(r, r) / len(r)) * (np.arange(len(r)) * 0.618034 % 1)
    rho = _dot(shadow, r)
    for _ in range(limit):
        if not _dot(r, r) > target:
            break
        _sweep(first, middle, targets, weights, inverse, extra, p, y, v)
        alpha = rho / _dot(shadow, v)
        for i in range(len(r)):
            x[i] += alpha * y[i]
            r[i] -= alpha * v[i]
        if not _dot(r, r) > target:
            break
        _sweep(first, middle, targets, weights, inverse, extra, r, y, t)
        omega = _dot(t, r) / _dot(t, t)
        for i in range(len(r)):
            x[i] += omega * y[i]
            r[i] -= omega * t[i]
        before, rho = rho, _dot(shadow, r)
        beta = rho / before * alpha / omega
        for i in range(len(r)):
            p[i] = r[i] + beta * (p[i] - omega * v[i])
    return _dot(r, r) <= target
