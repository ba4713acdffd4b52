"""The `boundary` key: one condition for each end of each variable."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Literal

from attrs import frozen

import tensorbell as tb
from tensorbell.toolkit import suggest
from tensorbell_hjb._function import Function

_ENDS = {"lower": -1, "upper": 1}
_KINDS = ("value", "slope")


@frozen
class Side:
    """The condition at one end of the variable on `axis`; `outward` is -1 at the lower end."""

    axis: int
    outward: int
    kind: Literal["value", "slope", "constrained"]
    function: Function

    @property
    def face(self) -> tuple[slice, ...]:
        """Its nodes, in an array with an axis for choices, each variable and regimes."""
        return (
            *[slice(None)] * (self.axis + 1),
            slice(0, 1) if self.outward < 0 else slice(-1, None),
        )


def read_sides(boundary: object, variables: list[str], known: set[str]) -> list[Side]:
    """A condition may stand for all sides, under an end, or under a variable and then an end."""
    sides = []
    for axis, variable in enumerate(variables):
        for end, outward in _ENDS.items():
            given, key = boundary, "model.boundary"
            if isinstance(given, Mapping) and given.keys() & variables:
                _require_keys(given, key, [*variables, *_ENDS])
                if variable in given:
                    given, key = given[variable], f"{key}.{variable}"
                else:
                    given = {name: item for name, item in given.items() if name in _ENDS}
            if isinstance(given, Mapping) and not given.keys() & _KINDS:
                _require_keys(
                    given, key, [*_ENDS, *_KINDS, *(variables if given is boundary else [])]
                )
                if end not in given:
                    raise tb.InputError(
                        f"{key} has no condition for the {end} end of {variable}. Give a value, "
                        '{ slope = ... } or "constrained".'
                    )
                given, key = given[end], f"{key}.{end}"
            sides.append(_side(given, key, axis, outward, known))
    return sides


def _side(given: object, key: str, axis: int, outward: int, known: set[str]) -> Side:
    if isinstance(given, str) and given.strip() == "constrained":
        return Side(axis, outward, "constrained", Function.of(0.0, key, known))
    if (
        isinstance(given, str)
        and given not in known
        and "'constr" in suggest(given, ["constrained"])
    ):
        raise tb.InputError(f"{key} is {given!r}. Did you mean 'constrained'?")
    if not isinstance(given, Mapping):
        return Side(axis, outward, "value", Function.of(given, key, known))
    _require_keys(given, key, [*_KINDS, *_ENDS])
    if len(given) != 1 or not given.keys() & _KINDS:
        raise tb.InputError(f"{key} has {list(given)}. Give just one of value and slope there.")
    kind: Literal["value", "slope"] = "value" if "value" in given else "slope"
    return Side(axis, outward, kind, Function.of(given[kind], f"{key}.{kind}", known))


def _require_keys(table: Mapping[str, object], key: str, valid: list[str]) -> None:
    for name in table:
        if name not in valid:
            raise tb.InputError(f"Unknown key {key}.{name}. {suggest(name, valid)}")
