"""The least eigenvalue of a Z-tensor, with bounds.

It rests on one fact: for any z > 0, the least eigenvalue lies between the least and the
greatest of the ratios `(A z^(m-1))[i] / z[i]^(m-1)`.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from attrs import evolve, frozen

from tensorbell._algebra.graph import components, graph_of
from tensorbell._algebra.m_tensors.logarithms import LogTerms
from tensorbell._algebra.matrix import (
    LinearSolve,
    diagonal_matrix,
    subtract,
)
from tensorbell._algebra.rows import group_maxima
from tensorbell._algebra.sparse import SparseTensor
from tensorbell._algebra.units import binary_exponents, rescaled_tensor
from tensorbell._base.arrays import EPSILON, Indices, Mask, Vector
from tensorbell._base.errors import LinearSolveError

_MOST_BALANCING_SWEEPS = 100
_BALANCED = 4  # the most that a row's coupling may outweigh its diagonal, in balanced units
# Beside a diagonal of about 1, more than this is not rounding but an iteration that was cut short.
_MOST_ROUNDING = 1e-12
_TIGHT = 1e-8  # of the eigenvalue
_LEAST_ROUNDINGS = 8  # in a ratio, beside those of its sum
_BLUR = 4  # bounds within this many rounding errors of each other can get no closer

_MOST_STEPS = 300
_IDLE = 0.999  # a step that leaves this share of the bounds' width has gained nothing
_MOST_IDLE_STEPS = 20
_SHIFT_MARGIN = 1e-6  # of the bounds' width: it keeps the shifted matrix nonsingular
_LINEAR_RTOL = 1e-8
# Powers of ten: z^(m-1) is kept above the first, and below the second it counts as a tail.
_LEAST_EXPONENT = -280
_TAIL_EXPONENT = -24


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
        return self.upper - self.lower <= max(_TIGHT * abs(self.value), _BLUR * self.rounding)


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
    balanced = rescaled_tensor(coupling, rows, unknowns)
    found = _noda(np.frexp(diagonal)[0], balanced, linear, only_sign=True).least
    return evolve(found, rounding=min(found.rounding, _MOST_ROUNDING))


def _balanced_units(diagonal: Vector, coupling: SparseTensor) -> Indices:
    """Binary exponents near those of the eigenvector, by the damped power method in logarithms."""
    terms = LogTerms.of(diagonal, [coupling], np.arange(coupling.size))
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
    return _noda(*tensor.split(), linear, only_sign=False)


class _Ratios(NamedTuple):
    """The ratios `(A z^(m-1))[i] / z[i]^(m-1)` at one z, and the bounds that they give.

    Attributes
    ----------
    scaled, outflow
        The coupling in units in which z is the vector of ones, which keeps the small entries of z
        accurate; and its row sums.
    by_state
        The ratios.
    lower, upper, rounding
        For each block: bounds on its least eigenvalue, and the most rounding that they allow for.
    """

    scaled: SparseTensor
    outflow: Vector
    by_state: Vector
    lower: Vector
    upper: Vector
    rounding: Vector

    @classmethod
    def at(cls, z: Vector, diagonal: Vector, coupling: SparseTensor, block: Indices) -> _Ratios:
        rows = coupling.indices[0]
        factors = (z[coupling.indices[1:]] / z[rows]).prod(axis=0)
        scaled = evolve(coupling, values=coupling.values * factors)
        outflow = scaled.row_sums()
        ratios = diagonal + outflow
        roundings = _LEAST_ROUNDINGS + np.bincount(rows, minlength=len(z)) ** 0.5
        rounding = roundings * EPSILON * (np.abs(diagonal) - outflow)
        lower = -group_maxima(rounding - ratios, block)
        upper = group_maxima(ratios + rounding, block)
        return cls(scaled, outflow, ratios, lower, upper, group_maxima(rounding, block))


def _noda(
    diagonal: Vector, coupling: SparseTensor, linear: LinearSolve, *, only_sign: bool
) -> Spectrum:
    """Noda's iteration. With `only_sign`, it stops as soon as the eigenvalue's sign is known."""
    block, coupling = _irreducible_blocks(coupling)
    degree = coupling.order - 1
    z = np.ones(coupling.size)
    # The narrowest bounds so far, for each block.
    lower = np.full(block.max() + 1, -np.inf)
    upper = np.full(block.max() + 1, np.inf)
    idle_steps = 0
    for _ in range(_MOST_STEPS):
        ratios = _Ratios.at(z, diagonal, coupling, block)
        last_width = upper.min() - lower.min()
        lower = np.maximum(lower, ratios.lower)
        upper = np.minimum(upper, ratios.upper)
        is_idle = upper.min() - lower.min() > _IDLE * last_width
        idle_steps = idle_steps + 1 if is_idle else 0
        can_narrow = ratios.upper - ratios.lower > _BLUR * ratios.rounding
        is_active = can_narrow & (lower < upper.min())
        has_sign = lower.min() > 0 or upper.min() < 0
        if not is_active.any() or idle_steps > _MOST_IDLE_STEPS or (only_sign and has_sign):
            break
        moving = is_active[block]
        growth = _inverse_step(ratios, block, moving, linear)
        if growth is None:
            break
        z[moving] *= growth ** (1 / degree)
        z = np.maximum(z / group_maxima(z, block)[block], 10 ** (_LEAST_EXPONENT / degree))
    lowest = int(upper.argmin())
    blur = _BLUR * float(ratios.rounding[lowest])
    rows = np.flatnonzero(block == lowest)
    found = Eigenvalue(float(lower.min()), float(upper[lowest]), rows, blur)
    # An eigenvector's tail can fall faster than doubles can follow, which spoils the upper bound.
    # Any block's least eigenvalue is one too, and that of the block without the tail is close.
    kept = z > 10 ** (_TAIL_EXPONENT / degree)
    is_enough = found.is_tight or (only_sign and found.lower * found.upper > 0)
    if not (kept.all() or is_enough):
        part = _noda(diagonal[kept], coupling.restrict(kept), linear, only_sign=only_sign).least
        if part.upper < found.upper:
            found = evolve(part, lower=found.lower, rows=np.flatnonzero(kept)[part.rows])
    return Spectrum(found, block, lower <= found.upper, z)


def _inverse_step(
    ratios: _Ratios, block: Indices, moving: Mask, linear: LinearSolve
) -> Vector | None:
    """The factors on `z^(m-1)` in the `moving` states; None if rounding has spoilt them."""
    shifts = ratios.lower - _SHIFT_MARGIN * (ratios.upper - ratios.lower)
    row_sums = ratios.by_state - shifts[block]
    ones = np.ones(np.count_nonzero(moving))
    spread = ratios.scaled.restrict(moving).jacobian(ones)
    spread.data /= ratios.scaled.order - 1
    matrix = subtract(spread, diagonal_matrix((ratios.outflow - row_sums)[moving]))
    try:
        growth = linear(matrix, ones, _LINEAR_RTOL)
    except LinearSolveError:
        return None
    return growth if growth.min() > 0 else None
