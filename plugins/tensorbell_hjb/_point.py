"""A point as a user writes it."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import Formula, Point, suggest
from tensorbell_hjb._parsed import Parsed


def locate(model: Parsed, point: Point) -> tuple[list[float], int]:
    """A point's coordinates and regime."""
    names = [*model.domain, *(["regime"] if model.regimes else [])]
    given: dict[str, float] = {}
    if isinstance(point, Mapping):
        parts = [f"{name}={number}" for name, number in point.items()]
    elif isinstance(point, list | tuple | np.ndarray):
        parts = [str(number) for number in np.ravel(np.array(point, object))]
    else:
        parts = str(point).split(",")
    for position, part in enumerate(parts):
        name, _, number = part.rpartition("=")
        name = name.strip() or (names[position] if position < len(names) else "")
        given[name] = float(Formula.parse(number, "The point").evaluate({}))
    for name in given:
        if name and name not in names:
            raise tb.InputError(
                f"The point {point!r} has the unknown name {name!r}. {suggest(name, names)}"
            )
    if given.keys() != set(names) or len(parts) > len(names):
        example = ",".join(f"{name}=..." for name in names)
        raise tb.InputError(f"The point {point!r} must give each of these once: {example}.")
    for name, (lower, upper) in model.domain.items():
        if not lower <= given[name] <= upper:
            raise tb.InputError(
                f"The point {name} = {given[name]} is outside the domain. "
                f"Choose one in [{lower:g}, {upper:g}]."
            )
    last = len(model.rates) - 1
    if given.setdefault("regime", 0) not in range(last + 1):
        raise tb.InputError(f"There is no regime {given['regime']:g}. They run from 0 to {last}.")
    return [given[name] for name in model.domain], int(given["regime"])
