"""Gauss-Seidel sweeps along the flow, for one policy of a decision process that mixes slowly."""

from __future__ import annotations

from typing import TypeAlias

import numpy as np
from attrs import frozen
from scipy import sparse

import tensorbell as tb
from tensorbell_numba._compile import CsrIndices, kernel, spread, summing
from tensorbell_numba._plain_sweeps import STALLED

_Rows: TypeAlias = tuple[CsrIndices, CsrIndices, CsrIndices, tb.Vector, tb.Vector]
"""A renumbered matrix: `first`, `cuts`, `targets`, `weights` and `scales`.

Row i has its earlier columns from `first[i]` to `cuts[i, 0]`, and its later ones from `cuts[i, 1]`
to `first[i + 1]`. `scales` has 1 over the sweep's pivot, and what that leaves of the diagonal.
"""


@frozen(eq=False)
class Ordered:
    """BiCGSTAB round a Gauss-Seidel sweep that visits each state after its likeliest successor.

    One sweep then carries news along whole paths. It treats a step back as if it stayed put, so
    it is exact for a constant error, which a plain sweep would remove only slowly.
    """

    position: CsrIndices
    rows: _Rows
    limit: int

    @classmethod
    def of(cls, matrix: sparse.csr_array, limit: int) -> Ordered:
        size, given = matrix.shape[0], (matrix.indptr, matrix.indices, matrix.data)
        following = np.empty(size, matrix.indices.dtype)  # narrow, so that it stays in the cache
        spread(_follow, size, matrix.nnz, *given, following)
        position, first = _number_along_flow(matrix.indptr, following)
        cuts, scales = np.empty((size, 2), first.dtype), np.empty((2, size))
        rows = first, cuts, np.empty_like(matrix.indices), np.empty(matrix.nnz), scales
        spread(_renumber, size, 4 * matrix.nnz, *given, position, rows)
        return cls(position, rows, limit)

    def solve(self, rhs: tb.Vector, rtol: float) -> tb.Vector:
        renumbered, solution = np.empty(len(rhs)), np.zeros(len(rhs))
        renumbered[self.position] = rhs
        if not _bicgstab(self.rows, renumbered, solution, rtol, self.limit // 2):
            raise tb.LinearSolveError(STALLED)
        return solution.take(self.position)


@kernel
def _follow(
    start: int,
    stop: int,
    starts: CsrIndices,
    columns: CsrIndices,
    entries: tb.Vector,
    following: CsrIndices,
) -> None:
    """Each state's likeliest successor."""
    for i in range(start, stop):
        heaviest, successor = 0.0, i
        for k in range(np.uintp(starts[i]), np.uintp(starts[i + 1])):
            is_heavier = (entries[k] < heaviest) & (columns[k] != i)
            heaviest = entries[k] if is_heavier else heaviest
            successor = columns[k] if is_heavier else successor
        following[i] = successor


@kernel
def _number_along_flow(starts: CsrIndices, following: CsrIndices) -> tuple[CsrIndices, CsrIndices]:
    """Positions, by the distance from where the flow ends or circles, and the rows' starts."""
    size = len(following)
    depth, path = np.full_like(following, -1), np.empty_like(following)
    places = np.zeros(size + 1, following.dtype)
    for i in range(size):
        length, state = 0, np.uintp(i)
        while depth[state] == -1:
            depth[state], path[length] = -2, state
            length, state = length + 1, np.uintp(following[state])
        level = max(depth[state], -1)
        for k in range(length - 1, -1, -1):
            depth[np.uintp(path[k])] = level = level + 1
            places[np.uintp(level + 1)] += 1
    for i in range(size):
        places[i + 1] += places[i]
    position, first = path, np.zeros_like(starts)
    for i in range(size):
        position[i] = place = places[np.uintp(depth[i])]
        places[np.uintp(depth[i])] += 1
        first[np.uintp(place + 1)] = starts[i + 1] - starts[i]
    for i in range(size):
        first[i + 1] += first[i]
    return position, first


@kernel
def _renumber(
    start: int,
    stop: int,
    starts: CsrIndices,
    columns: CsrIndices,
    entries: tb.Vector,
    position: CsrIndices,
    rows: _Rows,
) -> None:
    first, cuts, targets, weights, scales = rows
    for row in range(start, stop):
        own = position[row]
        front, back, diagonal, later = first[np.uintp(own)], first[np.uintp(own + 1)], 0.0, 0.0
        for k in range(np.uintp(starts[row]), np.uintp(starts[row + 1])):
            target, entry = position[np.uintp(columns[k])], entries[k]
            at = np.uintp(back - 1 if target > own else front)  # no branch, which would mispredict
            targets[at], weights[at] = target, entry
            front, back = front + (target < own), back - (target > own)
            diagonal += entry * (target == own)
            later += entry * (target > own)
        i, pivot = np.uintp(own), max(diagonal + later, 0.25 * diagonal)
        cuts[i, 0], cuts[i, 1], scales[0, i], scales[1, i] = (
            front,
            back,
            1 / pivot,
            diagonal - pivot,
        )


@kernel
def _sweep(rows: _Rows, rhs: tb.Vector, swept: tb.Vector, image: tb.Vector) -> None:
    """One sweep on `rhs`, and the matrix times the result, for the price of one product."""
    first, cuts, targets, weights, scales = rows
    for i in range(len(rhs)):
        total = rhs[i]
        for k in range(np.uintp(first[i]), np.uintp(cuts[i, 0])):
            total -= weights[k] * swept[np.uintp(targets[k])]
        swept[i] = total * scales[0, i]
    for i in range(len(rhs)):
        total = rhs[i] + scales[1, i] * swept[i]
        for k in range(np.uintp(cuts[i, 1]), np.uintp(first[i + 1])):
            total += weights[k] * swept[np.uintp(targets[k])]
        image[i] = total


@summing
def _dot(a: tb.Vector, b: tb.Vector) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@kernel
def _bicgstab(rows: _Rows, r: tb.Vector, x: tb.Vector, rtol: float, limit: int) -> bool:
    """Van der Vorst's method, in his letters. It overwrites the right side `r`."""
    target = rtol**2 * _dot(r, r)
    p, v, y, t = r.copy(), np.empty(len(r)), np.empty(len(r)), np.empty(len(r))
    # A shadow vector with no zeros: a sparse right side would soon be orthogonal to itself.
    shadow, level = np.empty(len(r)), np.sqrt(_dot(r, r) / len(r))
    for i in range(len(r)):
        shadow[i] = r[i] + level * (i * 40503 & 0xFFFF) / 0x10000
    rho = _dot(shadow, r)
    for _ in range(limit):
        if not _dot(r, r) > target:
            break
        _sweep(rows, p, y, v)
        alpha = rho / _dot(shadow, v)
        for i in range(len(r)):
            x[i] += alpha * y[i]
            r[i] -= alpha * v[i]
        if not _dot(r, r) > target:
            break
        _sweep(rows, r, y, t)
        omega = _dot(t, r) / _dot(t, t)
        for i in range(len(r)):
            x[i] += omega * y[i]
            r[i] -= omega * t[i]
        before, rho = rho, _dot(shadow, r)
        beta = rho / before * alpha / omega
        for i in range(len(r)):
            p[i] = r[i] + beta * (p[i] - omega * v[i])
    return _dot(r, r) <= target
