"""Proofs that a Z-tensor is a strong M-tensor, or that it is not."""

from __future__ import annotations

import numpy as np

from tensorbell._algebra.graph import walks
from tensorbell._algebra.matrix import (
    LinearSolve,
    Matrix,
    Stencil,
    as_csr,
    diagonal_matrix,
    multiply,
    slack_of,
    subtract,
)
from tensorbell._algebra.operator import TensorOperator
from tensorbell._algebra.spectrum import least_eigenvalue
from tensorbell._base.arrays import EPSILON, Indices, Vector, least
from tensorbell._base.errors import ConvergenceError, LinearSolveError, NoSolutionError, listing


def noda_step(tensor: TensorOperator, z: Vector, linear: LinearSolve) -> tuple[Vector, float]:
    """A positive vector whose least ratio is larger than that of z, and the least ratio of z."""
    degree = tensor.order - 1
    weight = z ** (degree - 1)
    ratio = tensor.apply(z) / (weight * z)
    jacobian, lowest = tensor.jacobian(z), float(ratio.min())
    rounding = 0.0 if isinstance(jacobian, Stencil) else 64 * EPSILON
    floor = rounding * np.abs(jacobian.diagonal() / weight)
    shift = max(-lowest, 0) * 1.001 + 1e-9 * (float(np.abs(ratio).max()) or 1) + floor
    shifted = subtract(jacobian, diagonal_matrix(-degree * shift * weight))
    if (growth := _inverse_step(shifted, z, degree, linear)) is None:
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
        if leap is None or attempt > 3:
            z = noda_step(tensor, z, linear)[0]
        else:
            z = leap / float(leap.max())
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
