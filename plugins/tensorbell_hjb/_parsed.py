"""A `Diffusion` with its names checked and its coefficients made ready to evaluate."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import suggest
from tensorbell_hjb._boundary import read_sides
from tensorbell_hjb._function import Function

if TYPE_CHECKING:
    from tensorbell_hjb._model import Diffusion

_RESERVED = ("regime", "value", "stop", "stopped", "effort")


class Parsed:
    """What the schemes and the simulation read of a model.

    `choices` has each control's values, and `rates` those between regimes, of which there is at
    least one. `functions` has every coefficient by a key such as `reward`, `drift.x` or
    `correlation.x,y`. `exponent` is that of the power, to which effort amounts with -1. The
    equation `moves` if it changes with time. No coefficient reads the `idle_controls`.
    """

    def __init__(self, model: Diffusion) -> None:
        _check_names(model)
        if model.effort and model.power:
            raise tb.InputError(
                "model.effort and model.power are both given, but effort is itself a power with "
                "exponent -1. Keep one of them."
            )
        self.domain, self.parameters, self.sense = model.domain, model.parameters, model.sense
        self.controls, self.effort, self.power = model.controls, model.effort, model.power
        self.horizon, self.regimes, self.stopping = model.horizon, model.regimes, model.stopping
        state = {*model.domain, *model.parameters, *(["t"] if model.horizon else [])}
        self.choices = {name: c._grid(name) for name, c in model.controls.items()}
        self.rates = _rates(model)
        self.functions = _functions(model, state)
        self.sides = read_sides(model.boundary, list(model.domain), state)
        self.exponent = _exponent(model)
        self.moves = model.horizon is not None and (
            any("t" in f.names for key, f in self.functions.items() if key != "horizon.terminal")
            or any("t" in side.function.names for side in self.sides)
        )
        read = set[str]().union(*[function.names for function in self.functions.values()])
        self.idle_controls = [name for name in model.controls if name not in read]


def _check_names(model: Diffusion) -> None:
    if not 1 <= len(model.domain) <= 3:
        raise tb.InputError("model.domain needs one to three variables, as in { x = [0, 1] }.")
    for name, ends in model.domain.items():
        if len(ends) != 2 or not ends[0] < ends[1]:
            raise tb.InputError(f"model.domain.{name} is {list(ends)}. Give [lower, upper].")
    names = [*model.domain, *model.controls, *model.parameters, *(["t"] if model.horizon else [])]
    for name in names:
        if names.count(name) > 1 or (name in _RESERVED and name not in model.parameters):
            raise tb.InputError(
                f"The name {name!r} is taken. Variables, controls and parameters need names "
                f"of their own, other than {', '.join(_RESERVED)} and, with a horizon, t."
            )
        if not name.isidentifier():
            raise tb.InputError(f"{name!r} cannot stand in a formula. Use letters, digits and _.")


def _rates(model: Diffusion) -> tb.Vector:
    rates = model.regimes._matrix() if model.regimes else np.zeros((1, 1))
    for name, value in model.parameters.items():
        if not isinstance(value, float | int) and not (model.regimes and len(value) == len(rates)):
            raise tb.InputError(
                f"parameters.{name} is a list of {len(value)}, but a list needs model.regimes, "
                "and one value for each regime."
            )
    return rates


def _exponent(model: Diffusion) -> float | None:
    if model.power is None:
        return -1.0 if model.effort else None
    numbers = {name: v for name, v in model.parameters.items() if isinstance(v, float)}
    function = Function.of(model.power.exponent, "model.power.exponent", set(numbers))
    if not -math.inf < (exponent := float(function(numbers))) < 1:
        raise tb.InputError(f"model.power.exponent is {exponent:g}. It must be below 1.")
    whole = round(exponent)
    return float(whole) if whole < 1 and abs(exponent - whole) < 1e-14 else exponent


def _functions(model: Diffusion, state: set[str]) -> dict[str, Function]:
    """The coefficients may read the controls; what is paid at an end, only the `state`."""
    variables, known = {name: name for name in model.domain}, state.union(model.controls)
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
            found[key] = Function.of(coefficient, f"model.{key}", names)
    return found


def _by_name(
    given: object, key: str, spellings: Mapping[str, str], known: set[str]
) -> dict[str, Function]:
    """A function for each variable or pair: the one that is given for all, or its own, or 0."""
    table = given if isinstance(given, dict) else {}
    shared = Function.of(0.0 if table is given else given, f"model.{key}", known)
    found = {f"{key}.{name}": shared for name in spellings.values()}
    for written, coefficient in table.items():
        name = spellings.get(written.replace(" ", ""))
        if name is None or found[f"{key}.{name}"] is not shared:
            hint = "It is given twice." if name else suggest(written, spellings)
            raise tb.InputError(f"Unknown key model.{key}.{written}. {hint}")
        found[f"{key}.{name}"] = Function.of(coefficient, f"model.{key}.{written}", known)
    return found
