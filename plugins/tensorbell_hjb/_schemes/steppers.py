"""Time steppers: implicit formulas for the time derivative.

Time runs backwards, so the known values are the later ones. To add a stepper, implement
`TimeStepper`, enter it in `STEPPERS`, and add its name to the option `GridScheme.stepping`.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, Protocol

import tensorbell as tb
from tensorbell.toolkit import largest, least
from tensorbell_hjb._model.parsing import ParsedModel

_SMOOTH = 0.35  # the most that one step's change may differ from the last, for BDF2 to follow


class TimeDerivative(NamedTuple):
    """`-U_t` at the unknown value u, as `rate u - history`; the history term is known."""

    rate: float
    history: tb.Vector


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
    """The backward differentiation formula of second order, for even steps.

    It carries part of each step's change into the next, which after a jump is an error that no
    refinement removes. So steps are implicit Euler until the changes are smooth: at the start,
    and again after any jump. A fixed number of such steps keeps the second order.
    """

    def __init__(self, *, must_stay_positive: bool) -> None:
        self._must_stay_positive = must_stay_positive
        self._fallback = ImplicitEuler()
        self._change: tb.Vector | None = None
        self._is_smooth = False

    def derivative(self, later: tb.Vector, step: float) -> TimeDerivative:
        if self._change is None or not self._is_smooth:
            return self._fallback.derivative(later, step)
        extrapolated = later + self._change / 3
        if self._must_stay_positive and least(extrapolated) < 0:
            return self._fallback.derivative(later, step)
        rate = 1.5 / step
        return TimeDerivative(rate, rate * extrapolated)

    def accept(self, later: tb.Vector, value: tb.Vector) -> None:
        change = value - later
        if self._change is not None:
            self._is_smooth = largest(change - self._change) <= _SMOOTH * largest(change)
        self._change = change


STEPPERS: dict[str, Callable[[ParsedModel], TimeStepper]] = {
    "bdf2": lambda model: BDF2(must_stay_positive=model.exponent is not None),
    "euler": lambda model: ImplicitEuler(),
}
"""For each value of the option `stepping`, how to make a stepper for one run of a model."""
