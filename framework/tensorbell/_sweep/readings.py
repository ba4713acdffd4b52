"""What a sweep reads off each solution."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator, Mapping
from numbers import Real

import numpy as np
from attrs import frozen

from tensorbell._base.errors import TensorbellError
from tensorbell._protocols.results.solution import Point, Solution
from tensorbell._run.readings import derivative_heading, field_columns

ESTIMATE = "discretization_error"

_FINDINGS = "findings."


@frozen
class Readings:
    """The points, and what is wanted there beyond the value and the model's own fields."""

    at: tuple[Point, ...]
    derivatives: tuple[str, ...] = ()
    estimate: bool = False

    def points(self, solution: Solution) -> tuple[Point, ...]:
        """Where to read this solution."""
        return self.at or (solution.middle(),)

    def value_headings(self) -> tuple[str, ...]:
        """The heading of the value at each point."""
        return tuple(self.headings("value")) if self.at else ("value",)

    def headings(self, name: str) -> list[str]:
        """The heading of a field at each point."""
        return [f"{name} at {point}" for point in self.at or ["middle"]]

    def may_be_field(self, heading: str) -> bool:
        """Whether a heading is formed as those of the fields are."""
        is_at_a_point = heading.endswith(tuple(self.headings("")))
        return is_at_a_point or heading.startswith(_FINDINGS)

    def requested_headings(self) -> list[str]:
        """Those of the fields that a row has only if they were asked for."""
        names = [ESTIMATE] if self.estimate else []
        names += map(derivative_heading, self.derivatives)
        return [heading for name in names for heading in self.headings(name)]

    def fields(self, solution: Solution, notes: list[str]) -> dict[str, object]:
        """The fields by their headings. One that cannot be found is NaN, and adds to `notes`."""
        points = self.points(solution)
        columns = field_columns(solution, points, missing=None)
        if self.estimate:
            errors = [solution.discretization_error_at(point) for point in points]
            columns[ESTIMATE] = [math.nan if error is None else float(error) for error in errors]
            if None in errors:
                reason = solution.record.error_estimate.reason
                notes.append(f"The discretization error is not estimated. {reason}")
        for text in self.derivatives:
            heading = derivative_heading(text)
            try:
                columns[heading] = [float(solution.derivative(text, at=at)) for at in points]
            except TensorbellError as error:
                columns[heading] = [math.nan] * len(points)
                notes.append(f"There is no {heading}. {error}")
        fields = {
            heading: cell
            for name, cells in columns.items()
            for heading, cell in zip(self.headings(name), cells, strict=True)
            if cell is not None
        }
        for name, finding in solution.findings().items():
            fields.update(_finding_cells(_FINDINGS + name, finding.data))
        return fields


def _finding_cells(name: str, data: object) -> Iterator[tuple[str, object]]:
    """A cell for each number in lists of numbers; JSON for a finding with more structure."""
    if isinstance(data, np.ndarray | np.generic):
        data = data.tolist()
    if isinstance(data, list | tuple) and not any(isinstance(item, Mapping) for item in data):
        for number, item in enumerate(data):
            yield from _finding_cells(f"{name}.{number}", item)
    elif isinstance(data, Real | str):
        yield name, data
    elif data is not None:
        yield name, json.dumps(data, default=lambda array: np.asarray(array).tolist())
