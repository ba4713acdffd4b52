"""Proofs that a Z-tensor is a strong M-tensor, or that it is not."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from tensorbell._algebra.graph import graph_of, walks
from tensorbell._algebra.implicit import ImplicitMatrix
from tensorbell._algebra.m_tensors.logarithms import log_direction
from tensorbell._algebra.m_tensors.spectrum import eigenvalue_sign
from tensorbell._algebra.matrix import (
    ROW_SUM_ROUNDING,
    LinearSolve,
    Matrix,
    as_csr,
    diagonal_matrix,
    multiply,
    slack_of,
    subtract,
)
from tensorbell._algebra.operator import (
    MatrixFreeOperator,
    cheap_entries,
    image_of,
    jacobian_of,
    linear_entries,
    probed_diagonal,
)
from tensorbell._algebra.sparse import SparseTensor, entries_of
from tensorbell._algebra.stencil import AnyStencil
from tensorbell._algebra.units import in_units_of
from tensorbell._base.arrays import EPSILON, Indices, Vector, largest, least
from tensorbell._base.errors import (
    ConvergenceError,
    InputError,
    LinearSolveError,
    NoSolutionError,
    listing,
)

_MOST_STEPS = 300
# Newton's steps are faster than Noda's but need not converge, so only the first few are Newton's.
_NEWTON_STEPS = 4
# A later iterate is nearer the eigenvector, so its image stands clear of rounding.
_INVERSE_ITERATIONS = 3
_LINEAR_RTOL = 1e-10
# Noda's shift passes the least ratio by a share of it, of the largest ratio and of the diagonal,
# so that the shifted matrix is nonsingular in spite of rounding.
_SHIFT_FACTOR = 1.001
_SHIFT_OF_RATIO = 1e-9
_SHIFT_OF_DIAGONAL = 64 * EPSILON
# z^(m-1) stays above 10 to this power, far from underflow.
_LEAST_EXPONENT = -200
# A proof that takes more rounds of pruning than this is left to a later, better iterate.
_MOST_PRUNINGS = 50
_MOST_BALANCING_SWEEPS = 100
_BALANCED = 2  # the most that a row's coupling may outweigh its diagonal at the start
_WIDEST_POWER = 280 * np.log(10)  # the logarithm of the widest span that z^(m-1) may have


def positive_direction(tensor: MatrixFreeOperator, linear: LinearSolve) -> Vector:
    """A z > 0 with `A z^(m-1) > 0`, which exists just if the Z-tensor is a strong M-tensor.

    Parameters
    ----------
    tensor : MatrixFreeOperator
        A Z-tensor.
    linear : LinearSolve
        Solves the linear systems of the search.

    Raises
    ------
    NoSolutionError
        If it is not a strong M-tensor.
    ConvergenceError
        If rounding hides whether it is.
    """
    z: Vector = np.ones(tensor.size)
    jacobian = jacobian_of(tensor, z)
    if _has_positive_image(tensor, z, jacobian):
        return z
    newton = _newton_step(jacobian, z, tensor.order - 1, linear)
    if newton is not None and _has_positive_image(tensor, newton, jacobian_of(tensor, newton)):
        return newton
    entries = linear_entries(jacobian) if tensor.order == 2 else cheap_entries(tensor)
    found = None if entries is None else _from_entries(tensor, entries, linear)
    if found is not None:
        return found
    try:
        return _from_products(tensor, linear, may_refute=entries is None)
    except ConvergenceError:
        if entries is None:
            with suppress(InputError):  # the entries may be costly, but nothing else is left
                found = _from_entries(tensor, entries_of(tensor), linear)
        if found is None:
            raise
    return found


def _from_entries(
    tensor: MatrixFreeOperator, entries: SparseTensor, linear: LinearSolve
) -> Vector | None:
    """Examine each irreducible block, and then search in logarithms. Neither depends on units."""
    lowest = eigenvalue_sign(entries, linear)
    if lowest.lower <= 0 and lowest.upper <= lowest.rounding:
        # A weakly chained tensor is a strong M-tensor, however small its eigenvalue. At order 2
        # the engine tries other policies, and then elimination.
        if entries.order > 2 and _is_weakly_chained(entries):
            raise _undecided()
        raise no_solution(lowest.rows)
    found = log_direction(entries, np.arange(entries.size), linear)
    if not found.is_found:
        return None
    if (entries.order - 1) * np.ptp(found.logs) > _WIDEST_POWER:
        raise _undecided()
    z = np.exp(found.logs - found.logs.max())
    return z if _has_positive_image(tensor, z, jacobian_of(tensor, z)) else None


def _from_products(tensor: MatrixFreeOperator, linear: LinearSolve, *, may_refute: bool) -> Vector:
    """Inverse iteration. If it `may_refute`, it also looks for a proof that there is no z."""
    z, diagonal = _balanced_start(tensor)
    for step in range(_MOST_STEPS):
        jacobian = jacobian_of(tensor, z)
        if _has_positive_image(tensor, z, jacobian):
            return z
        newton = _newton_step(jacobian, z, tensor.order - 1, linear)
        if newton is not None and _has_positive_image(tensor, newton, jacobian_of(tensor, newton)):
            return newton
        if may_refute:
            _require_no_failing_block(tensor, z, _rounding(jacobian, z))
        if newton is not None and step < _NEWTON_STEPS:
            z = newton
        else:
            z, _ = noda_step(tensor, z, linear, diagonal)
    raise _undecided()


def _balanced_start(tensor: MatrixFreeOperator) -> tuple[Vector, Vector | float]:
    """A z at which no row is far from dominant, and the diagonal; ones if that is not known."""
    z: Vector = np.ones(tensor.size)
    diagonal = probed_diagonal(tensor, np.arange(tensor.size))
    if diagonal is None or not least(diagonal) > 0:
        return z, 1.0
    degree = tensor.order - 1
    for _ in range(_MOST_BALANCING_SWEEPS):
        outflow = 1 - image_of(tensor, z, len(z)) / (diagonal * z**degree)
        if outflow.max() <= _BALANCED:
            break
        z = z * np.maximum(outflow, 1) ** (1 / degree)
        z = np.maximum(z / z.max(), 10 ** (_LEAST_EXPONENT / degree))
    return z, diagonal


def _undecided() -> ConvergenceError:
    return ConvergenceError(
        "Found no z > 0 with A z^(m-1) > 0: the tensor is singular up to rounding, or its "
        "solution spans more orders of magnitude than a double can. Rescale the problem."
    )


def _is_weakly_chained(tensor: SparseTensor) -> bool:
    """Whether a Z-tensor is weakly dominant, with a walk from every row to a strict one."""
    diagonal, coupling = tensor.split()
    row_sums = diagonal + coupling.row_sums()
    rounding = ROW_SUM_ROUNDING * diagonal
    if (row_sums < -rounding).any():
        return False
    edges = coupling.select(-coupling.values > rounding[coupling.indices[0]])
    return bool(walks(graph_of(edges), row_sums > rounding).min() >= 0)


def _has_positive_image(tensor: MatrixFreeOperator, z: Vector, jacobian: Matrix) -> bool:
    return bool((image_of(tensor, z, len(z)) > _rounding(jacobian, z)).all())


def _require_no_failing_block(tensor: MatrixFreeOperator, z: Vector, rounding: Vector) -> None:
    """Look for states on which `A z^(m-1) <= 0` when z is 0 on all others.

    By the Collatz-Wielandt bound, their block has an eigenvalue that is not positive.
    """
    block = np.ones(len(z), np.bool_)
    for _ in range(_MOST_PRUNINGS):
        failing = block & (image_of(tensor, z * block, len(z)) <= rounding)
        if not failing.any():
            return
        if np.array_equal(failing, block):
            # A large entry that leaves the block is no part of the block's own rounding.
            rounding = _rounding(jacobian_of(tensor, z * block), z)
            failing &= image_of(tensor, z * block, len(z)) <= rounding
            if np.array_equal(failing, block):
                raise no_solution(np.flatnonzero(block))
        block = failing


def noda_step(
    tensor: MatrixFreeOperator, z: Vector, linear: LinearSolve, diagonal: Vector | float = 1.0
) -> tuple[Vector, float]:
    """One step of Noda's inverse iteration, on the ratios `(A z^(m-1))[i] / z[i]^(m-1)`.

    It gives a positive vector whose least ratio is larger than that of z, and the least ratio of z.
    Each row is first divided by its entry of `diagonal`.
    """
    degree = tensor.order - 1
    weight = diagonal * z ** (degree - 1)
    ratios = image_of(tensor, z, len(z)) / (weight * z)
    least_ratio = float(ratios.min())
    largest_ratio = float(np.abs(ratios).max()) or 1
    jacobian = jacobian_of(tensor, z)
    shift: Vector | float = max(-least_ratio, 0) * _SHIFT_FACTOR + _SHIFT_OF_RATIO * largest_ratio
    if not isinstance(jacobian, AnyStencil):  # whose row sums are exact
        shift = shift + _SHIFT_OF_DIAGONAL * np.abs(jacobian.diagonal() / weight)
    shifted = subtract(jacobian, diagonal_matrix(-degree * shift * weight))
    improved = _inverse_step(shifted, z, weight * z, degree, linear)
    if improved is None:
        raise LinearSolveError("The search for a positive direction lost its accuracy.")
    floor = 10 ** (_LEAST_EXPONENT / degree)
    return np.maximum(improved / improved.max(), floor), least_ratio


def _newton_step(jacobian: Matrix, z: Vector, degree: float, linear: LinearSolve) -> Vector | None:
    """An inverse step that aims at each row's own size, scaled to a largest entry of 1."""
    sizes = np.abs(jacobian.diagonal()) * z
    if isinstance(jacobian, ImplicitMatrix):  # whose diagonal is only an estimate
        sizes[sizes == 0] = largest(sizes)
    if not least(sizes) > 0:  # an M-matrix has no zero on its diagonal
        return None
    result = _inverse_step(jacobian, z, sizes, degree, linear)
    return None if result is None else result / float(result.max())


