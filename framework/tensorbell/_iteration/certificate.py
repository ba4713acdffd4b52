"""An error bound for any policy set, from a subsolution and a supersolution.

By the comparison principle, the solution lies above any vector whose Bellman residuals are all
negative, and below any whose residuals are all positive. Both are built from the computed value,
by Newton's method towards residuals whose sign is just beyond the reach of rounding. Each row aims
at a margin of its own, so the enclosure of a small value is small too.
"""

from __future__ import annotations

from enum import IntEnum
from typing import NamedTuple

import numpy as np
from attrs import frozen

from tensorbell._algebra.equation import Equation
from tensorbell._algebra.matrix import LinearSolve, Matrix
from tensorbell._algebra.positivity import is_m_matrix
from tensorbell._algebra.rounding import UNDERFLOW, diagonal_of, rounding_error
from tensorbell._algebra.units import in_units_of
from tensorbell._base.arrays import EPSILON, Policy, Vector, largest
from tensorbell._base.errors import LinearSolveError
from tensorbell._protocols import PolicySet

_MOST_STEPS = 100
_MARGIN = 6  # the residual to aim for, in units of its rounding error
_LOOSE = 4  # a residual of this many margins is worth another step
_PATIENCE = 4  # after this many steps without progress, the margins are too narrow
_LINEAR_RTOL = 1e-6


class Side(IntEnum):
    """A side of the solution, as the sign of the residuals there."""

    BELOW = -1
    ABOVE = 1


class _Rows(NamedTuple):
    """One policy's equation, linearised."""

    policy: Policy
    equation: Equation
    jacobian: Matrix
    diagonal: Vector

    def rounding(self, value: Vector) -> Vector:
        return rounding_error(self.equation, self.jacobian, self.diagonal, value)


@frozen(eq=False)
class Certificate:
    """Builds sub- and supersolutions near the `value` of a policy."""

    policies: PolicySet
    rows: _Rows
    value: Vector
    residual: Vector
    linear: LinearSolve

    @classmethod
    def at(
        cls, policies: PolicySet, policy: Policy, value: Vector, linear: LinearSolve
    ) -> Certificate:
        rows, residual = _linearize(policies, policy, value)
        if rows.equation.degree > 1:
            linear = in_units_of(value, linear)
        if rows.equation.degree == 1 and not rows.equation.is_linear:
            # Under a power, an error beyond a small value's own size is never recovered from.
            smallest = value.min(where=value > 0, initial=np.inf)
            linear = in_units_of(np.maximum(value, smallest), linear)
        return cls(policies, rows, value, residual, linear)

    @property
    def policy_side(self) -> Side:
        """The side on which any one policy's value bounds the solution."""
        return Side.BELOW if self.policies.sense == "max" else Side.ABOVE

    def distance(self, side: Side) -> Vector | None:
        """How far the solution can lie on one side of the value; None if that is not proved."""
        if not self.value.any() and not self.residual.any():
            return np.zeros_like(self.value)
        if self._has_underflowed():
            return None
        try:
            with np.errstate(all="ignore"):
                bound = self._bound(side)
        except LinearSolveError:
            return None
        if bound is None:
            return None
        distance: Vector = np.maximum(side * (bound - self.value), 0)
        if ((self.value != 0) & (np.abs(self.value) < UNDERFLOW / EPSILON)).any():
            distance += UNDERFLOW  # for the residuals that were too small to judge
        return distance

    def _has_underflowed(self) -> bool:
        """Whether a positive value's power is too small for its residual to prove anything."""
        degree = self.rows.equation.degree
        if degree == 1:  # the value is then as small as its power, and as good as 0
            return False
        smallest = np.minimum(self.value**degree, self.rows.diagonal * self.value)
        return bool(((self.value > 0) & (smallest < UNDERFLOW)).any())

    def _bound(self, side: Side) -> Vector | None:
        """A subsolution or a supersolution.

        On the policy's side its own equation decides. On the other side every choice must pass,
        tied ones too, so there this is policy iteration.
        """
        rows = self.rows
        bound = self.value
        residual = self.residual
        proved = None
        farthest = largest(self.value) / 2 or np.inf  # a wider enclosure would say nothing
        widening = np.ones_like(bound)
        correction = side * _MARGIN * rows.rounding(bound) - residual
        least_miss = np.inf
        idle_steps = 0
        for _ in range(_MOST_STEPS):
            bound = self._corrected(rows, bound, correction, keeps_zeros=idle_steps < _PATIENCE)
            if not largest(bound - self.value) <= farthest:
                break
            if side is self.policy_side:
                residual = rows.equation.residual(bound)
            else:
                best = self.policies.best(bound, rows.policy)
                residual = best.residual
                if (best.policy != rows.policy).any():
                    rows = _linearize(self.policies, best.policy, bound)[0]
                    if rows.equation.degree == 1 and not is_m_matrix(rows.jacobian, self.linear):
                        break  # a tie with an improper policy: no margin fits
            clearance = side * residual
            rounding = rows.rounding(bound)
            negligible = EPSILON * UNDERFLOW * rows.diagonal
            is_clear = clearance >= rounding - negligible
            if side is Side.BELOW and not rows.equation.is_linear:
                is_clear |= bound == 0  # the solution is not negative
            margin = widening * _MARGIN * rounding
            is_loose = clearance > _LOOSE * margin + negligible
            if is_clear.all():
                proved = bound
                if idle_steps >= _PATIENCE or not is_loose.any():
                    break
            # As in refinement, rows that have arrived are left out, and their errors with them.
            is_astray = ~is_clear | (np.abs(clearance - margin) > margin / 2 + negligible)
            miss = largest(np.where(is_astray, clearance - margin, 0) / rows.diagonal)
            if not miss < least_miss / 2:
                idle_steps += 1
                if idle_steps >= _PATIENCE:
                    factor = np.where(is_clear, 1, 2 * np.fmax(1, -clearance / margin))
                    factor[margin == 0] = 1
                    widening *= factor
                    margin *= factor
            least_miss = min(least_miss, miss)
            correction = np.where(is_astray, side * margin - residual, 0)
        return proved

    def _corrected(
        self, rows: _Rows, bound: Vector, correction: Vector, *, keeps_zeros: bool
    ) -> Vector:
        """The bound after a Newton step that changes its residuals by `correction`."""
        step = self.linear(rows.jacobian, correction, _LINEAR_RTOL)
        if keeps_zeros:  # most zeros are exact, and the solver's errors would blur them
            step = np.where((bound == 0) & (correction == 0), 0, step)
        if rows.equation.is_linear:
            return bound + step
        return np.maximum(bound + step, 0)


def _linearize(policies: PolicySet, policy: Policy, value: Vector) -> tuple[_Rows, Vector]:
    equation = policies.equation(policy)
    residual, jacobian = equation.linearize(value)
    return _Rows(policy, equation, jacobian, diagonal_of(equation, jacobian)), residual
