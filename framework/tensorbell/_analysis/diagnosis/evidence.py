"""The vectors that prove a verdict."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from tensorbell._algebra.equation import Equation
from tensorbell._algebra.graph import graph_of, peel
from tensorbell._algebra.m_tensors.logarithms import log_direction
from tensorbell._algebra.m_tensors.positivity import positive_direction
from tensorbell._algebra.m_tensors.spectrum import Eigenvalue, eigenvalue_sign
from tensorbell._algebra.matrix import LinearSolve
from tensorbell._algebra.sparse import SparseTensor
from tensorbell._analysis.diagnosis.choices import Choices
from tensorbell._base.arrays import EPSILON, Indices, Vector
from tensorbell._base.errors import SolveError
from tensorbell._plugins.linear_systems import LinearSystems
from tensorbell._plugins.registry import Registry

# A tensor is an M-tensor if any rise of its diagonal makes it a strong one. This is about the
# least relative rise that logarithms resolve; a diagonal of 0 rises to the second number.
_LEAST_RISE = 1e-11
_LEAST_DIAGONAL = 1e-200


def dominance(choices: Choices, rtol: float) -> Vector:
    """By how much each row's diagonal outweighs the rest; 0 where they balance within `rtol`."""
    coupling = choices.coupling
    diagonal = np.abs(choices.diagonal)
    slack = diagonal - coupling.row_sums(np.abs(coupling.values))
    rounding = EPSILON * np.sqrt(np.bincount(coupling.indices[0], minlength=len(slack)))
    tolerance = np.maximum(rtol, rounding) if rtol else 0.0  # an rtol of 0 asks for exactness
    slack[np.abs(slack) <= tolerance * diagonal] = 0
    return slack


def is_firmly_chained(choices: Choices, slack: Vector, rtol: float) -> bool:
    """Whether a w.c.d.d. tensor stays so without the entries that are too small to tip a balance.

    If not, it counts as dominant only because its units hide those entries.
    """
    coupling = choices.coupling
    rows = coupling.indices[0]
    is_faint = (np.abs(coupling.values) <= rtol * choices.diagonal[rows]) & (slack[rows] <= 0)
    if not is_faint.any():
        return True
    return not peel(graph_of(coupling.select(~is_faint)), choices.states, slack <= 0).any()


def null_vector(
    tensor: SparseTensor, held: Indices, values: Vector | float, registry: Registry
) -> Vector:
    """Hold some states at these values, and solve the other rows for 0.

    With rows of the identity for the held states, the tensor must be a strong M-tensor.
    """
    is_held = np.zeros(tensor.size, np.bool_)
    is_held[held] = True
    rhs = np.zeros(tensor.size)
    rhs[held] = values ** (tensor.order - 1)
    rest = tensor.select(~is_held[tensor.indices[0]])
    indices = np.hstack([rest.indices, np.tile(held, (tensor.order, 1))])
    pinned = tensor.from_entries(indices, np.append(rest.values, np.ones(len(held))), tensor.size)
    solver = registry.solvers.get("newton")()
    linear = LinearSystems(registry.linear_solvers)
    return solver.solve(Equation(pinned, rhs), None, 0.0, linear).value


class Positivity(NamedTuple):
    """Whether one z > 0 has `A z^(m-1) > 0` under every policy."""

    is_proved: bool
    vector: Vector | None = None
    """That z, if doubles can hold it."""
    least: Eigenvalue | None = None
    """With choices and no proof: the sign of the worst policy's least eigenvalue."""


def positivity(choices: Choices, linear: LinearSolve) -> Positivity:
    """Search for a z that serves every policy, and else for a policy that has none."""
    tensor = choices.tensor
    ones = np.ones(tensor.size)
    if _serves(choices, ones):
        return Positivity(True, ones)
    has_choices = tensor.height > tensor.size
    if not has_choices:
        with suppress(SolveError):
            return Positivity(True, positive_direction(tensor, linear))
    found = log_direction(tensor, choices.states, linear)
    if found.is_found:
        z = np.exp(found.logs - found.logs.max())
        return Positivity(True, z if _serves(choices, z) else None)
    if has_choices:
        return Positivity(False, least=eigenvalue_sign(tensor.take(found.rows), linear))
    return Positivity(False)


def is_m_tensor(choices: Choices, linear: LinearSolve) -> bool | None:
    """Whether every policy's Z-tensor is an M-tensor, up to rounding; None if that is undecided."""
    tensor = choices.tensor
    own = np.vstack([np.arange(tensor.height), *[choices.states] * (tensor.order - 1)])
    rise = np.where(choices.diagonal == 0, _LEAST_DIAGONAL, _LEAST_RISE * choices.diagonal)
    indices = np.hstack([tensor.indices, own])
    values = np.append(tensor.values, rise)
    raised = SparseTensor.from_entries(indices, values, tensor.size, height=tensor.height)
    found = log_direction(raised, choices.states, linear)
    if found.is_found:
        return True
    return False if eigenvalue_sign(tensor.take(found.rows), linear).upper < 0 else None


def _serves(choices: Choices, z: Vector) -> bool:
    own = choices.diagonal * z[choices.states] ** (choices.tensor.order - 1)
    return bool((choices.tensor.apply(z) > 8 * EPSILON * np.abs(own)).all())
