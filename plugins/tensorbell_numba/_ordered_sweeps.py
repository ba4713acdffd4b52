"""Gauss-Seidel sweeps along the flow, for one policy of a decision process that mixes slowly."""

from __future__ import annotations

from typing import TypeAlias

import numpy as np
from attrs import frozen
from scipy import sparse

import tensorbell as tb
from tensorbell.toolkit import largest
from tensorbell_numba._compile import CsrIndices, kernel, spread, summing
from tensorbell_numba._plain_sweeps import STALLED

_Split: TypeAlias = tuple[CsrIndices, CsrIndices, tb.Vector, int, tb.Vector]
"""A renumbered matrix: the `rows`, `targets` and `weights` off its diagonal, a `cut`, and `scales`.

The entries before the cut point to earlier states, and are divided by the sweep's pivot; the rest
point to later ones. `scales` has 1 over that pivot, and what it leaves of the diagonal. A flat list
is several times faster than a loop for each row, whose ends the processor cannot foresee.
"""


@frozen(eq=False)
class Ordered:
    """BiCGSTAB round a Gauss-Seidel sweep that visits each state after its likeliest successor.

    One sweep then carries news along whole paths. It treats a step back as if it stayed put, so
    it is exact for a constant error, which a plain sweep would remove only slowly.
    """

    position: CsrIndices
    split: _Split
    limit: int

    @classmethod
    def of(cls, matrix: sparse.csr_array, limit: int) -> Ordered:
        size, given = matrix.shape[0], (matrix.indptr, matrix.indices, matrix.data)
        following = np.empty(size, matrix.indices.dtype)  # narrow, so that it stays in the cache
        spread(_follow, size, matrix.nnz, *given, following)
        position, starts = _number_along_flow(following), np.zeros(2 * size + 1, following.dtype)
        spread(_count, size, 2 * matrix.nnz, *given[:2], position, starts[1:].reshape(2, size))
        np.cumsum(starts, out=starts)
        rows, targets = np.empty((2, starts[-1]), following.dtype)
        split = rows, targets, np.empty(len(rows)), int(starts[size]), np.empty((2, size))
        spread(_renumber, size, 4 * matrix.nnz, *given, position, starts, split)
        return cls(position, split, limit)

    def solve(self, rhs: tb.Vector, rtol: float) -> tb.Vector:
        renumbered, solution = np.empty(len(rhs)), np.zeros(len(rhs))
        scale = largest(rhs) or 1.0  # squares must neither overflow nor vanish
        renumbered[self.position] = rhs / scale
        if not _bicgstab(self.split, renumbered, solution, rtol, self.limit // 2):
            raise tb.LinearSolveError(STALLED)
        solution *= scale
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
def _number_along_flow(following: CsrIndices) -> CsrIndices:
    """Each state's position, by its distance from where the flow ends or circles."""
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
    position = path
    for i in range(size):
        position[i] = places[np.uintp(depth[i])]
        places[np.uintp(depth[i])] += 1
    return position


@kernel
def _count(
    start: int,
    stop: int,
    starts: CsrIndices,
    columns: CsrIndices,
    position: CsrIndices,
    counts: CsrIndices,
) -> None:
    """How many earlier and how many later states each position points to."""
    for row in range(start, stop):
        own, earlier, later = position[row], 0, 0
        for k in range(np.uintp(starts[row]), np.uintp(starts[row + 1])):
            earlier += position[np.uintp(columns[k])] < own
            later += position[np.uintp(columns[k])] > own
        counts[0, np.uintp(own)], counts[1, np.uintp(own)] = earlier, later


@kernel
def _renumber(
    start: int,
    stop: int,
    starts: CsrIndices,
    columns: CsrIndices,
    entries: tb.Vector,
    position: CsrIndices,
    places: CsrIndices,
    split: _Split,
) -> None:
    rows, targets, weights, _, scales = split
    for row in range(start, stop):
        own, diagonal, later = position[row], 0.0, 0.0
        first, last = np.uintp(starts[row]), np.uintp(starts[row + 1])
        for k in range(first, last):
            diagonal += entries[k] * (columns[k] == row)
            later += entries[k] * (position[np.uintp(columns[k])] > own)
        pivot = max(diagonal + later, 0.25 * diagonal)
        scales[0, own] = inverse = 1 / pivot
        scales[1, own] = diagonal - pivot
        front, back = places[own], places[len(position) + own]
        for k in range(first, last):
            if columns[k] != row:
                target = position[np.uintp(columns[k])]
                at = np.uintp(front if target < own else back)
                rows[at], targets[at] = own, target
                weights[at] = entries[k] * (inverse if target < own else 1.0)
                front, back = front + (target < own), back + (target > own)


@kernel
def _sweep(split: _Split, rhs: tb.Vector, swept: tb.Vector, image: tb.Vector) -> None:
    """One sweep on `rhs`, and the matrix times the result, for the price of one product."""
    rows, targets, weights, cut, scales = split
    for i in range(len(rhs)):
        swept[i] = rhs[i] * scales[0, i]
    for k in range(cut):
        swept[np.uintp(rows[k])] -= weights[k] * swept[np.uintp(targets[k])]
    for i in range(len(rhs)):
        image[i] = rhs[i] + scales[1, i] * swept[i]
    for k in range(np.uintp(cut), np.uintp(len(rows))):
        image[np.uintp(rows[k])] += weights[k] * swept[np.uintp(targets[k])]


@summing
def _dot(a: tb.Vector, b: tb.Vector) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@kernel
def _bicgstab(split: _Split, r: tb.Vector, x: tb.Vector, rtol: float, limit: int) -> bool:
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
        _sweep(split, p, y, v)
        alpha = rho / _dot(shadow, v)
        for i in range(len(r)):
            x[i] += alpha * y[i]
            r[i] -= alpha * v[i]
        if not _dot(r, r) > target:
            break
        _sweep(split, r, y, t)
        omega = _dot(t, r) / _dot(t, t)
        for i in range(len(r)):
            x[i] += omega * y[i]
            r[i] -= omega * t[i]
        before, rho = rho, _dot(shadow, r)
        beta = rho / before * alpha / omega
        for i in range(len(r)):
            p[i] = r[i] + beta * (p[i] - omega * v[i])
    return _dot(r, r) <= target
