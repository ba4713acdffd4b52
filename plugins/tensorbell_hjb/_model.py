"""The `diffusion` model: what a user states."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from attrs import asdict, field, frozen

import tensorbell as tb
from tensorbell.toolkit import Point
from tensorbell_hjb._function import Coefficient
from tensorbell_hjb._parsed import Parsed
from tensorbell_hjb._point import locate

if TYPE_CHECKING:
    from tensorbell_hjb._schemes import OD

MAX_CHOICES = 1_000_000


@frozen
class Control(tb.Options):
    """A control's `values`, or `points` evenly spaced ones `from_` one number `to` another."""

    values: Sequence[float] | None = None
    from_: float | None = None
    to: float | None = None
    points: int | None = tb.option(None, "How many values.", least=2, most=MAX_CHOICES)

    def _grid(self, name: str) -> tb.Vector:
        interval = (self.from_, self.to, self.points)
        if self.values and interval == (None, None, None):
            return np.array(self.values)
        if self.values is None and self.from_ is not None and self.to is not None and self.points:
            steps = np.arange(self.points)
            return (self.from_ * steps[::-1] + self.to * steps) / (self.points - 1)
        raise tb.InputError(
            f"model.controls.{name} needs some values, or all of from, to and points."
        )


@frozen
class Effort(tb.Options):
    """Adds the maximum over γ ≥ 0 of `gain γ - cost γ² U / 2`."""

    gain: Coefficient
    cost: Coefficient


@frozen
class PowerTerm(tb.Options):
    """Adds `coefficient U^exponent`, for an exponent below 1."""

    coefficient: Coefficient
    exponent: float | str


@frozen
class Horizon(tb.Options):
    """Time runs from 0 to `length`, when the value is `terminal`."""

    length: float = field(metadata={"above": 0})
    terminal: Coefficient = 0.0


@frozen
class Regimes(tb.Options):
    """`rates[i][j]` is the rate of switching from regime i to regime j."""

    rates: Sequence[Sequence[float]]

    def _matrix(self) -> tb.Vector:
        """The rates, with a zero diagonal."""
        if {len(row) for row in self.rates} != {len(self.rates)}:
            raise tb.InputError("model.regimes.rates must be square: a row for each regime.")
        rates = np.array(self.rates)
        diagonal = rates.diagonal().copy()
        np.fill_diagonal(rates, 0)
        is_generator = np.isclose(diagonal, -rates.sum(axis=1), rtol=1e-6, atol=0)
        wrong = np.flatnonzero((rates.min(axis=1) < 0) | ~(is_generator | (diagonal == 0)))
        if len(wrong):
            raise tb.InputError(
                f"model.regimes.rates[{wrong[0]}] is {list(self.rates[wrong[0]])}. Rates must be "
                "nonnegative, and the diagonal 0 or minus the sum of the row's rates."
            )
        return rates


@frozen(kw_only=True)
class Diffusion(tb.Options):
    """A controlled diffusion in up to three variables, with its HJB equation.

    `U_t + opt {volatility²/2 U'' + drift U' - discount_rate U + reward + extra} = 0`, where the
    extra term is `effort` or `power`. A coefficient is a number, a formula, or a vectorised
    function whose arguments are named after the variables, controls, parameters or `t`.
    """

    domain: Mapping[str, Sequence[float]] = field(metadata={"help": "Each variable's two ends."})
    boundary: Coefficient | Mapping[str, object] = field(
        metadata={"help": 'A value, { slope = ... } or "constrained"; for all sides or for each.'}
    )
    controls: Mapping[str, Control] = field(
        factory=dict, metadata={"help": "Each control's choices."}
    )
    volatility: Coefficient | Mapping[str, Coefficient] = tb.option(0.0, "By variable, if several.")
    drift: Coefficient | Mapping[str, Coefficient] = tb.option(0.0, "By variable, if several.")
    correlation: Coefficient | Mapping[str, Coefficient] = tb.option(
        0.0, 'For all pairs, or by "x,y".'
    )
    discount_rate: Coefficient = tb.option(0.0, "It may be 0, or negative in places.")
    reward: Coefficient = tb.option(0.0, "Paid for each unit of time.")
    effort: Effort | None = tb.option(None, "Adds the most of gain γ - cost γ² U / 2 over γ ≥ 0.")
    power: PowerTerm | None = tb.option(None, "Adds coefficient U^exponent.")
    sense: tb.Sense = tb.option("max", "Whether the controls maximise or minimise.")
    stopping: Coefficient | None = tb.option(None, "What stopping now is worth.")
    horizon: Horizon | None = tb.option(None, "A last time, and the value then.")
    regimes: Regimes | None = tb.option(None, "The rates of switching between regimes.")
    parameters: Mapping[str, float | Sequence[float]] = field(
        factory=dict,
        metadata={"help": "Numbers that formulas may use; a list has one for each regime."},
    )
    _parsed: Parsed = field(init=False, repr=False, eq=False)

    def __attrs_post_init__(self) -> None:
        tb.Options.__attrs_post_init__(self)
        object.__setattr__(self, "_parsed", Parsed(self))

    def __reduce__(self) -> tuple[Callable[[], Diffusion], tuple[()]]:
        given = asdict(self, recurse=False)
        del given["_parsed"]  # parsed formulas cannot be pickled
        return partial(type(self), **given), ()

    def locate(self, point: Point) -> tuple[list[float], int]:
        """The coordinates and regime of `0.5`, `(0.5, 0.2)`, `"x=0.5,regime=1"` or a mapping."""
        return locate(self._parsed, point)

    def discretization(self) -> OD:
        from tensorbell_hjb._schemes import OD

        return OD()
