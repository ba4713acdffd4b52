"""Refining and extrapolating until the discretization error meets a tolerance."""

from __future__ import annotations

import math
import statistics
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from attrs import evolve

from tensorbell._accuracy.extrapolation import GREATEST_GAIN, RemainingError, extrapolations
from tensorbell._accuracy.grids import describe, finite_or, labelled
from tensorbell._accuracy.richardson import MARGIN
from tensorbell._base.arrays import require_memory
from tensorbell._base.errors import ConvergenceError, InputError, PluginError, TensorbellError
from tensorbell._protocols import Coarsenable, Gridded, Refinable, Solution, Step
from tensorbell._protocols.results.solution import Point

_KEPT_GRIDS = 5  # for three extrapolated values, each with the order that three grids show
_SOLVER_SHARE = 0.1  # of the tolerance: what the grid's own equations may be off by
_BYTES_PER_VALUE = 1600  # at the peak of a solve in three variables, with room to spare
_LARGE_GRID = 100_000  # values; smaller grids are tried even where they seem of no use
_STALLED_GRIDS = 3  # so many in a row without a new least error are no chance
_NEAR_ROUNDING = 1e-11  # of the value
_MAX_GRIDS = 30


class ToleranceError(ConvergenceError):
    """The discretization error could not be brought below the tolerance.

    Attributes
    ----------
    solution : Solution
        The best that was found, with the estimate of its error.
    """

    solution: Solution


class SolveOnGrid(Protocol):
    """One plain solve of the problem, to at most the given `rtol`."""

    def __call__(
        self, scheme: Any, /, rtol: float, progress: Callable[[Step], None] | None
    ) -> Solution: ...


class _Attempt(NamedTuple):
    """The extrapolated solution on one grid."""

    resolution: Mapping[str, int]
    solution: Solution
    estimate: RemainingError
    error: float
    error_before: float


def solve_to_tolerance(
    solve: SolveOnGrid,
    model: object,
    scheme: Refinable[object],
    tolerance: float,
    points: Sequence[Point],
    progress: Callable[[Step], None] | None,
) -> Solution:
    """The extrapolated solution whose error at the `points`, or else anywhere, meets `tolerance`.

    Two estimates in a row must meet it, since one alone can be small by chance.
    """
    first_grids = scheme.first_grids(model) if isinstance(scheme, Coarsenable) else [scheme]
    history = _History(points)
    rtol = 1.0
    obstacle = f"{_MAX_GRIDS} grids were not enough."
    for number, grid in enumerate(_grids(first_grids, model), start=1):
        resolution = grid.resolution(model)
        label = f"grid {number}"
        if history.errors and math.isfinite(history.errors[-1]):
            label += f" (error {history.errors[-1]:.1e})"
        try:
            if history.best is not None:
                history.require_hope(tolerance)
            solution = solve(grid, rtol, labelled(progress, label))
        except (TensorbellError, MemoryError) as error:
            if number < len(first_grids) and not isinstance(error, PluginError):
                history = _History(points)  # a coarse grid only helps
                continue
            if history.best is None or isinstance(error, PluginError):
                raise
            obstacle = str(error) or "The machine ran out of memory."
            break
        if not points and not isinstance(solution, Gridded):
            raise InputError(
                "This discretization's solutions can be compared only at points. "
                "Say where the tolerance is to hold, with --at."
            )
        if not points and np.isinf(solution.value).any():
            raise InputError(
                "The value is infinite in places, and no tolerance can hold at the edge of that "
                "region, which moves with the grid. Say where it is to hold, with --at."
            )
        attempt = history.add(resolution, solution, may_be_best=number >= len(first_grids))
        if history.best is not None and max(attempt.error, attempt.error_before) <= tolerance:
            return _finished(attempt)
        rtol = min(_SOLVER_SHARE * tolerance / (history.scale or 1), 1.0)
    assert history.best is not None
    raise _not_met(history.best, tolerance, obstacle)


