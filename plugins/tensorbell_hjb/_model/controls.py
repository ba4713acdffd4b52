"""Reading the controls: the values of the listed ones, and the ends of the continuous ones."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

import tensorbell as tb
from tensorbell_hjb._model.function import Function
from tensorbell_hjb._model.options import MAX_CHOICES, Control
from tensorbell_hjb._model.statement import Statement


class Range(NamedTuple):
    """The ends of a continuous control. None stands for an open one."""

    lower: Function | None
    upper: Function | None


def read_controls(
    model: Statement, state: set[str], controls: Mapping[str, Control], table: str
) -> tuple[dict[str, tb.Vector], dict[str, Range]]:
    """The values of each listed control, and the range of each continuous one."""
    numbers = {name: v for name, v in model.parameters.items() if isinstance(v, float)}
    choices = {}
    ranges = {}
    for name, control in controls.items():
        key = f"{table}.{name}"
        if control.values is not None or control.points is not None:
            choices[name] = _values(control, key, numbers, state)
            continue
        ranges[name] = Range(
            _end(control.from_, f"{key}.from", -math.inf, controls, state),
            _end(control.to, f"{key}.to", math.inf, controls, state),
        )
    return choices, ranges


def combinations(
    choices: Mapping[str, tb.Vector], subject: str, remedy: str
) -> dict[str, tb.Vector]:
    """Every combination of some listed controls, as parallel arrays; the last runs fastest.

    `subject` and `remedy` begin and end the error, if there are too many.
    """
    if len(choices) <= 1:
        return dict(choices)
    count = math.prod(map(len, choices.values()))
    if count > MAX_CHOICES:
        raise tb.InputError(
            f"{subject} make {count:,} combinations; the limit is {MAX_CHOICES:,}. {remedy}"
        )
    mesh = np.meshgrid(*choices.values(), indexing="ij")
    return {name: values.ravel() for name, values in zip(choices, mesh, strict=True)}


def _values(control: Control, key: str, numbers: Mapping[str, float], state: set[str]) -> tb.Vector:
    points = control.points
    if control.values and control.from_ is None and control.to is None and points is None:
        return np.array(control.values)
    if control.values is not None or control.from_ is None or control.to is None or not points:
        raise tb.InputError(
            f"{key} needs some values, or all of from, to and points. For a continuous control, "
            "give neither values nor points."
        )
    ends = []
    for end, given in (("from", control.from_), ("to", control.to)):
        function = Function.of(given, f"{key}.{end}", state)
        if not function.names <= numbers.keys():
            raise tb.InputError(
                f"{function.key} reads {min(function.names - numbers.keys())}, but with points it "
                "must be a number. Leave points out: a continuous control's ends may vary."
            )
        ends.append(float(function(numbers)))
        if not math.isfinite(ends[-1]):
            raise tb.InputError(f"{function.key} is {ends[-1]}. It must be a finite number.")
    steps = np.arange(points)
    return (ends[0] * steps[::-1] + ends[1] * steps) / (points - 1)


def _end(
    given: object, key: str, open_end: float, names: Collection[str], state: set[str]
) -> Function | None:
    if given is None:
        return None
    function = Function.of(given, key, state.union(names))
    controls = function.names.intersection(names)
    if controls and function.formula is None:  # it may only take **names
        return Function.of(given, key, state)
    if controls:
        raise tb.InputError(
            f"{key} reads the control {min(controls)}, but an end may depend only on the state "
            "and t. State the control as a share of its range, from 0 to 1."
        )
    if not function.names and function({}) == open_end:
        return None
    return function
