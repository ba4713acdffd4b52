"""What a run through time passes from step to step, and how others follow it."""

from __future__ import annotations

from typing import NamedTuple, Protocol

import tensorbell as tb
from tensorbell.toolkit import Mask
from tensorbell_hjb._generator.interventions.instant import Round
from tensorbell_hjb._generator.products import GridProduct
from tensorbell_hjb._schemes.stationary.time_derivative import TimeDerivative
from tensorbell_hjb._schemes.time_stepping.time_grid import TimeStep


class Level(NamedTuple):
    """The value at one time, which nobody may modify.

    Attributes
    ----------
    policy
        That of the last step; None at the horizon.
    error
        A bound on the distance from the exact solution of the steps so far; it may be infinite.
    infinite
        Where the value is infinite, if anywhere. `value` is 0 there.
    rounds
        Just before a date: the interventions that it holds, in the order in which they happen.
    """

    time: float
    value: tb.Vector
    policy: tb.Policy | None
    error: float
    infinite: Mask | None = None
    rounds: tuple[Round, ...] = ()


class Taken(NamedTuple):
    """A solved step. Its equation is `nested.with_derivative(product, derivative)`."""

    step: TimeStep
    product: GridProduct
    derivative: TimeDerivative
    later: Level
    earlier: Level


class Observer(Protocol):
    """Follows one run, from the horizon back to 0."""

    def stepped(self, taken: Taken) -> None:
        """See a step."""

    def crossed(self, after: Level, before: Level) -> None:
        """See a date: the value just after it, and what `cross_date` made of that."""
