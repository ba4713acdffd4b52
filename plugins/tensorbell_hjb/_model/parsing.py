"""Checking a model's names, and making its coefficients ready to evaluate."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import suggest
from tensorbell_hjb._model.boundary import read_sides
from tensorbell_hjb._model.controls import read_controls
from tensorbell_hjb._model.criterion import require_endless
from tensorbell_hjb._model.dates import implied_dates, is_among, merged_dates
from tensorbell_hjb._model.events import ParsedEvent, read_events, value_name
from tensorbell_hjb._model.function import EXPONENT_KEY, VALUE, Function
from tensorbell_hjb._model.interventions import Intervention, read_interventions
from tensorbell_hjb._model.jumps import read_jumps
from tensorbell_hjb._model.options import switching_rates
from tensorbell_hjb._model.statement import Statement

_RESERVED = ("regime", "value", "stop", "stopped", "effort")
_MAX_VARIABLES = 3
_EFFORT_EXPONENT = -1.0  # at its best, effort adds gain² / (2 cost U)
_EXPONENT_ROUNDING = 1e-14  # a formula that lands this near to an integer means that integer


class ParsedModel:
    """What the schemes and the simulation read of a model.

    Attributes
    ----------
    domain, parameters, sense, controls, effort, power, horizon, regimes, stopping
        As they were stated.
    choices
        The values of each listed control.
    ranges
        The ends of each continuous control.
    rates
        The switching rates between regimes, of which there is at least one.
    functions
        Every coefficient, by a key such as `reward`, `drift.x` or `correlation.x,y`.
    sides
        The boundary conditions: for each variable the lower side, then the upper.
    events, jumps
        In the order given.
    interventions, any_time
        The impulses and then the pushes; and those of them that have no dates.
    has_obstacle
        Whether one may stop, or intervene at any time, so that there is a free boundary.
    value_name
        "U", or None if the user has given that name another meaning.
    has_reaction
        Whether the reward reads the value.
    is_average
        Whether the value is the long-run average reward.
    guess
        Where the iteration starts, if the user has said so.
    exponent
        That of the power, to which effort amounts with -1; None if there is neither.
    is_time_dependent
        Whether a coefficient, the obstacle or a boundary condition reads t.
    unused_controls
        The controls that no coefficient reads.
    """

    def __init__(self, model: Statement) -> None:
        _check_domain(model)
        _check_names(model)
        if model.effort and model.power:
            raise tb.InputError(
                "model.effort and model.power are both given, but effort is itself a power with "
                "exponent -1. Keep one of them."
            )
        self.domain = model.domain
        self.parameters = model.parameters
        self.sense = model.sense
        self.controls = model.controls
        self.effort = model.effort
        self.power = model.power
        self.horizon = model.horizon
        self.regimes = model.regimes
        self.stopping = model.stopping

        state = {*model.domain, *model.parameters}
        if model.horizon:
            state.add("t")
        self.choices, self.ranges = read_controls(model, state, model.controls, "model.controls")
        self.rates = _rates(model)
        self.functions = _functions(model, state)
        self.sides = read_sides(model.boundary, list(model.domain), state)
        self.events = read_events(model, state)
        self.jumps = read_jumps(model, state.union(model.controls))
        self.functions |= {item.key: item for jump in self.jumps for item in jump.functions}
        self.interventions = read_interventions(model, state)
        self.any_time = [item for item in self.interventions if item.dates is None]
        self.has_obstacle = model.stopping is not None or bool(self.any_time)
        self.value_name = value_name(model)
        self.has_reaction = self.value_name in self.functions["reward"].names
        if self.has_reaction and (model.effort or model.power):
            raise tb.InputError(
                "model.reward reads U beside model.effort or model.power. Write that term into the "
                "reward too: coefficient * U^exponent, or for effort gain^2 / (2 * cost * U)."
            )
        self.is_average = model.criterion == "average"
        if self.is_average:
            require_endless(model, self.functions, self.sides, reads_value=self.has_reaction)
        self.guess = None if model.guess is None else Function.of(model.guess, "model.guess", state)
        self._dates: tuple[float, ...] | None = None
        self.exponent = _exponent(model)
        self.is_time_dependent = model.horizon is not None and bool(self._timed_functions())
        read = {name for function in self.functions.values() for name in function.names}
        self.unused_controls = [name for name in model.controls if name not in read]

    def dates(self) -> tuple[float, ...]:
        """The times, from 0 to the horizon and rising, on which a time step must end."""
        if self.horizon is None:
            return ()
        if self._dates is None:
            length = self.horizon.length
            implied = implied_dates(
                self._timed_functions(), self.parameters, len(self.rates), length
            )
            given = [event.dates for event in self.events]
            # An instant before the horizon one may still intervene.
            last = np.array([length])
            given += [last if item.dates is None else item.dates for item in self.interventions]
            self._dates = merged_dates([*implied, *given], length)
        return self._dates

    def events_on(self, time: float) -> tuple[ParsedEvent, ...]:
        """The events that act at a time, in the order in which they happen."""
        return tuple(event for event in self.events if event.acts and self._has(event.dates, time))

    def impulses_on(self, time: float) -> list[Intervention]:
        """The impulses that have this among their dates, in the order in which they are offered."""
        return [item for item in self.interventions if self._has(item.dates, time)]

    def _has(self, dates: tb.Vector | None, time: float) -> bool:
        if dates is None or self.horizon is None:
            return False
        return is_among(time, dates, self.horizon.length)

    def _timed_functions(self) -> list[Function]:
        """The coefficients, obstacle, boundary conditions and ends of controls that read t."""
        functions = [side.function for side in self.sides]
        functions += [end for ends in self.ranges.values() for end in ends if end is not None]
        functions += [item for key, item in self.functions.items() if key != "horizon.terminal"]
        functions += [function for item in self.any_time for function in item.functions]
        return [function for function in functions if "t" in function.names]


def _check_domain(model: Statement) -> None:
    if not 1 <= len(model.domain) <= _MAX_VARIABLES:
        raise tb.InputError("model.domain needs one to three variables, as in { x = [0, 1] }.")
    for name, ends in model.domain.items():
        if len(ends) != 2 or not ends[0] < ends[1]:
            raise tb.InputError(f"model.domain.{name} is {list(ends)}. Give [lower, upper].")


def _check_names(model: Statement) -> None:
    names = [*model.domain, *model.controls, *model.parameters]
    if model.horizon:
        names.append("t")
    for name in names:
        is_reserved = name in _RESERVED and name not in model.parameters
        if is_reserved or names.count(name) > 1:
            raise tb.InputError(
                f"The name {name!r} is taken. Variables, controls and parameters need names "
                f"of their own, other than {', '.join(_RESERVED)} and, with a horizon, t."
            )
        if not name.isidentifier():
            raise tb.InputError(f"{name!r} cannot stand in a formula. Use letters, digits and _.")


def _rates(model: Statement) -> tb.Vector:
    rates = switching_rates(model.regimes) if model.regimes else np.zeros((1, 1))
    for name, value in model.parameters.items():
        if isinstance(value, float | int):
            continue
        if not model.regimes or len(value) != len(rates):
            raise tb.InputError(
                f"parameters.{name} is a list of {len(value)}, but a list needs model.regimes, "
                "and one value for each regime."
            )
    return rates


def _exponent(model: Statement) -> float | None:
    if model.effort:
        return _EFFORT_EXPONENT
    if model.power is None:
        return None
    numbers = {name: v for name, v in model.parameters.items() if isinstance(v, float)}
    function = Function.of(model.power.exponent, EXPONENT_KEY, set(numbers))
    exponent = float(function(numbers))
    if not -math.inf < exponent < 1:
        raise tb.InputError(f"model.power.exponent is {exponent:g}. It must be below 1.")
    integer = round(exponent)
    if integer < 1 and abs(exponent - integer) < _EXPONENT_ROUNDING:
        return float(integer)
    return exponent


def _functions(model: Statement, state: set[str]) -> dict[str, Function]:
    """The coefficients may read the controls; the obstacle and terminal value, only the `state`."""
    variables = {name: name for name in model.domain}
    known = state.union(model.controls)
    found: dict[str, Function] = {}
    for key, given in (("volatility", model.volatility), ("drift", model.drift)):
        if len(variables) > 1 and not isinstance(given, dict) and given != 0:
            example = ", ".join(f"{name} = ..." for name in variables)
            raise tb.InputError(f"model.{key} must be a table by variable: {{ {example} }}.")
        found |= _by_name(given, key, variables, known)
    if len(variables) > 1:
        pairs = itertools.combinations(variables, 2)
        spellings = {text: f"{x},{y}" for x, y in pairs for text in (f"{x},{y}", f"{y},{x}")}
        found |= _by_name(model.correlation, "correlation", spellings, known)
    elif model.correlation != 0:
        raise tb.InputError("model.correlation needs two or three variables in model.domain.")
    for key, coefficient, names in (
        ("discount_rate", model.discount_rate, known),
        ("reward", model.reward, known),
        ("effort.gain", model.effort and model.effort.gain, known),
        ("effort.cost", model.effort and model.effort.cost, known),
        ("power.coefficient", model.power and model.power.coefficient, known),
        ("stopping", model.stopping, state),
        ("horizon.terminal", model.horizon and model.horizon.terminal, state),
    ):
        if coefficient is not None:
            offers_value = key == "reward" and VALUE not in known
            found[key] = Function.of(coefficient, f"model.{key}", names, offers_value=offers_value)
    return found


def _by_name(
    given: object, key: str, spellings: Mapping[str, str], known: set[str]
) -> dict[str, Function]:
    """A function for each variable or pair: the one that is given for all, or its own, or 0."""
    if not isinstance(given, dict):
        shared = Function.of(given, f"model.{key}", known)
        return {f"{key}.{name}": shared for name in spellings.values()}
    zero = Function.of(0.0, f"model.{key}", known)
    found = {f"{key}.{name}": zero for name in spellings.values()}
    for written, coefficient in given.items():
        name = spellings.get(written.replace(" ", ""))
        if name is None or found[f"{key}.{name}"] is not zero:
            hint = "It is given twice." if name else suggest(written, spellings)
            raise tb.InputError(f"Unknown key model.{key}.{written}. {hint}")
        found[f"{key}.{name}"] = Function.of(coefficient, f"model.{key}.{written}", known)
    return found
