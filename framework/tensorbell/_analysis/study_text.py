"""A convergence study as a table and a conclusion, for the command and for its repr."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Mapping, Sequence

from tensorbell._analysis.level import Level, difference
from tensorbell._base.digits import Enclosure, supported_digits
from tensorbell._base.tables import LINE_WIDTH, table_lines
from tensorbell._protocols.results.solution import Point

# How each column but the value is printed; the others hold counts and the places of sides.
_FORMATS = {"relative_error": ".1e", "change": ".1e", "ratio": ".2f", "seconds": ".1e"}
_HEADINGS = {"inner_iterations": "inner", "relative_error": "relative error"}
_DISPENSABLE = ("inner_iterations", "iterations", "seconds", "ratio")  # in a table that is too wide


def table(rows: Sequence[Mapping[str, float | None]], levels: Sequence[Level]) -> list[str]:
    """The header and a line for each level."""
    for dropped in range(len(_DISPENSABLE) + 1):
        keys = [key for key in rows[0] if key not in _DISPENSABLE[:dropped]]
        cells = [
            [_cell(key, row[key], level) for key in keys]
            for row, level in zip(rows, levels, strict=True)
        ]
        lines = table_lines([_HEADINGS.get(key, key.replace("_", " ")) for key in keys], cells)
        if len(lines[0]) <= LINE_WIDTH:
            break
    return lines


def about_refining(point: Point, levels: Sequence[Level], limit: float | None) -> list[str]:
    """What finer grids lead to."""
    if math.isinf(levels[-1].value):
        where = "every grid" if all(math.isinf(row.value) for row in levels) else "the finest grid"
        text = f"The value at {point} is infinite on {where}, so there is nothing to extrapolate."
        return textwrap.wrap(text, LINE_WIDTH)
    if limit is None:
        return ["No extrapolation: that takes three grids whose changes shrink."]
    text = supported_digits(limit, _carried_enclosure(limit, *levels[-2:]))
    return [
        *textwrap.wrap(f"Extrapolated value at {point}: {text}", LINE_WIDTH),
        f"Estimated discretization error of the last row: {abs(limit - levels[-1].value):.1e}",
    ]


def about_widening(point: Point, levels: Sequence[Level]) -> list[str]:
    """How far wider domains move the value."""
    total = difference(levels[-1].value, levels[0].value)
    last = difference(levels[-1].value, levels[-2].value)
    text = f"Widening moves the value at {point} by {total:+.2e}, the last level by {last:+.1e}."
    return textwrap.wrap(text, LINE_WIDTH)


def _cell(key: str, number: float | None, level: Level) -> str:
    if number is None:
        return ""
    if key == "value":
        return supported_digits(number, level.enclosure, fixed=True)
    return format(number, _FORMATS.get(key, "g" if key in level.sides else "d"))


def _carried_enclosure(limit: float, before: Level, last: Level) -> Enclosure | None:
    """What the enclosures of the last two values allow for the `limit` that is made of them."""
    if before.enclosure is None or last.enclosure is None:
        return None
    change = last.value - before.value
    weight = abs((limit - last.value) / change) if change else 0.0
    lower, upper = last.enclosure
    width_before = before.enclosure[1] - before.enclosure[0]
    error = (1 + weight) * max(last.value - lower, upper - last.value) + weight * width_before
    return limit - error, limit + error
