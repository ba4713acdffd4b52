"""A point of a diffusion's domain."""

from __future__ import annotations

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import Point, read_point
from tensorbell_hjb._model.boundary import periodic_axes, wrapped
from tensorbell_hjb._model.parsing import ParsedModel


def locate(model: ParsedModel, point: Point) -> tuple[list[float], int]:
    """A point's coordinates and regime. A periodic variable may be given on any turn."""
    names = list(model.domain)
    if model.regimes:
        names.append("regime")
    given = read_point(point, names)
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
