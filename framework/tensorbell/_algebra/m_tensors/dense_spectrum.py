"""The least eigenvalue of a Z-tensor that is stored as an array, without listing its entries.

The bounds are those of `spectrum.py`. The power method is used for as long as it converges fast,
and then Noda's iteration, whose matrices have only n by n entries.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from tensorbell._algebra.graph import Graph, components
from tensorbell._algebra.m_tensors.spectrum import Eigenvalue, Spectrum
from tensorbell._base.arrays import EPSILON, Indices, Vector

_MAX_ITERATIONS = 60
_FAST = 0.1  # a power step that narrows the bounds by this factor is cheaper than one of Noda's
_SHIFT_MARGIN = 1e-6  # of the bounds' width: it keeps the shifted matrix nonsingular
_LEAST_POWER = 1e-100  # with smaller powers of the vector, products might underflow
_SAFE_RANGE = (1e-150, 1e150)  # of the sums in a row, for the same reason


def dense_spectrum(array: Vector, sign: int) -> Spectrum | None:
    """That of the Z-tensor `sign * array`. None if it needs the scaling that `spectrum_of` does."""
    size = len(array)
    blocks = np.empty(size, np.intp)
    vectors = np.empty(size)
    found: list[Eigenvalue] = []
    with np.errstate(all="ignore"):  # an overflow fails the test of the range
        for states, block in _blocks(array, np.arange(size)):
            pair = _eigenpair(block, states, sign)
            if pair is None:
                return None
            blocks[states] = len(found)
            found.append(pair[0])
            vectors[states] = pair[1]
    lowest = min(found, key=lambda bounds: bounds.upper)
    lower = np.array([bounds.lower for bounds in found])
    least = Eigenvalue(float(lower.min()), lowest.upper, lowest.rows, lowest.rounding)
    return Spectrum(least, blocks, lower <= least.upper, vectors)


def diagonal_of(array: Vector) -> Vector:
    """The entries whose indices are all equal."""
    return array[(np.arange(len(array)),) * array.ndim]


def _blocks(array: Vector, states: Indices) -> Iterator[tuple[Indices, Vector]]:
    """The weakly irreducible blocks: their states, and their own entries."""
    # Entries (i, j, ..., j) alone connect most dense tensors, which spares a pass over the rest.
    columns = np.arange(len(array))
    pure = array[(columns[:, None], *[columns] * (array.ndim - 1))]
    labels = components(Graph(pure != 0))
    if labels.any():
        labels = components(Graph(_jacobian(array, np.ones(len(array))) != 0))
    if not labels.any():
        yield states, array
        return
    for label in range(labels.max() + 1):
        own = np.flatnonzero(labels == label)
        block = array[np.ix_(*[own] * array.ndim)]
        if len(own) == 1 or array.ndim == 2:
            yield states[own], block
        else:  # dropping the entries that leave a block can split it
            yield from _blocks(block, states[own])


def _eigenpair(array: Vector, states: Indices, sign: int) -> tuple[Eigenvalue, Vector] | None:
    """Of a weakly irreducible tensor. None unless the bounds meet, up to rounding."""
    degree = array.ndim - 1
    diagonal = sign * diagonal_of(array)
    noise = (8 + degree * len(array) / 2) * EPSILON  # of `degree` nested sums
    z = np.ones(len(array))
    previous_width = np.inf
    is_fast = True
    for _ in range(_MAX_ITERATIONS):
        powers = z**degree
        ratios = sign * _contracted(array, z, degree) / powers
        magnitudes = np.abs(diagonal) + np.abs(ratios - diagonal)
        is_safe = _SAFE_RANGE[0] < magnitudes.max() < _SAFE_RANGE[1] or len(array) == 1
        if not (is_safe and powers.min() > _LEAST_POWER):
            return None
        rounding = noise * magnitudes
        lower = float((ratios - rounding).min())
        upper = float((ratios + rounding).max())
        width = upper - lower
        blur = 4 * float(rounding.max())
        if width <= blur:
            return Eigenvalue(lower, upper, states, blur), z

        # The power method is that of the nonnegative tensor `max(diagonal) I - A`.
        growth = diagonal.max() - ratios
        is_fast = is_fast and width < _FAST * previous_width and growth.min() > 0
        previous_width = width
        if not is_fast:
            scaled = sign * _jacobian(array, z) * z / (degree * powers[:, None])
            scaled[np.diag_indices(len(z))] -= lower - _SHIFT_MARGIN * width
            try:
                growth = np.linalg.solve(scaled, np.ones(len(z)))
            except np.linalg.LinAlgError:
                return None
        if not growth.min() > 0:
            return None
        z = z * growth ** (1 / degree)
        z /= z.max()
    return None


def _contracted(array: Vector, z: Vector, count: int) -> Vector:
    """The array with its last `count` axes summed against z."""
    for _ in range(count):
        array = (array.reshape(-1, len(z)) @ z).reshape(array.shape[:-1])
    return array


def _jacobian(array: Vector, z: Vector) -> Vector:
    """The derivative of `A z^(m-1)`, by the product rule on the last axis."""
    if array.ndim == 2:
        return array
    by_last = array
    while by_last.ndim > 2:
        by_last = z @ by_last
    return by_last + _jacobian(_contracted(array, z, 1), z)
