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
from tensorbell._algebra.m_tensors.positivity import is_m_matrix
from tensorbell._algebra.matrix import LinearSolve, Matrix
from tensorbell._algebra.rounding import UNDERFLOW, diagonal_of, rounding_error
from tensorbell._algebra.units import in_units_of
from tensorbell._base.arrays import EPSILON, Mask, Policy, Vector, largest
from tensorbell._base.errors import LinearSolveError
from tensorbell._protocols import PolicySet

_MOST_STEPS = 100
_MARGIN = 6.0  # the residual to aim for, in units of its rounding error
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


class _Check(NamedTuple):
    """Each row's residual at a trial bound, beside its rounding error."""

    signed_residual: Vector
    """Positive where the residual has the sign that the side needs."""
    rounding: Vector
    negligible: Vector
    """A residual this small cannot move a double."""
    diagonal: Vector
    is_proved: Mask

    @classmethod
    def of(cls, side: Side, rows: _Rows, bound: Vector, residual: Vector) -> _Check:
        signed_residual = side * residual
        rounding = rows.rounding(bound)
        negligible = EPSILON * UNDERFLOW * rows.diagonal
        is_proved = signed_residual >= rounding - negligible
        if side is Side.BELOW and not rows.equation.is_linear:
            is_proved |= bound == 0  # the solution is not negative
        return cls(signed_residual, rounding, negligible, rows.diagonal, is_proved)


class _Margins:
    """The signed residuals to aim for. Once progress stagnates, those of failing rows widen."""

    def __init__(self, size: int) -> None:
        self._multiples = np.full(size, _MARGIN)
        self._least_miss = np.inf
        self._stagnant_steps = 0

    @property
    def has_stagnated(self) -> bool:
        return self._stagnant_steps >= _PATIENCE

    def is_loose(self, check: _Check) -> bool:
        """Whether some row is so far beyond its margin that another step would narrow the bound."""
        widest = _LOOSE * self._multiples * check.rounding + check.negligible
        return bool((check.signed_residual > widest).any())

    def shortfall(self, check: _Check) -> Vector:
        """How far each residual is from its margin.

        As in refinement, rows that are near enough count as 0, which leaves out their errors too.
        """
        margin = self._multiples * check.rounding
        distance = np.abs(margin - check.signed_residual)
        is_off_target = ~check.is_proved | (distance > margin / 2 + check.negligible)
        miss = largest(np.where(is_off_target, distance, 0) / check.diagonal)
        if not miss < self._least_miss / 2:
            self._stagnant_steps += 1
            if self.has_stagnated:
                must_widen = ~check.is_proved & (margin > 0)
                growth = 2 * np.fmax(1, -check.signed_residual / margin)
                self._multiples[must_widen] *= growth[must_widen]
                margin = self._multiples * check.rounding
        self._least_miss = min(self._least_miss, miss)
        return np.where(is_off_target, margin - check.signed_residual, 0)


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
        cls,
        policies: PolicySet,
        policy: Policy,
        equation: Equation,
        value: Vector,
        linear: LinearSolve,
    ) -> Certificate:
        """The certificate at the `value` of `policy`, whose `equation` is given."""
        rows, residual = _linearize(policy, equation, value)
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
        proved = None
        farthest = largest(self.value) / 2 or np.inf  # a wider enclosure would say nothing
        margins = _Margins(len(bound))
        correction = side * _MARGIN * rows.rounding(bound) - self.residual
        for _ in range(_MOST_STEPS):
            bound = self._corrected(rows, bound, correction, keeps_zeros=not margins.has_stagnated)
            if not largest(bound - self.value) <= farthest:
                break
            deciding = self._deciding_rows(side, rows, bound)
            if deciding is None:
                break
            rows, residual = deciding
            check = _Check.of(side, rows, bound, residual)
            if check.is_proved.all():
                proved = bound
                if margins.has_stagnated or not margins.is_loose(check):
                    break
            correction = side * margins.shortfall(check)
        return proved

    def _deciding_rows(self, side: Side, rows: _Rows, bound: Vector) -> tuple[_Rows, Vector] | None:
        """The rows that are hardest to satisfy at `bound`, and their residuals.

        None if they are those of an improper policy, for which no margin fits.
        """
        if side is self.policy_side:
            return rows, rows.equation.residual(bound)
        greedy = self.policies.best(bound, rows.policy)
        if (greedy.policy != rows.policy).any():
            rows, _ = _linearize(greedy.policy, self.policies.equation(greedy.policy), bound)
            if rows.equation.degree == 1 and not is_m_matrix(rows.jacobian, self.linear):
                return None
        return rows, greedy.residual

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


def _linearize(policy: Policy, equation: Equation, value: Vector) -> tuple[_Rows, Vector]:
    residual, jacobian = equation.linearize(value)
    return _Rows(policy, equation, jacobian, diagonal_of(equation, jacobian)), residual
