"""The `boundary` key: one condition for each end of each variable."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Literal, TypeAlias

import numpy as np
from attrs import field, frozen
from numpy.typing import NDArray

import tensorbell as tb
from tensorbell.toolkit import nearest, suggest
from tensorbell_hjb._model.function import Function

Kind: TypeAlias = Literal["dirichlet", "neumann", "state constraint", "periodic"]

_ENDS = {"lower": -1, "upper": 1}
_KINDS: dict[str, Kind] = {"value": "dirichlet", "slope": "neumann"}
_WORDS: dict[str, Kind] = {"constrained": "state constraint", "periodic": "periodic"}
_LONGEST_SYMBOL = 3  # a longer unknown word is taken for the name of a condition, not a formula


@frozen
class Side:
    """The condition at one end of the variable on `axis`; `outward` is -1 at the lower end.

    `function` is the value on a Dirichlet side, and the derivative on a Neumann side.
    `face` picks its nodes from an array with an axis for choices, each variable and regimes.
    """

    axis: int
    outward: int
    kind: Kind
    function: Function
    face: tuple[slice, ...] = field(init=False, eq=False)

    @face.default
    def _face(self) -> tuple[slice, ...]:
        end = slice(0, 1) if self.outward < 0 else slice(-1, None)
        return (slice(None),) * (self.axis + 1) + (end,)


def read_sides(boundary: object, variables: list[str], known: set[str]) -> list[Side]:
    """A condition may stand for all sides, under an end, or under a variable and then an end."""
    sides = []
    for axis, variable in enumerate(variables):
        for end, outward in _ENDS.items():
            given = boundary
            key = "model.boundary"
            if isinstance(given, dict):
                given, key = _look_up(given, key, variables, variable, end)
            kind, function = _condition(given, key, known)
            sides.append(Side(axis, outward, kind, function))
        lower, upper = sides[-2:]
        if (lower.kind == "periodic") != (upper.kind == "periodic"):
            raise tb.InputError(
                f"model.boundary makes only one end of {variable} periodic, but that joins its two "
                f'ends. Write boundary.{variable} = "periodic".'
            )
    return sides


def periodic_axes(sides: Sequence[Side]) -> tuple[int, ...]:
    """The variables, by number, whose upper end is the same place as their lower end."""
    return tuple(side.axis for side in sides if side.kind == "periodic" and side.outward < 0)


def fill_dirichlet_nodes(sides: Sequence[Side], decisions: NDArray[np.generic]) -> None:
    """Give each Dirichlet node, which decides nothing, the entry of the next node in; in place.

    The first axes of `decisions` are those of the variables.
    """
    for side in sides:
        if side.kind == "dirichlet":
            earlier_axes = (slice(None),) * side.axis
            end = 0 if side.outward < 0 else -1
            on_side: tuple[slice | int, ...] = (*earlier_axes, end)
            next_in: tuple[slice | int, ...] = (*earlier_axes, end - side.outward)
            decisions[on_side] = decisions[next_in]


def wrapped(x: tb.Vector, lower: float, upper: float) -> tb.Vector:
    """Coordinates of a periodic variable, brought into [lower, upper). Those inside stay exact."""
    with np.errstate(invalid="ignore"):  # an infinite one becomes NaN
        turned = lower + np.mod(x - lower, upper - lower)
    turned = np.where(turned >= upper, lower, turned)
    return np.where((lower <= x) & (x < upper), x, turned)


def _look_up(
    boundary: dict[str, object], key: str, variables: list[str], variable: str, end: str
) -> tuple[object, str]:
    """What a table gives for one end of one variable, and the key that it stands under."""
    given: object = boundary
    if boundary.keys() & variables:
        _require_keys(boundary, key, [*variables, *_ENDS])
        if variable in boundary:
            given = boundary[variable]
            key = f"{key}.{variable}"
        else:
            given = {name: item for name, item in boundary.items() if name in _ENDS}
    if not isinstance(given, Mapping) or given.keys() & _KINDS:
        return given, key
    valid = [*_ENDS, *_KINDS]
    if given is boundary:
        valid += variables
    _require_keys(given, key, valid)
    if end not in given:
        raise tb.InputError(
            f"{key} has no condition for the {end} end of {variable}. Give a value (Dirichlet), "
            '{ slope = ... } (Neumann), "constrained" (a state constraint) or "periodic".'
        )
    return given[end], f"{key}.{end}"


def _condition(given: object, key: str, known: set[str]) -> tuple[Kind, Function]:
    if isinstance(given, str) and given not in known:
        if given.strip() in _WORDS:
            return _WORDS[given.strip()], Function.of(0.0, key, known)
        for word in _WORDS:
            if given.isalpha() and nearest(given, [word]):
                raise tb.InputError(f"{key} is {given!r}. Did you mean {word!r}?")
        if given.isalpha() and len(given) > _LONGEST_SYMBOL and not nearest(given, known):
            raise tb.InputError(
                f"{key} has the unknown name {given!r}. Give the value there, such as 0; "
                '{ slope = 0 } for a side that reflects; "constrained"; or "periodic".'
            )
    if not isinstance(given, Mapping):
        return "dirichlet", Function.of(given, key, known)
    _require_keys(given, key, [*_KINDS, *_ENDS])
    if len(given) != 1 or not given.keys() & _KINDS:
        raise tb.InputError(f"{key} has {list(given)}. Give just one of value and slope there.")
    (name,) = given
    return _KINDS[name], Function.of(given[name], f"{key}.{name}", known)


def _require_keys(table: Mapping[str, object], key: str, valid: list[str]) -> None:
    for name in table:
        if name not in valid:
            raise tb.InputError(f"Unknown key {key}.{name}. {suggest(name, valid)}")