def _grids(first_grids: Sequence[Refinable[object]], model: object) -> Iterator[Refinable[object]]:
    yield from first_grids
    grid = first_grids[-1]
    for _ in range(_MAX_GRIDS - len(first_grids)):
        grid = grid.refined(model)
        yield grid


class _History:
    """The last few grids, finest first, and the errors of all, in the order they were solved."""

    def __init__(self, points: Sequence[Point]) -> None:
        self._points = points
        self._plain: list[Solution] = []
        self._steps: list[float] = []
        self.errors: list[float] = []
        self.best: _Attempt | None = None

    @property
    def scale(self) -> float:
        """The size of the values that are watched."""
        finest = self._plain[0]
        watched = np.abs([finest.at(point) for point in self._points] or finest.value)
        return float(finite_or(watched, 0.0).max())

    def add(
        self, resolution: Mapping[str, int], solution: Solution, *, may_be_best: bool
    ) -> _Attempt:
        """Extrapolate with one more grid."""
        kept = _KEPT_GRIDS - 1
        step = 1 / statistics.geometric_mean(resolution.values())
        self._plain = [solution, *self._plain[:kept]]
        self._steps = [step, *self._steps[:kept]]
        improved = extrapolations(self._plain, self._steps, self._points)
        hidden = solution.hidden_error() if isinstance(solution, Gridded) else 0.0
        estimate = RemainingError(improved, (1 + MARGIN) * hidden)
        attempt = _Attempt(resolution, improved[0], estimate, *estimate.largest(self._points))
        self.errors.append(attempt.error)
        is_best = self.best is None or attempt.error <= self.best.error
        # Until rounding takes over, a finer grid is the better one, whatever the estimates say.
        if may_be_best and (is_best or not self._is_near_rounding()):
            self.best = attempt
        return attempt

    def require_hope(self, tolerance: float) -> None:
        """Raise the reason, if finer grids cannot meet the tolerance or do not fit in memory."""
        size = self._plain[0].value.size
        is_large = size > _LARGE_GRID
        recent = self.errors[-_STALLED_GRIDS:]
        earlier = self.errors[:-_STALLED_GRIDS]
        if earlier and min(recent) >= min(earlier) and min(recent) > tolerance:
            if self._is_near_rounding():
                raise ConvergenceError("Rounding errors keep it from falling any further.")
            if is_large:
                raise ConvergenceError(
                    "Finer grids do not lower it: the value may jump, or rounding may prevail."
                )
        if len(self._plain) == 1:
            return
        growth = size / self._plain[1].value.size
        grids = 1
        if is_large and tolerance < self.errors[-1] < math.inf:
            grids = math.ceil(math.log(self.errors[-1] / tolerance, GREATEST_GAIN))
        need = _BYTES_PER_VALUE * size * growth ** min(grids, _MAX_GRIDS)
        require_memory(need, "A grid that could meet it", "")

    def _is_near_rounding(self) -> bool:
        return min(self.errors) <= _NEAR_ROUNDING * self.scale


def _finished(attempt: _Attempt) -> Solution:
    record = attempt.solution.record
    note = f"For the tolerance, the last grid had {describe(attempt.resolution)}."
    record = evolve(record, notes=(*record.notes, note), error_estimate=attempt.estimate)
    return evolve(attempt.solution, record=record)


def _not_met(best: _Attempt, tolerance: float, obstacle: str) -> ToleranceError:
    reached = f"is {best.error:.1e}"
    if math.isinf(best.error):
        reached = "is not known"
    elif best.error <= tolerance:
        reached += ", but no second estimate confirms it"
    error = ToleranceError(
        f"The tolerance {tolerance:g} was not met: the estimated discretization error of the best "
        f"value {reached}. {obstacle.strip()} Raise the tolerance, ask for it only at some points, "
        "or pack the nodes where they matter."
    )
    error.solution = _finished(best)
    error.value = error.solution.value
    error.policy = error.solution.policy
    return error
