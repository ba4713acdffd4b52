"""Finding the component at fault when an answer misses the tolerance, or there is none."""

import numpy as np

from tensorbell._algebra.matrix import Matrix
from tensorbell._algebra.stencil import AnyStencil, Stencil
from tensorbell._base.arrays import EPSILON, Vector, largest
from tensorbell._iteration.checked import solver_culprit
from tensorbell._iteration.state import Context, Improvement, Iterate
from tensorbell._plugins.blame import Culprit
from tensorbell._plugins.components import Components
from tensorbell._protocols import Bracket, Engine

_ROUNDING = 1024 * EPSILON  # far more than a converged solver leaves of a row's terms
_USABLE = 1e-4  # an answer that is proved this accurate is returned, with a note
_TEST_SIZE = 40
_TEST_RTOL = 1e-10
_TEST_ERROR = 1e-4


def audit(
    context: Context,
    iterate: Iterate,
    improvement: Improvement,
    bracket: Bracket | None,
    engine: Engine,
) -> None:
    """Blame a component if the residuals are larger than rounding could make them."""
    value = iterate.value
    equation = iterate.equation
    residual, jacobian = equation.linearize(value)
    diagonal = max(largest(jacobian.diagonal()), equation.weight)
    rounding = _ROUNDING * diagonal * largest(value)
    if not largest(residual) <= rounding:
        require_sound_linear_solver(context.components)
        culprit = solver_culprit(context.components)
        fault = f"called a value converged that leaves a residual of {largest(residual):.2g}"
        remedy = "Correct it, or choose another solver or linear_solver."
    elif not improvement.switches and not largest(improvement.best.residual) <= rounding:
        culprit = context.policies.culprit("best")
        gain = largest(improvement.best.residual)
        fault = f"switched no state, yet reported a residual of {gain:.2g}"
        remedy = "It must keep a choice only where that ties with the best up to rounding."
    else:
        return
    fault += ", so the answer misses the tolerance"
    if bracket is None or not bracket.relative_to(value) <= _USABLE:
        raise culprit.error(fault, remedy)
    # The text leaves the residual out, so that many time steps give one note.
    engine.note(culprit.describe("is less exact than rtol asks; the error bound allows for it"))


def require_sound_linear_solver(components: Components) -> None:
    """Blame the linear solver if it gets an easy system wrong, in the form of its last one."""
    solver = components.linear.present
    if solver is None or components.linear.matrix is None:
        return
    solution = np.cos(np.arange(_TEST_SIZE))
    matrix, rhs = _easy_system(solution, like=components.linear.matrix)
    try:
        found = solver.factor(matrix, None).solve(rhs, _TEST_RTOL)
    except Exception:  # to give up is no wrong answer
        return
    error = largest(found - solution)
    if not error <= _TEST_ERROR:
        culprit = Culprit(components.registry, "linear solver", solver, "factor")
        raise culprit.error(
            f"misses the tolerance: it is off by {error:.2g} on a well-conditioned system",
            'Correct the solve of its factor, or use linear_solver.name = "auto".',
        )


def _easy_system(solution: Vector, like: Matrix) -> tuple[Matrix, Vector]:
    """A strictly dominant tridiagonal matrix, and the right side of this solution."""
    weights = np.ones((2, len(solution)))
    weights[0, 0] = weights[1, -1] = 0
    stencil = Stencil((-1, 1), weights, np.ones(len(solution)))
    rhs = stencil.apply(solution)
    if isinstance(like, AnyStencil):
        return stencil, rhs
    if isinstance(like, np.ndarray):
        return stencil.tocsr().toarray(), rhs
    return stencil.tocsr(), rhs
