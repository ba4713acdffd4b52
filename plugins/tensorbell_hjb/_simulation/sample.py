"""`sample_paths` for diffusions."""

from __future__ import annotations

import math

import numpy as np
from attrs import evolve

import tensorbell as tb
from tensorbell.toolkit import Point, require_memory
from tensorbell_hjb._model.base import parsed_model
from tensorbell_hjb._model.function import REGIME
from tensorbell_hjb._results.solution import DiffusionSolution
from tensorbell_hjb._simulation.dates import Date
from tensorbell_hjb._simulation.feedback import Feedback, with_plain_payoffs
from tensorbell_hjb._simulation.interventions import Intervener
from tensorbell_hjb._simulation.paths import Paths, just_after
from tensorbell_hjb._simulation.process import Process
from tensorbell_hjb._simulation.step_size import ENDLESS_STEP, StepSize

_STEP = 2e-3  # as a share of the shortest time scale
_LONGEST_STEP = 0.1
_TIME_SCALES = 3  # how long paths run if nothing says when to stop
_MOST_STEPS = 200_000
_BYTES_PER_POINT = 200.0


def sample_paths(
    solution: DiffusionSolution,
    at: Point,
    *,
    paths: int = 10,
    length: float | None = None,
    step: float | None = None,
    seed: int = 0,
) -> tb.SamplePaths:
    """Draw paths of the process under a solution's controls, as `simulate` runs them.

    A path ends when it exits or stops. Discounting ends none. Each has its own time steps, and
    two points at one time where an event or an intervention moves it.

    Parameters
    ----------
    solution, at, seed
        As for `simulate`.
    paths : int, default 10
        How many paths to draw.
    length : float, optional
        The last time; by default the horizon, or else about three of the process's time scales.
    step : float, optional
        Each path's time step, as a share of its shortest time scale; by default 0.002.

    Returns
    -------
    SamplePaths
        With a series for each variable and each control, and `regime` if there are several.

    Raises
    ------
    tensorbell.InputError
        If an argument is out of range, or the time steps were not kept.

    Examples
    --------
    >>> import tensorbell as tb
    >>> from tensorbell_hjb import Diffusion, sample_paths
    >>> model = Diffusion(domain={"x": (0, 1)}, drift=1, reward=1, boundary=0)
    >>> drawn = sample_paths(tb.solve(model), 0.25, paths=1, length=0.5)
    >>> round(float(drawn["x"][0, -1]), 6)
    0.75
    """
    if not isinstance(solution, DiffusionSolution):
        raise tb.InputError("Give the solution of a diffusion: sample_paths(tb.solve(model), at).")
    share = _STEP if step is None else step
    has_length = length is None or 0 < length < math.inf
    if paths < 1 or seed < 0 or not 0 < share <= _LONGEST_STEP or not has_length:
        raise tb.InputError(
            f"Give at least 1 path, a positive length, a step in (0, {_LONGEST_STEP}], and a seed "
            "of 0 or more."
        )
    need = _BYTES_PER_POINT * paths * _TIME_SCALES / share
    require_memory(need, f"{paths:,} paths", "Use fewer paths.")
    position, regime = solution.model.locate(at)
    if math.isinf(solution.at(at)):
        raise tb.InputError("The value is infinite at that point. Start where it is finite.")
    solution = with_plain_payoffs(solution)
    model = parsed_model(solution.model)
    feedback = Feedback(solution)
    step_size = StepSize.of(model, feedback, share)
    process = Process(model, feedback, step_size, np.random.default_rng(seed))
    with np.errstate(all="ignore"):
        points = _points(process, Paths.start(paths, position, regime), length or math.inf)

    series = dict(zip(model.domain, points.position, strict=True))
    if model.regimes:
        series[REGIME] = points.regime
    decisions = feedback.read(points)
    series |= {name: decisions[name].astype(np.float64) for name in feedback.controls}
    return tb.SamplePaths.of_points(points.number, points.time, series)


def _points(process: Process, paths: Paths, length: float) -> Paths:
    """Every point of every path up to the time `length`, in the order in which they are met."""
    model = process.model
    dates = sorted({*model.dates(), model.horizon.length}) if model.horizon else []
    ends = [date for date in dates if date < length]
    if not dates or length <= dates[-1]:
        ends.append(length)
    payoffs = np.zeros(len(paths))
    points = [_copy(paths)]
    for end in ends:
        paths = _run_until(end, process, paths, payoffs, points)
        if end not in dates or not len(paths):
            break
        paths = Date(model, process.feedback, end).cross(paths, payoffs)
        if model.events_on(end) or model.interventions:
            points.append(_copy(paths))
    return Paths.joined(points)


def _run_until(
    end: float, process: Process, paths: Paths, payoffs: tb.Vector, points: list[Paths]
) -> Paths:
    """Add to `points` until `end`, and give the paths that get there."""
    arrived = [paths.keep(paths.time >= end)]
    paths = paths.keep(paths.time < end)
    most = round(_TIME_SCALES / process.step_size.share) if math.isinf(end) else _MOST_STEPS
    for _ in range(most):
        now = evolve(paths, time=np.asarray(just_after(process.model, paths.time)))
        has_intervened = Intervener(process.model, process.feedback).at_any_time(now, payoffs)
        points.append(_copy(paths.keep(has_intervened)))
        paths = paths.keep(process.feedback.read(now)["stop"] == 0)
        if not len(paths):
            break
        moved = _copy(paths)
        going_on = process.advance(moved, payoffs, end)  # which moves those that exit, too
        has_moved = (moved.time > paths.time) & (moved.time < ENDLESS_STEP)
        points.append(moved.keep(has_moved & ~np.isin(moved.number, going_on.number)))
        points.append(_copy(going_on))
        arrived.append(going_on.keep(going_on.time >= end))
        paths = going_on.keep(going_on.time < end)
    if len(paths) and math.isfinite(end):
        raise tb.InputError(
            f"The paths need more than {most:,} steps. Give a shorter length, or a longer step."
        )
    return Paths.joined(arrived)


def _copy(paths: Paths) -> Paths:
    """With full weights, so that discounting ends no path."""
    position = paths.position.copy()
    weight = np.ones(len(paths))
    return evolve(
        paths, position=position, regime=paths.regime.copy(), time=paths.time.copy(), weight=weight
    )
