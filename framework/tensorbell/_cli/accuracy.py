"""What `tensorbell solve` says about accuracy: the estimate, the digits and the bound."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from tensorbell._base.digits import Enclosure, estimated_digits

if TYPE_CHECKING:
    from tensorbell._base.arrays import Vector
    from tensorbell._protocols.results.solution import Solution


class Estimate(NamedTuple):
    """The discretization errors, parallel to the values that are reported, or a note on why not."""

    errors: Vector | None = None
    notes: tuple[str, ...] = ()


def has_grid(solution: Solution) -> bool:
    """Whether the solution has a discretization error, known or not."""
    from tensorbell._protocols.results.error_estimate import NO_GRID

    return solution.record.error_estimate is not NO_GRID


def estimate(solution: Solution, points: Sequence[str]) -> Estimate:
    """The estimate at the `points`, or else at every node."""
    import numpy as np

    source = solution.record.error_estimate
    if not points and source.everywhere is not None:
        return Estimate(source.everywhere)
    errors = [source.at(point) for point in points]
    if errors and None not in errors:
        return Estimate(np.array(errors))
    if not has_grid(solution):
        return Estimate()
    return Estimate(notes=(f"The discretization error is not estimated. {source.reason}",))


def value_columns(
    values: Sequence[float], enclosures: Sequence[Enclosure | None], errors: Vector | None
) -> dict[str, list[object]]:
    """The values to the digits that their errors support, and beside them any estimates."""
    estimates = [None] * len(values) if errors is None else errors.tolist()
    columns: dict[str, list[object]] = {
        "value": list(map(estimated_digits, values, enclosures, estimates))
    }
    if errors is not None:
        columns["est. error"] = [f"{error:.1e}" if error else "0" for error in estimates]
    return columns


def accuracy_lines(solution: Solution, errors: Vector | None) -> list[str]:
    """The largest estimate and the bound, each with what it is about."""
    lines = []
    if errors is not None:
        lines += _estimate_lines(errors)
    if solution.error_bound is None:
        return [*lines, "Error bound: none."]
    scope = "relative to the largest value"
    if has_grid(solution):
        scope = "relative, and about the grid's equations only"
    return [*lines, f"Error bound: {solution.error_bound:.1e} ({scope})."]


def _estimate_lines(errors: Vector) -> list[str]:
    """The largest estimate. A few infinite ones, beside an infinite region, do not hide it."""
    finite = errors[errors < math.inf]
    largest = finite.max() if finite.size else math.inf
    lines = [f"Estimated discretization error: up to {largest:.1e} (absolute)."]
    if 0 < finite.size < errors.size:
        count = errors.size - finite.size
        lines.append(f"That leaves out {count:,} of {errors.size:,} values, where it is infinite.")
    return lines
