"""Enclosures of the exact solution."""

from __future__ import annotations

import math

import numpy as np
from attrs import frozen

from tensorbell._algebra.rounding import UNDERFLOW
from tensorbell._base.arrays import Vector, largest, least

_LARGEST_EXPONENT = 100  # keeps exp finite; an enclosure this wide is useless anyway


@frozen(eq=False)
class Bracket:
    """An enclosure of the discrete solution: `value - below <= solution <= value + above`.

    Parameters
    ----------
    below, above : float or Vector
        The distances from the value to a subsolution and to a supersolution: one for all states,
        or one for each.
    sharp : bool, optional
        Whether the engine's general bound, which costs linear solves, would be no narrower.
    scale : float or Vector, optional
        What a state's error is measured against, where that is more than its absolute value. Where
        rewards of both signs cancel, it is at most the policy's value with absolute rewards.
    """

    below: Vector | float
    above: Vector | float
    sharp: bool = False
    scale: Vector | float = 0.0

    @classmethod
    def by_shifting(cls, residual: Vector, rounding: float, slack: float) -> Bracket:
        """Enclose the solution between the value minus one constant and the value plus another.

        Parameters
        ----------
        residual : Vector
            The Bellman residual at the value.
        rounding : float
            A bound on the rounding error in each residual.
        slack : float
            A positive lower bound on every row sum: adding a constant to the value raises each
            residual by at least `slack` times that constant.

        Returns
        -------
        Bracket
            The enclosure, which is the same in every state.
        """
        lowest = least(residual) - rounding
        highest = residual.item(residual.argmax()) + rounding
        return cls(max(highest, 0.0) / slack, max(-lowest, 0.0) / slack)

    @classmethod
    def by_scaling(
        cls, value: Vector | float, low: float, high: float, degree: float
    ) -> Bracket | None:
        """Enclose the solution between two multiples of a positive value.

        Parameters
        ----------
        value : Vector or float
            The value, or an upper bound on it.
        low, high : float
            Bounds on the residuals as fractions of the right side b.
        degree : float
            The degree of the tensor, less the highest one among b and the lower-order terms.

        Returns
        -------
        Bracket or None
            None if the residuals are too large for an enclosure.
        """
        if not -1 < low <= high < math.inf:
            return None
        log_shrinkage = -math.log1p(max(high, 0)) / degree
        log_growth = min(-math.log1p(min(low, 0)) / degree, _LARGEST_EXPONENT)
        return cls(-math.expm1(log_shrinkage) * value, math.expm1(log_growth) * value)

    @property
    def width(self) -> float:
        """The largest absolute error that the enclosure allows."""
        return max(largest(self.below), largest(self.above))

    def relative_to(self, value: Vector) -> float:
        """The bound on the relative error in the infinity norm.

        Parameters
        ----------
        value : Vector
            The value that is enclosed.

        Returns
        -------
        float
            The largest error over the largest absolute value.
        """
        width = self.width
        scale = largest(value)
        if scale:
            return width / scale
        return math.inf if width else 0.0

    def meets(self, value: Vector, rtol: float) -> bool:
        """Whether the relative error is within a tolerance in every state.

        Parameters
        ----------
        value : Vector
            The value that is enclosed.
        rtol : float
            The tolerance, relative to each state's own scale.
        """
        # Where the values are all of one size, the largest error settles it.
        smallest = least(value)
        if smallest < 0:
            smallest = -value.item(value.argmax())
        if self.width <= rtol * smallest:
            return True
        error = np.maximum(self.below, self.above)
        allowed = np.maximum(np.abs(value), self.scale)
        allowed *= max(rtol, UNDERFLOW)  # never 0, since an infinite value meets any rtol
        is_met = error <= np.maximum(allowed, 2 * UNDERFLOW)
        return bool(np.count_nonzero(is_met) == is_met.size)

    def relative_errors(self, value: Vector) -> Vector:
        """The bound on each state's error, over that state's own scale.

        Parameters
        ----------
        value : Vector
            The value that is enclosed.

        Returns
        -------
        Vector
            Shaped as `value`. It is 0 where the value is infinite, and where the error is too
            small for a double to tell.
        """
        error = np.maximum(self.below, self.above)
        scale = np.maximum(np.abs(value), self.scale)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            return np.where((error <= 2 * UNDERFLOW) | np.isinf(scale), 0.0, error / scale)
