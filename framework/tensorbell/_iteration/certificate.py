"""An error bound for any policy set, from a subsolution and a supersolution.

By the comparison principle, the solution lies above any vector whose Bellman residuals are all
negative, and below any whose residuals are all positive. Both are built from the computed value,
by Newton's method towards residuals whose sign is beyond the reach of rounding.
"""

from enum import IntEnum

import numpy as np
from attrs import frozen

from tensorbell._algebra.equation import Equation
from tensorbell._algebra.matrix import LinearSolve, Matrix, multiply
from tensorbell._algebra.positivity import is_m_matrix
from tensorbell._base.arrays import EPSILON, Policy, Vector, largest
from tensorbell._base.errors import LinearSolveError
from tensorbell._protocols import PolicySet

_MOST_STEPS = 60
_MARGIN = 6  # the residual to aim for, in units of its rounding error
_STEPS_BEFORE_DOUBLING = 4  # a margin that this many steps have not reached is too narrow
_LINEAR_RTOL = 1e-6


class Side(IntEnum):
    """A side of the solution, as the sign of the residuals there."""

    BELOW = -1
    ABOVE = 1


@frozen(eq=False)
class Certificate:
    """Builds sub- and supersolutions near the `value` of a `policy`."""

    policies: PolicySet
    policy: Policy
    equation: Equation
    value: Vector
    residual: Vector
    jacobian: Matrix
    linear: LinearSolve

    @classmethod
    def at(
        cls, policies: PolicySet, policy: Policy, value: Vector, linear: LinearSolve
    ) -> "Certificate":
        equation = policies.equation(policy)
        residual, jacobian = equation.linearize(value)
        return cls(policies, policy, equation, value, residual, jacobian, linear)

    @property
    def policy_side(self) -> Side:
        """The side on which any one policy's value bounds the solution."""
        return Side.BELOW if self.policies.sense == "max" else Side.ABOVE

    def distance(self, side: Side) -> Vector | None:
        """How far the solution can lie on one side of the value; None if that is not proved."""
        if not self.value.any() and not self.residual.any():
            return np.zeros_like(self.value)
        try:
            with np.errstate(all="ignore"):
                bound = self._bound(side)
        except LinearSolveError:
            return None
        if bound is None:
            return None
        return np.maximum(side * (bound - self.value), 0)

    def _bound(self, side: Side) -> Vector | None:
        """A subsolution or a supersolution.

        On the policy's side its own equation decides. On the other side every choice must pass,
        tied ones too, so there this is policy iteration.
        """
        policy = self.policy
        equation = self.equation
        jacobian = self.jacobian
        residual = self.residual
        bound = self.value
        farthest = largest(self.value) / 2 or np.inf  # a wider enclosure would say nothing
        margin = _MARGIN * rounding_error(equation, jacobian, bound)
        for step in range(1, _MOST_STEPS + 1):
            bound = bound + self.linear(jacobian, side * margin - residual, _LINEAR_RTOL)
            if not equation.is_linear:
                bound = np.maximum(bound, 0)
            if not largest(bound - self.value) <= farthest:
                return None
            if side is self.policy_side:
                residual = equation.residual(bound)
            else:
                best = self.policies.best(bound, policy)
                residual = best.residual
                if (best.policy != policy).any():
                    policy = best.policy
                    equation = self.policies.equation(policy)
                    jacobian = equation.linearize(bound)[1]
                    if equation.degree == 1 and not is_m_matrix(jacobian, self.linear):
                        return None  # a tie with an improper policy: no margin fits
            is_clear = side * residual >= rounding_error(equation, jacobian, bound)
            if side is Side.BELOW and not equation.is_linear:
                is_clear |= bound == 0  # the solution is not negative
            if is_clear.all():
                return bound
            if step % _STEPS_BEFORE_DOUBLING == 0:
                margin = 2 * margin
            # At order 2, solves and ties spread the rounding of large values to small ones.
            floor = largest(bound) if equation.degree == 1 else 0.0
            margin = np.maximum(margin, _MARGIN * rounding_error(equation, jacobian, bound, floor))
        return None


def rounding_error(
    equation: Equation, jacobian: Matrix, value: Vector, floor: float = 0.0
) -> Vector:
    """A unit in the last place of each row's absolute sum, with no value counted below `floor`."""
    size = np.maximum(np.abs(value), floor)
    diagonal = np.maximum(jacobian.diagonal(), equation.weight)
    # A Z-matrix with its signs off the diagonal reversed is twice its diagonal minus itself.
    absolute_sum = np.abs(2 * diagonal * size - multiply(jacobian, size))
    return np.asarray(EPSILON * (absolute_sum + np.abs(equation.rhs)), np.float64)
