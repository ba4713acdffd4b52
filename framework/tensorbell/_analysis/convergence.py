"""Solving on ever finer grids, to see the order of convergence and the discretization error."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from attrs import evolve, frozen

from tensorbell._accuracy.grids import accurate_at, labelled
from tensorbell._analysis import study_text
from tensorbell._analysis.level import Level, difference
from tensorbell._base.errors import InputError, TensorbellError
from tensorbell._plugins.registry import Registry, default_registry
from tensorbell._protocols import Model, Refinable, Solution, Step, Widenable
from tensorbell._protocols.results.error_estimate import NOT_FROM_SOLVE
from tensorbell._protocols.results.solution import Point
from tensorbell._run.assembly import scheme_of
from tensorbell._run.problem import Problem
from tensorbell._run.solve import as_problem, solve_on_grid

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MAX_LEVELS = 30
_STEADY_RATIO_CHANGE = 0.2  # two ratios this close, relatively, show a trend
_MIN_RATIO = 1.1  # below it, the changes shrink too slowly to extrapolate
_ROUNDING = 1e-13  # a smaller relative change between grids is no change
_SETTLED_SHARE = 0.01  # of all that widening has moved the value
_LEAST_PLOTTED_ERROR = 1e-16  # a logarithmic axis has no 0


class _Grid(NamedTuple):
    model: Any
    scheme: Any
    sides: dict[str, float]


@frozen(repr=False)
class Convergence:
    """The value at one point on each grid, and where it is heading. It prints as a table.

    Attributes
    ----------
    point : point
        Where the value is read.
    levels : tuple of Level
        The grids, from coarse to fine.
    extrapolated : float or None
        The limit if the last ratio goes on (Richardson extrapolation with the observed order);
        None if the changes do not shrink, or if the study widens the domain.
    """

    point: Point
    levels: tuple[Level, ...]
    extrapolated: float | None

    @property
    def discretization_error(self) -> float | None:
        """An estimate, not a bound, of the absolute error on the finest grid."""
        if self.extrapolated is None:
            return None
        return abs(difference(self.extrapolated, self.levels[-1].value))

    @property
    def moved(self) -> float | None:
        """If the study widens the domain, the value on the widest less that on the first."""
        if not self.levels[0].sides:
            return None
        return difference(self.levels[-1].value, self.levels[0].value)

    @property
    def is_steady(self) -> bool:
        """Whether the last two ratios agree within a fifth, so that the estimates deserve trust.

        If the study widens the domain: whether the last level has all but stopped moving the value.
        """
        if self.moved is not None:
            change = abs(difference(self.levels[-1].value, self.levels[-2].value))
            if math.isinf(change):
                return False
            noise = sum(level.error_bound or _ROUNDING for level in self.levels[-2:])
            allowed = _SETTLED_SHARE * abs(self.moved) + noise * abs(self.levels[-1].value)
            return change <= allowed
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

    def rows(self) -> list[dict[str, float | None]]:
        """The table, with the columns of each level by name."""
        rows = []
        previous = None
        for level, error in zip(self.levels, self.relative_errors, strict=True):
            row: dict[str, float | None] = {**level.sides, **level.resolution, "value": level.value}
            if level.sides:
                row["change"] = None if previous is None else difference(level.value, previous)
            else:
                row |= {"relative_error": error, "ratio": level.ratio}
            row["iterations"] = level.record.iterations
            row["inner_iterations"] = level.record.inner_iterations
            row["seconds"] = level.record.seconds
            rows.append(row)
            previous = level.value
        return rows

    def __repr__(self) -> str:
        if self.moved is None:
            conclusion = study_text.about_refining(self.point, self.levels, self.extrapolated)
        else:
            conclusion = study_text.about_widening(self.point, self.levels)
        return "\n".join([*study_text.table(self.rows(), self.levels), "", *conclusion])

    def draw(self, figure: Figure) -> None:
        """Plot the relative errors against the resolution, on logarithmic axes.

        Parameters
        ----------
        figure : matplotlib.figure.Figure
            An empty figure.
        """
        first = self.levels[0].resolution
        last = self.levels[-1].resolution
        name = max(first, key=lambda key: last[key] != first[key])  # the first that grows
        axes = figure.add_subplot(xlabel=name, ylabel=f"relative error at {self.point}")
        errors = np.maximum(np.array(self.relative_errors, np.float64), _LEAST_PLOTTED_ERROR)
        axes.loglog([level.resolution[name] for level in self.levels], errors, "o-")
        axes.grid(alpha=0.3)


def converge(
    problem: Problem[Solution] | Model[Solution],
    levels: int = 4,
    *,
    at: Point | None = None,
    widen: str | Sequence[str] = (),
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
    widen : str or sequence of str, optional
        Sides such as `"s.upper"`. Then nothing is refined: each level moves them outwards at the
        same spacing, so that the domain is twice as wide.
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
        If the model has no grid, a side is unknown, or the finest grid would not fit in memory.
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
    sides = [widen] if isinstance(widen, str) else list(widen)
    grids = _grids(problem.model, scheme, levels, sides)
    rows: list[Level] = []
    for number, (model, grid, places) in enumerate(grids):
        shown = labelled(progress, f"level {number} of {levels}")
        with _blaming(places if number else {}):
            solution = solve_on_grid(evolve(problem, model=model), grid, registry, shown)
        if at is None:
            at = solution.middle()
        value = accurate_at(solution, at)
        enclosure = solution.enclosure_at(at)
        if enclosure is not None:
            shift = value - solution.at(at) if math.isfinite(value) else 0.0
            enclosure = (enclosure[0] + shift, enclosure[1] + shift)
        # The estimate would keep every grid's arrays alive.
        record = evolve(solution.record, error_estimate=NOT_FROM_SOLVE)
        ratio = None if sides else _ratio(rows, value)
        bound = solution.error_bound
        rows.append(Level(grid.resolution(model), value, ratio, bound, record, enclosure, places))
    assert at is not None
    return Convergence(at, tuple(rows), None if sides else _extrapolate(rows[-2], rows[-1]))


def _grids(model: Any, scheme: Any, levels: int, sides: Sequence[str]) -> list[_Grid]:
    """Each level: ever finer, or with `sides` ever wider."""
    if sides and not isinstance(scheme, Widenable):
        raise InputError(
            "This discretization cannot widen its domain. Change the domain in the model, and "
            "compare the two values."
        )
    pairs = [(model, scheme)]
    for _ in range(levels):
        if sides:
            model, scheme = scheme.widened(model, sides)
        else:
            scheme = scheme.refined(model)
        pairs.append((model, scheme))
    grids = [
        _Grid(model, scheme, {side: scheme.sides(model)[side] for side in sides})
        for model, scheme in pairs
    ]
    with _blaming(grids[-1].sides):
        scheme.pose(model)  # refuse a grid that is too large before the others run
    return grids


@contextmanager
def _blaming(sides: Mapping[str, float]) -> Iterator[None]:
    """Say in an error's message that the `sides` had been moved."""
    try:
        yield
    except TensorbellError as error:
        if sides:
            places = " and ".join(f"{side} to {place:g}" for side, place in sides.items())
            error.args = (f"After widening {places}: {error}",)
        raise


def _ratio(coarser: Sequence[Level], value: float) -> float | None:
    """The last change among the `coarser` grids, over the change from there to `value`."""
    if len(coarser) < 2 or _is_same(value, coarser[-1].value):
        return None
    previous_change = coarser[-1].value - coarser[-2].value
    if not math.isfinite(previous_change + value):
        return None
    return previous_change / (value - coarser[-1].value)


def _extrapolate(before: Level, last: Level) -> float | None:
    """The limit, if the changes go on as a geometric series."""
    if last.ratio is not None and last.ratio > _MIN_RATIO:
        return last.value + (last.value - before.value) / (last.ratio - 1)
    if _is_same(last.value, before.value):
        return last.value
    return None


def _errors(levels: Sequence[Level], limit: float) -> list[float]:
    scale = abs(limit) if 0 < abs(limit) < math.inf else 1
    return [abs(difference(level.value, limit)) / scale for level in levels]


def _is_same(one: float, other: float) -> bool:
    if math.isinf(one) or math.isinf(other):
        return one == other
    return abs(one - other) <= _ROUNDING * abs(one)
