"""What `solve` and `sweep` read off a solution beside its values."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from tensorbell._base.tables import wrapped

if TYPE_CHECKING:
    from tensorbell._protocols.results.solution import Point, Solution

_DERIVATIVE_DIGITS = 6  # that a difference of residuals supports
_HEADINGS = {"actions": "action", "interventions": "by"}
_QUALIFIED = ("to",)  # tables by variable, whose bare names would read as the point itself


def derivatives_at(
    solution: Solution, derivatives: Sequence[str], points: Sequence[str]
) -> dict[str, object]:
    """Each derivative, as it was typed, at the `points` or else in every state."""
    if not points:
        return {text: solution.derivative(text) for text in derivatives}
    return {text: [solution.derivative(text, at=at) for at in points] for text in derivatives}


def json_fields(
    solution: Solution, points: Sequence[str], derivatives: Mapping[str, object]
) -> dict[str, object]:
    """The model's own fields and findings, and any derivatives."""
    fields = solution.fields_at(points)
    fields |= {name: finding.data for name, finding in solution.findings().items()}
    return fields | {"derivatives": derivatives} if derivatives else fields


def field_columns(
    solution: Solution, points: Sequence[Point], missing: str | None = "-"
) -> dict[str, list[object]]:
    """A column for each of the model's fields at the `points`, and for each entry of a table."""
    import numpy as np

    columns = {}
    for name, field in solution.fields_at(points).items():
        table = field if isinstance(field, Mapping) else {_HEADINGS.get(name, name): field}
        for heading, cells in table.items():
            is_ambiguous = name in _QUALIFIED or heading in ("at", "value", *_HEADINGS.values())
            listed = [missing if _is_missing(cell) else cell for cell in np.asarray(cells).tolist()]
            columns[f"{name}.{heading}" if table is field and is_ambiguous else heading] = listed
    return columns


def with_dashes(cells: Sequence[object]) -> list[object]:
    """The cells, with a dash for each that is missing."""
    return ["-" if _is_missing(cell) else cell for cell in cells]


def _is_missing(cell: object) -> bool:
    return cell is None or (isinstance(cell, float) and math.isnan(cell))


def derivative_heading(text: str) -> str:
    """The heading of a derivative as it was typed: `d2U/dsds` for `s,s`."""
    names = [name.strip() for name in text.split(",")]
    order = len(names) if len(names) > 1 else ""
    return f"d{order}U/" + "".join(f"d{name}" for name in names)


def derivative_columns(
    derivatives: Mapping[str, object], rows: Sequence[int] | slice = slice(None)
) -> dict[str, list[object]]:
    """Some rows of each derivative, under its heading."""
    import numpy as np

    columns: dict[str, list[object]] = {}
    for text, values in derivatives.items():
        heading = derivative_heading(text)
        numbers = np.ravel(np.asarray(values))[rows].tolist()
        columns[heading] = [float(f"{number:.{_DERIVATIVE_DIGITS}g}") for number in numbers]
    return columns


def finding_lines(solution: Solution) -> list[str]:
    """What the model says about the solution as a whole."""
    findings = solution.findings().values()
    return [wrapped(line, later="  ") for finding in findings for line in finding.lines]
