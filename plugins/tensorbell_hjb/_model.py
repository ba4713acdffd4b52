"""The `diffusion` model: what a user states, checked and given names."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from attrs import asdict, field, frozen

import tensorbell as tb
from tensorbell.toolkit import suggest
from tensorbell_hjb._boundary import Side, read_sides
from tensorbell_hjb._function import Coefficient, Function

if TYPE_CHECKING:
    from tensorbell_hjb._schemes import OD

MAX_CHOICES = 1_000_000
_RESERVED = ("regime", "value", "stop", "effort")


@frozen
class Control(tb.Options):
    """A control's `values`, or `points` evenly spaced ones `from_` one number `to` another."""

    values: Sequence[float] | None = None
    from_: float | None = None
    to: float | None = None
    points: int | None = tb.option(None, "How many values.", least=2, most=MAX_CHOICES)

    def grid(self, key: str) -> tb.Vector:
        interval = (self.from_, self.to, self.points)
        if self.values and interval == (None, None, None):
            return np.array(self.values)
        if self.values is None and self.from_ is not None and self.to is not None and self.points:
            steps = np.arange(self.points)
            return (self.from_ * steps[::-1] + self.to * steps) / (self.points - 1)
        raise tb.InputError(f"{key} needs either some values, or all of from, to and points.")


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

    def matrix(self) -> tb.Vector:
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


@frozen(kw_only=True, slots=False)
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

    def __attrs_post_init__(self) -> None:
        tb.Options.__attrs_post_init__(self)
        self._check_names()
        if self.effort and self.power:
            raise tb.InputError(
                "model.effort and model.power are both given, but effort is itself a power with "
                "exponent -1. Keep one of them."
            )
        _ = self.choices, self.rates, self.functions, self.sides, self.exponent  # each checks itself

    def __getstate__(self) -> dict[str, object]:
        return asdict(self, recurse=False)  # without the parsed formulas, which cannot be pickled

    def discretization(self) -> OD:
        from tensorbell_hjb._schemes import OD

        return OD()

    @cached_property
    def choices(self) -> dict[str, tb.Vector]:
        """The values of each control."""
        return {name: c.grid(f"model.controls.{name}") for name, c in self.controls.items()}

    @cached_property
    def rates(self) -> tb.Vector:
        """The rates between regimes; without regimes there is one."""
        rates = self.regimes.matrix() if self.regimes else np.zeros((1, 1))
        for name, value in self.parameters.items():
            if not isinstance(value, float | int) and (
                not self.regimes or len(value) != len(rates)
            ):
                raise tb.InputError(
                    f"parameters.{name} is a list of {len(value)}, but a list needs model.regimes, "
                    "and one value for each regime."
                )
        return rates

    @cached_property
    def exponent(self) -> float | None:
        """That of the power; effort amounts to -1."""
        if self.power is None:
            return -1.0 if self.effort else None
        numbers = {k: v for k, v in self.parameters.items() if isinstance(v, float)}
        exponent = float(
            Function.of(self.power.exponent, "model.power.exponent", set(numbers))(numbers)
        )
        if not -np.inf < exponent < 1:
            raise tb.InputError(f"model.power.exponent is {exponent:g}. It must be below 1.")
        whole = round(exponent)
        return float(whole) if whole < 1 and abs(exponent - whole) < 1e-14 else exponent

    @cached_property
    def functions(self) -> dict[str, Function]:
        """Every coefficient by its key, such as `reward`, `drift.x` or `correlation.x,y`."""
        free, variables = self._state_names, list(self.domain)
        known = free | set(self.controls)
        found: dict[str, Function] = {}
        for key in ("volatility", "drift"):
            given = getattr(self, key)
            if len(variables) > 1 and not isinstance(given, Mapping) and given != 0:
                example = ", ".join(f"{name} = ..." for name in variables)
                raise tb.InputError(f"model.{key} must be a table by variable: {{ {example} }}.")
            found |= _by_name(given, key, {name: name for name in variables}, known)
        pairs = {
            spelling: f"{x},{y}"
            for k, x in enumerate(variables)
            for y in variables[k + 1 :]
            for spelling in (f"{x},{y}", f"{y},{x}")
        }
        if not pairs and self.correlation != 0:
            raise tb.InputError("model.correlation needs two or three variables in model.domain.")
        found |= _by_name(self.correlation, "correlation", pairs, known)
        plain = {
            "discount_rate": (self.discount_rate, known),
            "reward": (self.reward, known),
            "effort.gain": (self.effort and self.effort.gain, known),
            "effort.cost": (self.effort and self.effort.cost, known),
            "power.coefficient": (self.power and self.power.coefficient, known),
            "stopping": (self.stopping, free),
            "horizon.terminal": (self.horizon and self.horizon.terminal, free),
        }
        return found | {
            key: Function.of(given, f"model.{key}", names)
            for key, (given, names) in plain.items()
            if given is not None
        }

    @cached_property
    def sides(self) -> list[Side]:
        """The condition at each end of each variable."""
        return read_sides(self.boundary, list(self.domain), self._state_names)

    @cached_property
    def moves(self) -> bool:
        """Whether the equation changes with time."""
        functions = [f for key, f in self.functions.items() if key != "horizon.terminal"]
        functions += [side.function for side in self.sides]
        return self.horizon is not None and any("t" in f.names for f in functions)

    @property
    def _state_names(self) -> set[str]:
        return {*self.domain, *self.parameters, *(["t"] if self.horizon else [])}

    def _check_names(self) -> None:
        if not 1 <= len(self.domain) <= 3:
            raise tb.InputError("model.domain needs one to three variables, as in { x = [0, 1] }.")
        for name, ends in self.domain.items():
            if len(ends) != 2 or not ends[0] < ends[1]:
                raise tb.InputError(f"model.domain.{name} is {list(ends)}. Give [lower, upper].")
        names = [*self.domain, *self.controls, *self.parameters, *(["t"] if self.horizon else [])]
        for name in names:
            if names.count(name) > 1 or (name in _RESERVED and name not in self.parameters):
                raise tb.InputError(
                    f"The name {name!r} is taken. Variables, controls and parameters need names "
                    f"of their own, other than {', '.join(_RESERVED)} and, with a horizon, t."
                )
            if not name.isidentifier():
                raise tb.InputError(
                    f"{name!r} cannot stand in a formula. Use letters, digits and _."
                )


def _by_name(
    given: object, key: str, spellings: Mapping[str, str], known: set[str]
) -> dict[str, Function]:
    """A function for each variable or pair: the one that is given for all, or its own, or 0."""
    table = given if isinstance(given, Mapping) else {}
    shared = Function.of(0.0 if table is given else given, f"model.{key}", known)
    found = {f"{key}.{name}": shared for name in spellings.values()}
    for written, coefficient in table.items():
        name = spellings.get(written.replace(" ", ""))
        if name is None or found[f"{key}.{name}"] is not shared:
            hint = "It is given twice." if name else suggest(written, spellings)
            raise tb.InputError(f"Unknown key model.{key}.{written}. {hint}")
        found[f"{key}.{name}"] = Function.of(coefficient, f"model.{key}.{written}", known)
    return found
