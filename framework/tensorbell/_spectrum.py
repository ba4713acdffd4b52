"""The least eigenvalue of a Z-tensor, and the proofs that it is or is not positive.

All of it rests on one fact: for any z > 0, the least eigenvalue lies between the least and the
greatest of the ratios `(A z^(m-1))[i] / z[i]^(m-1)`.
"""

from __future__ import annotations

import numpy as np
from attrs import evolve, frozen

from tensorbell._arrays import EPSILON, Indices, Vector, least
from tensorbell._errors import ConvergenceError, LinearSolveError, NoSolutionError, listing
from tensorbell._graph import components, graph_of, walks
from tensorbell._matrix import (
    Matrix,
    Stencil,
    as_csr,
    diagonal_matrix,
    multiply,
    slack_of,
    subtract,
)
from tensorbell._protocols import LinearSolve, TensorOperator
from tensorbell._sparse import SparseTensor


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
    found = Eigenvalue(
        float(lower.min()),
        float(upper[lowest]),
        np.flatnonzero(block == lowest),
        4 * float(width[lowest]),
    )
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


def noda_step(tensor: TensorOperator, z: Vector, linear: LinearSolve) -> tuple[Vector, float]:
    """A positive vector whose least ratio is larger than that of z, and the least ratio of z."""
    degree = tensor.order - 1
    weight = z ** (degree - 1)
    ratio = tensor.apply(z) / (weight * z)
    jacobian, lowest = tensor.jacobian(z), float(ratio.min())
    rounding = 0.0 if isinstance(jacobian, Stencil) else 64 * EPSILON
    floor = rounding * np.abs(jacobian.diagonal() / weight)
    shift = max(-lowest, 0) * 1.001 + 1e-9 * (float(np.abs(ratio).max()) or 1) + floor
    growth = _inverse_step(
        subtract(jacobian, diagonal_matrix(-degree * shift * weight)), z, degree, linear
    )
    if growth is None:
        raise LinearSolveError("The search for a positive direction lost its accuracy.")
    return np.maximum(growth / growth.max(), 10 ** (-200 / degree)), lowest


def _inverse_step(jacobian: Matrix, z: Vector, degree: float, linear: LinearSolve) -> Vector | None:
    """Newton's step from z towards `A x^(m-1) = z^[m-1]`, if it is positive."""
    try:
        step = linear(jacobian, z**degree, 1e-10)
    except LinearSolveError:
        return None
    return z * (step / z) ** (1 / degree) if 0 < step.min() <= step.max() < np.inf else None


def _rounding(jacobian: Matrix, z: Vector) -> Vector:
    share = EPSILON if isinstance(jacobian, Stencil) else 8 * EPSILON
    return np.asarray(share * np.abs(jacobian.diagonal()) * z, np.float64)


def positive_direction(tensor: TensorOperator, linear: LinearSolve) -> Vector:
    """A z > 0 with `A z^(m-1) > 0`, which exists just if the Z-tensor is a strong M-tensor."""
    z: Vector = np.ones(tensor.size)
    for attempt in range(300):
        jacobian = tensor.jacobian(z)
        if (tensor.apply(z) > _rounding(jacobian, z)).all():
            return z
        leap = _inverse_step(jacobian, z, tensor.order - 1, linear)
        if leap is not None and (tensor.apply(leap) > _rounding(tensor.jacobian(leap), leap)).all():
            return leap / float(leap.max())
        if attempt == 0:
            lowest = least_eigenvalue(tensor.entries(), linear, sign=True)
            if lowest.lower <= 0 and lowest.upper <= lowest.rounding:
                raise no_solution(lowest.rows)
        z = (
            noda_step(tensor, z, linear)[0]
            if leap is None or attempt > 3
            else leap / float(leap.max())
        )
    raise ConvergenceError(
        "Found no z > 0 with A z^(m-1) > 0: the tensor is singular up to rounding, or its "
        "solution spans more orders of magnitude than a double can. Rescale the problem."
    )


def no_solution(rows: Indices) -> NoSolutionError:
    """The error for a tensor that is no strong M-tensor because of these rows."""
    return NoSolutionError(
        f"There is no solution that the theory covers: rows {listing(rows.tolist())} (counted "
        "from 0) have an eigenvalue that is not positive, so the tensor is not a strong M-tensor. "
        "Increase their diagonal, or weaken their coupling.",
        rows.tolist(),
    )


def is_m_matrix(matrix: Matrix, linear: LinearSolve) -> bool:
    """Whether a Z-matrix is a nonsingular M-matrix: by dominance where that can tell."""
    slack = slack_of(matrix)
    if (smallest := least(slack)) > 0:
        return True
    if smallest == 0:
        graph = as_csr(matrix).copy()
        graph.eliminate_zeros()
        return bool(walks(graph, slack > 0).min() >= 0)
    z: Vector = np.ones(len(slack))
    for _ in range(3):  # a later z is nearer the eigenvector, so its image stands clear of rounding
        if (leap := _inverse_step(matrix, z, 1, linear)) is None:
            return False
        if (multiply(matrix, leap) > _rounding(matrix, leap)).all():
            return True
        z = leap / float(leap.max())
    return False