def _inverse_step(
    jacobian: Matrix, z: Vector, image: Vector, degree: float, linear: LinearSolve
) -> Vector | None:
    """Newton's step from z towards `A x^(m-1) = image`, up to a factor, if it is positive."""
    try:
        step = in_units_of(z, linear)(jacobian, image, _LINEAR_RTOL)
    except LinearSolveError:
        return None
    if 0 < step.min() <= step.max() < np.inf:
        return z * (step / z) ** (1 / degree)
    return None


def _rounding(jacobian: Matrix, z: Vector) -> Vector:
    """The rounding error in each row of the image of z. A stencil's differences keep it lower."""
    share = EPSILON if isinstance(jacobian, AnyStencil) else 8 * EPSILON
    return np.asarray(share * np.abs(jacobian.diagonal()) * z, np.float64)


def no_solution(rows: Indices) -> NoSolutionError:
    """The error for a tensor that is not a strong M-tensor.

    Parameters
    ----------
    rows : ndarray of int
        The rows of a block with an eigenvalue that is not positive.
    """
    return NoSolutionError(
        f"There is no solution that the theory covers: rows {listing(rows.tolist())} (counted "
        "from 0) have an eigenvalue that is not positive, so the tensor is not a strong M-tensor. "
        "Increase their diagonal, or weaken their coupling.",
        rows.tolist(),
    )


def is_m_matrix(matrix: Matrix, linear: LinearSolve) -> bool:
    """Whether a Z-matrix is a nonsingular M-matrix.

    Parameters
    ----------
    matrix : Matrix
        A Z-matrix.
    linear : LinearSolve
        Used only where diagonal dominance cannot tell.
    """
    row_sums = slack_of(matrix)
    least_sum = least(row_sums)
    if least_sum > 0:
        return True
    if least_sum == 0 and not isinstance(matrix, ImplicitMatrix):
        # Weakly dominant, so nonsingular just if it is weakly chained.
        graph = as_csr(matrix).copy()
        graph.eliminate_zeros()
        return bool(walks(graph, row_sums > 0).min() >= 0)
    z: Vector = np.ones(len(row_sums))
    for _ in range(_INVERSE_ITERATIONS):
        solution = _newton_step(matrix, z, 1, linear)
        if solution is None:
            return False
        if (multiply(matrix, solution) > _rounding(matrix, solution)).all():
            return True
        z = solution
    return False
