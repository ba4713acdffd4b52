"""Methods in time: implicit formulas for the time derivative, and the runs that use them.

Time runs backwards, so the known values are the later ones. To add a method, describe its runs as
a `Stepping`, enter it in `STEPPINGS`, and add its name to the option `GridScheme.stepping`.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, Protocol

from attrs import frozen

import tensorbell as tb
from tensorbell.toolkit import largest, least
from tensorbell_hjb._model.parsing import ParsedModel
from tensorbell_hjb._schemes.stationary.time_derivative import TimeDerivative
from tensorbell_hjb._schemes.time_stepping.time_grid import Period, periods

_SMOOTH = 0.35  # the most that one step's change may differ from the last, for BDF2 to follow
_NOT_MONOTONE = (
    "BDF2 is not monotone, so its error bound is not proved, and the value can overshoot. "
    'The default, discretization.stepping = "extrapolated", has a proved bound.'
)


class TimeStepper(Protocol):
    """One run's formula for the time derivative. It may remember earlier steps."""

    def derivative(self, later: tb.Vector, step: float) -> TimeDerivative:
        """The formula for the next step, which goes back by `step` from the value `later`."""

    def accept(self, later: tb.Vector, value: tb.Vector) -> None:
        """Take note that the step from `later` gave `value`."""


class ImplicitEuler:
    """Of first order, and monotone."""

    def derivative(self, later: tb.Vector, step: float) -> TimeDerivative:
        rate = 1 / step
        return TimeDerivative(rate, rate * later)

    def accept(self, later: tb.Vector, value: tb.Vector) -> None:
        """A one-step method has nothing to remember."""


class BDF2:
    """The backward differentiation formula of second order, for steps that do not grow.

    It carries part of each step's change into the next, which after a jump is an error that no
    refinement removes. So steps are implicit Euler until the changes are smooth: at the start,
    and again after any jump. A fixed number of such steps keeps the second order.
    """

    def __init__(self, *, must_stay_positive: bool) -> None:
        self._must_stay_positive = must_stay_positive
        self._fallback = ImplicitEuler()
        self._change: tb.Vector | None = None
        self._is_smooth = False
        self._step = 0.0

    def derivative(self, later: tb.Vector, step: float) -> TimeDerivative:
        last_step = self._step
        self._step = step
        if self._change is None or not self._is_smooth:
            return self._fallback.derivative(later, step)
        ratio = step / last_step
        carried = ratio**2 / (1 + 2 * ratio)
        extrapolated = later + carried * self._change
        if self._must_stay_positive and least(extrapolated) < 0:
            return self._fallback.derivative(later, step)
        rate = (1 + 2 * ratio) / (1 + ratio) / step
        return TimeDerivative(rate, rate * extrapolated, carried)

    def accept(self, later: tb.Vector, value: tb.Vector) -> None:
        change = value - later
        if self._change is not None:
            self._is_smooth = largest(change - self._change) <= _SMOOTH * largest(change)
        self._change = change


@frozen(eq=False)
class Run:
    """One pass from the horizon back to 0. The answer is the sum of the runs, each times `weight`.

    `stepper` makes the formula, afresh for each period: no step looks back across a date.
    """

    weight: float
    periods: list[Period]
    stepper: Callable[[], TimeStepper]

    @property
    def size(self) -> int:
        """The number of steps."""
        return sum(period.size for period in self.periods)


class Stepping(NamedTuple):
    """A method in time: its runs, the finest last, and what the user must know about it."""

    runs: list[Run]
    caveat: str = ""


def _extrapolated(model: ParsedModel, length: float, steps: int) -> Stepping:
    """Richardson's extrapolation of two runs of implicit Euler.

    A free boundary leaves the horizon as the square root of time, which graded steps follow.
    """
    coarse_steps = (steps + 1) // 2
    lay_out = partial(periods, length, model.dates(), coarse_steps, is_graded=model.has_obstacle)
    return Stepping([Run(-1, lay_out(), ImplicitEuler), Run(2, lay_out(parts=2), ImplicitEuler)])


def _euler(model: ParsedModel, length: float, steps: int) -> Stepping:
    return Stepping([Run(1, periods(length, model.dates(), steps), ImplicitEuler)])


def _bdf2(model: ParsedModel, length: float, steps: int) -> Stepping:
    stepper = partial(BDF2, must_stay_positive=model.exponent is not None)
    return Stepping([Run(1, periods(length, model.dates(), steps), stepper)], _NOT_MONOTONE)


STEPPINGS: dict[str, Callable[[ParsedModel, float, int], Stepping]] = {
    "extrapolated": _extrapolated,
    "bdf2": _bdf2,
    "euler": _euler,
}
"""For each value of the option `stepping`, its method for a model, a horizon and `steps`."""
