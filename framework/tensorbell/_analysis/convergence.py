"""Solving on ever finer grids, to see the order of convergence and the discretization error."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from attrs import frozen

from tensorbell._base.digits import Enclosure
from tensorbell._base.errors import InputError
from tensorbell._plugins.registry import Registry, default_registry
from tensorbell._protocols import Model, Record, Refinable, Solution, Step
from tensorbell._protocols.solution import Point
from tensorbell._run.assembly import scheme_of
from tensorbell._run.problem import Problem
from tensorbell._run.solve import as_problem, solve

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MAX_LEVELS = 30
_STEADY_RATIO_CHANGE = 0.2  # two ratios this close, relatively, show a trend
_MIN_RATIO = 1.1  # below it, the changes shrink too slowly to extrapolate
_ROUNDING = 1e-13  # a smaller relative change between grids is no change
_LEAST_PLOTTED_ERROR = 1e-16  # a logarithmic axis has no 0


@frozen
class Level:
    """The result on one grid of a convergence study.

    Attributes
    ----------
    resolution : mapping of str to int
        The numbers of intervals and steps.
    value : float
        The value at the study's point.
    ratio : float or None
        The previous change of the value over this one: 2 for first order, 4 for second. None on
        the first two grids, and if the value did not change.
    error_bound : float or None
        The solution's bound, against the exact solution of this grid's equations.
    record : Record
        The record of the solve.
    enclosure : pair of float, or None
        The solution's `lower` and `upper` at the study's point.
    """

    resolution: Mapping[str, int]
    value: float
    ratio: float | None
    error_bound: float | None
    record: Record
    enclosure: Enclosure | None = None


@frozen
class Convergence:
    """The value at one point on each grid, and where it is heading.

    Attributes
    ----------
    point : point
        Where the value is read.
    levels : tuple of Level
        The grids, from coarse to fine.
    extrapolated : float or None
        The limit if the last ratio goes on (Richardson extrapolation with the observed order);
        None if the changes do not shrink.
    """

    point: Point
    levels: tuple[Level, ...]
    extrapolated: float | None

    @property
    def discretization_error(self) -> float | None:
        """An estimate, not a bound, of the absolute error on the finest grid."""
        if self.extrapolated is None:
            return None
        return abs(self.extrapolated - self.levels[-1].value)

    @property
    def is_steady(self) -> bool:
        """Whether the last two ratios agree within a fifth, so that the estimates deserve trust."""
        *_, before, last = [None, None, *(level.ratio for level in self.levels)]
        if before is None or last is None:
            return self.discretization_error == 0
        return abs(last - before) <= _STEADY_RATIO_CHANGE * abs(last)

    @property
    def relative_errors(self) -> list[float | None]:
        """Each grid's error against the extrapolated value, or else against the finest grid's."""
        if self.extrapolated is None:
            return [*_errors(self.levels[:-1], self.levels[-1].value), None]
        return [*_errors(self.levels, self.extrapolated)]

    def draw(self, figure: Figure) -> None:
        """Plot the relative errors against the resolution, on logarithmic axes.

        Parameters
        ----------
        figure : matplotlib.figure.Figure
            An empty figure.
        """
        name = next(iter(self.levels[0].resolution))
        axes = figure.add_subplot(xlabel=name, ylabel=f"relative error at {self.point}")
        errors = np.maximum(np.array(self.relative_errors, np.float64), _LEAST_PLOTTED_ERROR)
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
    """Solve on ever finer grids, to estimate the order of convergence and the limit.

    Parameters
    ----------
    problem : Problem or Model
        One whose discretization can be refined.
    levels : int, default 4
        How many times to halve every step, after the first solve.
    at : point, optional
        Where to read the value; by default the middle of the domain.
    discretization : Discretization, str or mapping, optional
        The coarsest grid; by default the problem's.
    progress : callable, optional
        Called with a `Step` after each iteration.
    registry : Registry, optional
        Where to find components; by default among the installed plugins.

    Returns
    -------
    Convergence

    Raises
    ------
    InputError
        If the model has no grid, or the finest grid would not fit in memory.
    SolveError
        If there is no answer on some grid.

    Examples
    --------
    U'' = U with U(-1) = U(1) = 1 has U(0) = 1 / cosh 1 = 0.64805.

    >>> import tensorbell as tb
    >>> from tensorbell_hjb import Diffusion
    >>> model = Diffusion(domain={"x": (-1, 1)}, volatility=1, discount_rate=0.5, boundary=1)
    >>> study = tb.converge(model, 3, at=0, discretization={"intervals": 8})
    >>> round(study.levels[-1].ratio), round(study.extrapolated, 5)
    (4, 0.64805)
    """
    problem = as_problem(problem)
    scheme = scheme_of(problem, registry or default_registry(), discretization)
    if not isinstance(scheme, Refinable):
        raise InputError("This model has no grid to refine. Use `solve`.")
    if not 1 <= levels <= _MAX_LEVELS:
        raise InputError(f"levels is {levels}. It must lie between 1 and {_MAX_LEVELS}.")
    if at is not None:
        problem.require_points([at])
    schemes = [scheme]
    for _ in range(levels):
        schemes.append(schemes[-1].refined(problem.model))
    schemes[-1].pose(problem.model)  # refuse a grid that is too large before the others run
    rows: list[Level] = []
    for scheme in schemes:
        solution = solve(problem, discretization=scheme, progress=progress, registry=registry)
        if at is None:
            at = solution.middle()
        value = solution.at(at)
        resolution = scheme.resolution(problem.model)
        ratio = _ratio(rows, value)
        bound = solution.error_bound
        enclosure = solution.enclosure_at(at)
        rows.append(Level(resolution, value, ratio, bound, solution.record, enclosure))
    assert at is not None
    return Convergence(at, tuple(rows), _extrapolate(rows[-2], rows[-1]))


def _ratio(coarser: Sequence[Level], value: float) -> float | None:
    """The last change among the `coarser` grids, over the change from there to `value`."""
    if len(coarser) < 2 or _is_same(value, coarser[-1].value):
        return None
    previous_change = coarser[-1].value - coarser[-2].value
    return previous_change / (value - coarser[-1].value)


def _extrapolate(before: Level, last: Level) -> float | None:
    """The limit, if the changes go on as a geometric series."""
    if last.ratio is not None and last.ratio > _MIN_RATIO:
        return last.value + (last.value - before.value) / (last.ratio - 1)
    if _is_same(last.value, before.value):
        return last.value
    return None


def _errors(levels: Sequence[Level], limit: float) -> list[float]:
    scale = abs(limit) or 1
    return [abs(level.value - limit) / scale for level in levels]


def _is_same(one: float, other: float) -> bool:
    return abs(one - other) <= _ROUNDING * abs(one)
