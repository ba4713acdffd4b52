"""Solving on ever finer grids, to see the order of convergence and the discretization error."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

import numpy as np
from attrs import frozen

from tensorbell._base.errors import InputError
from tensorbell._plugins.registry import Registry, default_registry
from tensorbell._protocols import Model, Refinable
from tensorbell._protocols.solution import Point, Record, Solution, Step
from tensorbell._run.problem import Problem
from tensorbell._run.solve import as_problem, scheme_of, solve

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@frozen
class Level:
    """One grid. `ratio` is the last change of the value over this one: 2 for first order."""

    resolution: Mapping[str, int]
    value: float
    ratio: float | None
    error_bound: float | None
    record: Record


@frozen
class Convergence:
    """The value at one point on each grid, and where it is heading.

    `extrapolated` assumes that the last ratio goes on; it is None if the changes do not shrink.
    """

    point: Point
    levels: tuple[Level, ...]
    extrapolated: float | None

    @property
    def discretization_error(self) -> float | None:
        """An estimate, not a bound, of the absolute error on the finest grid."""
        return None if self.extrapolated is None else abs(self.extrapolated - self.levels[-1].value)

    @property
    def is_steady(self) -> bool:
        """Whether the last two ratios agree within a fifth, so that the estimates deserve trust."""
        *_, before, last = [None, None, *(level.ratio for level in self.levels)]
        if before is None or last is None:
            return self.discretization_error == 0
        return abs(last - before) <= 0.2 * abs(last)

    @property
    def relative_errors(self) -> list[float | None]:
        """Against the extrapolated value, or else the finest grid's, whose own is then unknown."""
        limit = self.levels[-1].value if self.extrapolated is None else self.extrapolated
        *errors, last = [abs(level.value - limit) / (abs(limit) or 1) for level in self.levels]
        return [*errors, None if self.extrapolated is None else last]

    def draw(self, figure: Figure) -> None:
        name = next(iter(self.levels[0].resolution))
        axes = figure.add_subplot(xlabel=name, ylabel=f"relative error at {self.point}")
        errors = np.maximum(np.array(self.relative_errors, np.float64), 1e-16)
        axes.loglog([level.resolution[name] for level in self.levels], errors, "o-")
        axes.grid(alpha=0.3)


def converge(
    problem: Problem[Solution] | Model[Solution],
    levels: int = 4,
    *,
    at: Point | None = None,
    discretization: object = None,
    progress: Callable[[Step], None] | None = None,
    registry: Registry | None = None,
) -> Convergence:
    """Solve, then halve every step `levels` times. `at` defaults to the middle of the domain."""
    problem = as_problem(problem)
    scheme = scheme_of(problem, registry or default_registry(), discretization)
    if not isinstance(scheme, Refinable):
        raise InputError("This model has no grid to refine. Use `solve`.")
    if not 1 <= levels <= 30:
        raise InputError(f"levels is {levels}. It must lie between 1 and 30.")
    problem.require_points([] if at is None else [at])
    schemes = [scheme]
    for _ in range(levels):
        schemes.append(schemes[-1].refined(problem.model))
    schemes[-1].pose(problem.model)  # refuse a grid that is too large before the others run
    rows: list[Level] = []
    for scheme in schemes:
        solution = solve(problem, discretization=scheme, progress=progress, registry=registry)
        at = solution.middle() if at is None else at
        value, ratio = solution.at(at), None
        if len(rows) >= 2 and not _is_same(value, rows[-1].value):
            ratio = (rows[-1].value - rows[-2].value) / (value - rows[-1].value)
        resolution = scheme.resolution(problem.model)
        rows.append(Level(resolution, value, ratio, solution.error_bound, solution.record))
    before, last = rows[-2:]
    extrapolated = last.value if _is_same(last.value, before.value) else None
    if last.ratio is not None and last.ratio > 1.1:
        extrapolated = last.value + (last.value - before.value) / (last.ratio - 1)
    assert at is not None
    return Convergence(at, tuple(rows), extrapolated)


def _is_same(one: float, other: float) -> bool:
    return abs(one - other) <= 1e-13 * abs(one)
