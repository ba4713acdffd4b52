"""An error bound for any policy set, from a subsolution and a supersolution."""

import numpy as np

from tensorbell._arrays import EPSILON, Policy, Vector, largest
from tensorbell._errors import LinearSolveError
from tensorbell._matrix import Matrix, multiply
from tensorbell._protocols import LinearSolve, PolicySet
from tensorbell._solution import Bracket

_ROUNDS = 30


def certify(
    policies: PolicySet, policy: Policy, value: Vector, linear: LinearSolve, known: Bracket | None
) -> Bracket | None:
    """The narrower of `known` and a bracket that is checked against the equations themselves.

    Newton's method moves `value` until every residual is clearly negative, and again until
    every residual is clearly positive. By comparison, the solution lies between the two.
    """
    equation = policies.equation(policy)
    residual, jacobian = equation.linearise(value)
    if not value.any() and not residual.any():
        return Bracket(0.0, 0.0)
    distances = []
    for sign in (-1, 1):
        # On one side a single policy's equation bounds the solution; the other needs them all.
        compete = (sign > 0) == (policies.sense == "max")
        trial, chosen, matrix, gap = value, policy, jacobian, residual
        margin = 4 * _rounding(matrix, trial, equation.rhs)
        for attempt in range(_ROUNDS):
            try:
                trial = trial + linear(matrix, sign * (margin + np.abs(gap)), 1e-6)
            except LinearSolveError:
                return known
            if not equation.is_linear:
                trial = np.maximum(trial, 0)
            if compete:
                best = policies.best(trial, chosen)
                gap = best.residual
                if (best.policy != chosen).any():
                    chosen = best.policy
                    matrix = policies.equation(chosen).linearise(trial)[1]
            else:
                gap = equation.residual(trial)
            rounding = _rounding(matrix, trial, equation.rhs)
            at_zero = (trial == 0) & (sign < 0 and not equation.is_linear)
            if ((sign * gap >= rounding) | at_zero).all():
                break
            gap = np.where(sign * gap > 0, 0, gap)
            margin = 4 * rounding * 2 ** (attempt // 3)
        else:
            return known
        distances.append(np.maximum(sign * (trial - value), 0))
    found = Bracket(distances[0], distances[1], sharp=True)
    return known if known is not None and known.width < found.width else found


def _rounding(jacobian: Matrix, value: Vector, rhs: Vector) -> Vector:
    """A few units in the last place of each row's absolute sum."""
    size = np.abs(value)
    if not size.all():  # rows that are exactly 0 still need a margin above their neighbours' noise
        size = size + EPSILON * largest(size)
    absolute = np.abs(2 * jacobian.diagonal() * size - multiply(jacobian, size))
    return np.asarray(EPSILON * (absolute + np.abs(rhs)), np.float64)
