"""An error bound for any policy set, from a subsolution and a supersolution."""

from contextlib import suppress

import numpy as np

from tensorbell._algebra.equation import Equation
from tensorbell._algebra.matrix import LinearSolve, Matrix, multiply
from tensorbell._algebra.positivity import is_m_matrix
from tensorbell._base.arrays import EPSILON, Policy, Vector, largest
from tensorbell._base.errors import ConvergenceError, LinearSolveError
from tensorbell._protocols import PolicySet
from tensorbell._protocols.solution import Bracket

_LOST_TO_ROUNDING = (
    "Rounding hides the answer: the equations are nearly singular, as when the process takes "
    "astronomically long to end. Add a small discount or a horizon, or use a coarser grid."
)
_ROUNDS = 60


def certify(
    policies: PolicySet, policy: Policy, value: Vector, linear: LinearSolve, known: Bracket | None
) -> Bracket | None:
    """The narrower of `known` and a bracket that is checked against the equations themselves.

    By comparison, the solution lies between a vector whose residuals are all clearly negative
    and one whose residuals are all clearly positive. Where not even the policy's own equation
    holds the value to four digits, rounding may have made it anything: that is an error.
    """
    equation = policies.equation(policy)
    residual, jacobian = equation.linearize(value)
    if not value.any() and not residual.any():
        return Bracket(0.0, 0.0)
    own, distances = -1 if policies.sense == "max" else 1, {}
    for sign in (own, -own):
        with suppress(LinearSolveError), np.errstate(all="ignore"):
            moved = _push(policies, policy, equation, value, residual, jacobian, sign, linear)
            if moved is not None:
                distances[sign] = np.maximum(sign * (moved - value), 0)
        if sign not in distances:
            if known is not None and known.relative_to(value) < 1:
                return known
            if own not in distances or largest(distances[own]) > 1e-4 * largest(value) > 0:
                raise ConvergenceError(_LOST_TO_ROUNDING)
            return None
    found = Bracket(distances[-1], distances[1], sharp=True)
    return known if known is not None and known.width < found.width else found


def _push(
    policies: PolicySet,
    policy: Policy,
    equation: Equation,
    value: Vector,
    residual: Vector,
    jacobian: Matrix,
    sign: int,
    linear: LinearSolve,
) -> Vector | None:
    """Newton's method towards residuals of `sign` times a margin, until their sign is beyond doubt.

    On one side a single policy's equation bounds the solution. On the other every choice must
    pass, tied ones too, so there it is policy iteration.
    """
    competes = (sign > 0) == (policies.sense == "max")
    start, margin = value, 6 * _rounding(equation, jacobian, value, 0)
    for attempt in range(_ROUNDS):
        value = value + linear(jacobian, sign * margin - residual, 1e-6)
        if not equation.is_linear:
            value = np.maximum(value, 0)
        if not largest(value - start) <= (largest(start) / 2 or np.inf):
            return None  # so wide a bound would say nothing
        if competes:
            best = policies.best(value, policy)
            residual = best.residual
            if (best.policy != policy).any():
                policy, equation = best.policy, policies.equation(best.policy)
                jacobian = equation.linearize(value)[1]
                if equation.degree == 1 and not is_m_matrix(jacobian, linear):
                    return None  # a tie with a policy that never ends: no margin fits
        else:
            residual = equation.residual(value)
        rounding = _rounding(equation, jacobian, value, 0)
        is_at_zero = (value == 0) & (sign < 0 and not equation.is_linear)
        if ((sign * residual >= rounding) | is_at_zero).all():
            return value
        # At order 2, solves and ties spread the rounding of large values to small ones.
        rounding = _rounding(equation, jacobian, value, largest(value) * (equation.degree == 1))
        margin = np.maximum(margin * (2 if attempt % 4 == 3 else 1), 6 * rounding)
    return None


def _rounding(equation: Equation, jacobian: Matrix, value: Vector, floor: float) -> Vector:
    """A unit in the last place of each row's absolute sum, with no value counted below `floor`."""
    size = np.maximum(np.abs(value), floor)
    diagonal = np.maximum(jacobian.diagonal(), equation.weight)
    absolute = np.abs(2 * diagonal * size - multiply(jacobian, size))
    return np.asarray(EPSILON * (absolute + np.abs(equation.rhs)), np.float64)
