"""The least eigenvalue of a Z-tensor, with bounds.

It rests on one fact: for any z > 0, the least eigenvalue lies between the least and the
greatest of the ratios `(A z^(m-1))[i] / z[i]^(m-1)`.
"""

from __future__ import annotations

import numpy as np
from attrs import evolve, frozen

from tensorbell._algebra.graph import components, graph_of
from tensorbell._algebra.m_tensors.logarithms import Terms
from tensorbell._algebra.matrix import (
    LinearSolve,
    diagonal_matrix,
    subtract,
)
from tensorbell._algebra.sparse import SparseTensor
from tensorbell._algebra.units import binary_exponents, rescaled
from tensorbell._base.arrays import EPSILON, Indices, Mask, Vector
from tensorbell._base.errors import LinearSolveError

_MOST_BALANCING_SWEEPS = 100
_BALANCED = 4  # the most that a row's coupling may outweigh its diagonal, in balanced units
# Beside a diagonal of about 1, more than this is not rounding but an iteration that was cut short.
_MOST_ROUNDING = 1e-12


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


@frozen(eq=False)
class Spectrum:
    """The least eigenvalue of a Z-tensor, with what its weakly irreducible blocks contribute.

    Attributes
    ----------
    least
        The eigenvalue.
    blocks
        A label for each state's block.
    is_basic
        For each block, whether its own least eigenvalue is that one, as far as rounding can tell.
    vectors
        On each basic block, that block's own positive eigenvector, with a largest entry of 1.
    """

    least: Eigenvalue
    blocks: Indices
    is_basic: Mask
    vectors: Vector


def eigenvalue_sign(tensor: SparseTensor, linear: LinearSolve) -> Eigenvalue:
    """Bounds with the sign of a Z-tensor's least eigenvalue, whatever its units are.

    The eigenvalue itself changes with the units, and rounding in one large row can hide it. So
    this is that of the tensor with balanced unknowns, and with each row divided by its diagonal.
    """
    diagonal, coupling = tensor.split()
    block, coupling = _irreducible_blocks(coupling)
    is_negative = (diagonal < 0) | ((diagonal == 0) & (coupling.row_sums() < 0))
    if is_negative.any():
        return Eigenvalue(-np.inf, -1.0, np.flatnonzero(np.isin(block, block[is_negative])))
    unknowns = _balanced_units(np.where(diagonal > 0, diagonal, 1), coupling)
    rows = binary_exponents(diagonal) + (tensor.order - 1) * unknowns
    balanced = rescaled(coupling, rows, unknowns)
    found = _noda(np.frexp(diagonal)[0], balanced, linear, sign=True).least
    return evolve(found, rounding=min(found.rounding, _MOST_ROUNDING))


def _balanced_units(diagonal: Vector, coupling: SparseTensor) -> Indices:
    """Binary exponents near those of the eigenvector, by the damped power method in logarithms."""
    terms = Terms.of(diagonal, [coupling], np.arange(coupling.size))
    logs = np.zeros(coupling.size)
    for _ in range(_MOST_BALANCING_SWEEPS):
        outflows = terms.outflows(logs)
        if outflows.max() <= np.log(_BALANCED):
            break
        logs += np.where(outflows > -np.inf, outflows, 0) / (2 * terms.degree)
    return np.asarray(np.rint(logs / np.log(2)), np.intp)


def _irreducible_blocks(coupling: SparseTensor) -> tuple[Indices, SparseTensor]:
    """A label for each state's weakly irreducible block, and the entries within blocks."""
    while True:  # dropping an entry that leaves its block can split that block
        block = components(graph_of(coupling))
        inside = (block[coupling.indices] == block[coupling.indices[0]]).all(axis=0)
        if inside.all():
            return block, coupling
        coupling = coupling.select(inside)


def spectrum_of(tensor: SparseTensor, linear: LinearSolve) -> Spectrum:
    """The least eigenvalue of a Z-tensor.

    It is the least among those of the weakly irreducible blocks. Noda's shifted inverse
    iteration treats all the blocks at once, each with its own shift.
    """
    return _noda(*tensor.split(), linear, sign=False)


def _noda(diagonal: Vector, coupling: SparseTensor, linear: LinearSolve, *, sign: bool) -> Spectrum:
    """With `sign`, stop as soon as its sign is known."""
    block, coupling = _irreducible_blocks(coupling)
    degree = coupling.order - 1
    z = np.ones(coupling.size)
    lower, upper = np.full(block.max() + 1, -np.inf), np.full(block.max() + 1, np.inf)
    noise = (8 + np.bincount(coupling.indices[0], minlength=len(z)) ** 0.5) * EPSILON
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
        part = _noda(diagonal[kept], coupling.restrict(kept), linear, sign=sign).least
        if part.upper < found.upper:
            found = evolve(part, lower=found.lower, rows=np.flatnonzero(kept)[part.rows])
    return Spectrum(found, block, lower <= found.upper, z)


def _by_block(values: Vector, block: Indices) -> Vector:
    greatest = np.full(block.max() + 1, -np.inf)
    np.maximum.at(greatest, block, values)
    return greatest
