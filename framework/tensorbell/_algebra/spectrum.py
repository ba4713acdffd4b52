"""The least eigenvalue of a Z-tensor, with bounds.

It rests on one fact: for any z > 0, the least eigenvalue lies between the least and the
greatest of the ratios `(A z^(m-1))[i] / z[i]^(m-1)`.
"""

from __future__ import annotations

import numpy as np
from attrs import evolve, frozen

from tensorbell._algebra.graph import components, graph_of
from tensorbell._algebra.matrix import (
    LinearSolve,
    diagonal_matrix,
    subtract,
)
from tensorbell._algebra.sparse import SparseTensor
from tensorbell._base.arrays import EPSILON, Indices, Vector
from tensorbell._base.errors import LinearSolveError


@frozen(eq=False)
class Eigenvalue:
    """An eigenvalue between `lower` and `upper`, which belongs to the block of these `rows`."""

    lower: float
    upper: float
    rows: Indices
    rounding: float = 0.0

    @property
    def value(self) -> float:
        """The middle of the bounds."""
        return (self.lower + self.upper) / 2

    @property
    def is_tight(self) -> bool:
        """Whether the bounds agree to eight digits, or up to rounding."""
        return self.upper - self.lower <= max(1e-8 * abs(self.value), 4 * self.rounding)


def least_eigenvalue(
    tensor: SparseTensor, linear: LinearSolve, *, sign: bool = False
) -> Eigenvalue:
    """The least eigenvalue of a Z-tensor. With `sign`, stop as soon as its sign is known.

    It is the least among those of the weakly irreducible blocks. Noda's shifted inverse
    iteration treats all the blocks at once, each with its own shift.
    """
    diagonal, coupling = tensor.split()
    while True:  # dropping an entry that leaves its block can split that block
        block = components(graph_of(coupling))
        inside = (block[coupling.indices] == block[coupling.indices[0]]).all(axis=0)
        if inside.all():
            break
        coupling = coupling.select(inside)
    degree, z = tensor.order - 1, np.ones(tensor.size)
    lower, upper = np.full(block.max() + 1, -np.inf), np.full(block.max() + 1, np.inf)
    noise = (8 + np.bincount(coupling.indices[0], minlength=tensor.size) ** 0.5) * EPSILON
    idle = 0
    for _ in range(300):
        # Scaled so that z is the vector of ones, which keeps its small entries accurate.
        ratios = (z[coupling.indices[1:]] / z[coupling.indices[0]]).prod(axis=0)
        scaled = evolve(coupling, values=coupling.values * ratios)
        outflow = scaled.row_sums()
        ratio, rounding = diagonal + outflow, noise * (np.abs(diagonal) - outflow)
        low = -_by_block(-(ratio - rounding), block)
        high, width = _by_block(ratio + rounding, block), _by_block(rounding, block)
        before = upper.min() - lower.min()
        lower, upper = np.maximum(lower, low), np.minimum(upper, high)
        active = (high - low > 4 * width) & (lower < upper.min())
        idle = idle + 1 if upper.min() - lower.min() > 0.999 * before else 0
        if not active.any() or idle > 20 or (sign and (lower.min() > 0 or upper.min() < 0)):
            break
        moving = active[block]
        slack = ratio - (low - 1e-6 * (high - low))[block]
        spread = scaled.restrict(moving).jacobian(np.ones(moving.sum()))
        spread.data /= degree
        matrix = subtract(spread, diagonal_matrix((outflow - slack)[moving]))
        try:
            growth = linear(matrix, np.ones(moving.sum()), 1e-8)
        except LinearSolveError:
            break
        if not growth.min() > 0:
            break
        z[moving] *= growth ** (1 / degree)
        z = np.maximum(z / _by_block(z, block)[block], 10 ** (-280 / degree))
    lowest = int(upper.argmin())
    rows, blur = np.flatnonzero(block == lowest), 4 * float(width[lowest])
    found = Eigenvalue(float(lower.min()), float(upper[lowest]), rows, blur)
    # An eigenvector's tail can fall faster than doubles can follow, which spoils the upper bound.
    # Any block's least eigenvalue is one too, and that of the block without the tail is close.
    kept = z > 10 ** (-24 / degree)
    if not (kept.all() or found.is_tight or (sign and found.lower * found.upper > 0)):
        part = least_eigenvalue(tensor.restrict(kept), linear, sign=sign)
        if part.upper < found.upper:
            return evolve(part, lower=found.lower, rows=np.flatnonzero(kept)[part.rows])
    return found


def _by_block(values: Vector, block: Indices) -> Vector:
    greatest = np.full(block.max() + 1, -np.inf)
    np.maximum.at(greatest, block, values)
    return greatest
