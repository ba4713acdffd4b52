"""The vectors that prove a verdict."""

from contextlib import suppress

import numpy as np

from tensorbell._algebra.equation import Equation
from tensorbell._algebra.positivity import positive_direction
from tensorbell._algebra.sparse import SparseTensor
from tensorbell._algebra.spectrum import Eigenvalue, least_eigenvalue
from tensorbell._analysis.diagnosis.choices import Choices
from tensorbell._base.arrays import EPSILON, Indices, Vector
from tensorbell._base.errors import SolveError
from tensorbell._plugins.linear_systems import LinearSystems
from tensorbell._plugins.registry import Registry


def dominance(choices: Choices, rtol: float) -> Vector:
    """By how much each row's diagonal outweighs the rest; 0 where they balance within `rtol`."""
    coupling, diagonal = choices.coupling, np.abs(choices.diagonal)
    slack = diagonal - coupling.row_sums(np.abs(coupling.values))
    rounding = EPSILON * np.sqrt(np.bincount(coupling.indices[0], minlength=len(slack)))
    slack[np.abs(slack) <= np.maximum(rtol, rounding * bool(rtol)) * diagonal] = 0
    return slack


def null_vector(tensor: SparseTensor, trapped: Indices, registry: Registry) -> Vector:
    """Hold the trapped rows at 1, and solve the others for 0: that tensor is w.c.d.d."""
    rhs = np.zeros(tensor.size)
    rhs[trapped] = 1
    rest = tensor.select(rhs[tensor.indices[0]] == 0)
    indices = np.hstack([rest.indices, np.tile(trapped, (tensor.order, 1))])
    held = tensor.from_entries(indices, np.append(rest.values, rhs[trapped]), tensor.size)
    return _solve(Equation(held, rhs), None, 0.0, registry)


def positive_vector(
    choices: Choices, registry: Registry, *, may_fail: bool
) -> tuple[Vector | None, Eigenvalue | None]:
    """A z that serves every policy; or, where one `may_fail`, the eigenvalue of one that does."""
    linear, z = LinearSystems(registry.linear_solvers), np.ones(choices.tensor.size)
    has_choices = len(choices.states) > len(z)
    with suppress(SolveError):
        for _ in range(100 if has_choices else 2):
            images = choices.tensor.apply(z)
            own = choices.diagonal * z[choices.states] ** (choices.tensor.order - 1)
            if (images > 8 * EPSILON * own).all():
                return z, None
            tensor = choices.under(choices.lowest(images)).tensor
            if may_fail and (least := least_eigenvalue(tensor, linear, sign=True)).lower <= 0:
                return None, least
            z = positive_direction(tensor, linear)
            if has_choices:  # policy iteration on min A z^(m-1) = 1
                z = _solve(Equation(tensor, np.ones(len(z))), z, 1e-6, registry)
    return None, None


def _solve(equation: Equation, guess: Vector | None, rtol: float, registry: Registry) -> Vector:
    solver, linear = registry.solvers.get("newton")(), LinearSystems(registry.linear_solvers)
    return solver.solve(equation, guess, rtol, linear).value
