"""A point as a user writes it."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import Formula, Point, suggest
from tensorbell_hjb._model.boundary import periodic_axes, wrapped
from tensorbell_hjb._model.parsing import ParsedModel


def locate(model: ParsedModel, point: Point) -> tuple[list[float], int]:
    """A point's coordinates and regime. A periodic variable may be given on any turn."""
    names = list(model.domain)
    if model.regimes:
        names.append("regime")
    given = _read(point, names)
    periodic = periodic_axes(model.sides)
    for axis, (name, (lower, upper)) in enumerate(model.domain.items()):
        if axis in periodic:
            given[name] = float(wrapped(np.asarray(given[name]), lower, upper))
        if not lower <= given[name] <= upper:
            raise tb.InputError(
                f"The point {name} = {given[name]} is outside the domain. "
                f"Choose one in [{lower:g}, {upper:g}]."
            )
    last = len(model.rates) - 1
    regime = given.get("regime", 0)
    if regime not in range(last + 1):
        raise tb.InputError(f"There is no regime {regime:g}. They run from 0 to {last}.")
    return [given[name] for name in model.domain], int(regime)


def _read(point: Point, names: list[str]) -> dict[str, float]:
    """The number that a point gives for each of `names`, by name or by position."""
    parts = _parts(point)
    given: dict[str, float] = {}
    for position, part in enumerate(parts):
        name, _, number = part.rpartition("=")
        name = name.strip()
        if not name and position < len(names):
            name = names[position]
        given[name] = float(Formula.parse(number, "The point").evaluate({}))
    for name in given:
        if name and name not in names:
            raise tb.InputError(
                f"The point {point!r} has the unknown name {name!r}. {suggest(name, names)}"
            )
    if given.keys() != set(names) or len(parts) > len(names):
        example = ",".join(f"{name}=..." for name in names)
        raise tb.InputError(f"The point {point!r} must give each of these once: {example}.")
    return given


def _parts(point: Point) -> list[str]:
    """Each coordinate as text: `name=number`, or a number alone."""
    if isinstance(point, Mapping):
        return [f"{name}={number}" for name, number in point.items()]
    if isinstance(point, list | tuple | np.ndarray):
        return [str(number) for number in np.ravel(np.array(point, object))]
    return str(point).split(",")
