"""A scheme on other grids: a finer one, and coarser ones that show its error."""

from __future__ import annotations

import math
import statistics
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, Protocol, TypeVar

import numpy as np
from attrs import evolve

import tensorbell as tb
from tensorbell_hjb._grid.nodes import by_variable
from tensorbell_hjb._model.base import BaseDiffusion, parsed_model
from tensorbell_hjb._results.kinks import contacts, kinks
from tensorbell_hjb._results.solution import DiffusionSolution
from tensorbell_hjb._schemes.time_stepping.steppers import STEPPINGS

_FEWEST_INTERVALS = 2
_LEAST_RATIO = 1.4  # of two steps, for their difference to tell more than chance does
_SPACE_FACTORS = (2, 4)
# A time step costs much the same on any small grid, so there must be far fewer of them.
_TIME_FACTORS = ((5, 10), (4, 8), (3, 6), (2, 4), (2,))
_FEWEST_STEPS = 8  # at which the errors in space are still those of many steps
_FIRST_GRIDS = 3  # below the user's own, so that two estimates are ready by then
_LEAST_SHARE = 0.75  # of a coarse count: how far it may fall to put kinks in like places
_MOST_CANDIDATES = 200
_STEP_CANDIDATES = 10
_COST_OF_FALLING = 0.05  # in cells of mismatch, for a count that falls to nothing


class Scheme(tb.Discretization[Any, tb.Solution], tb.Refinable[Any], Protocol):
    """What this module reads of a `GridScheme`."""

    @property
    def nodes(self) -> Sequence[float] | Mapping[str, Sequence[float]] | None: ...
    @property
    def cluster(self) -> object: ...
    @property
    def steps(self) -> int: ...
    @property
    def stepping(self) -> str: ...


S = TypeVar("S", bound=Scheme)


def refined(scheme: S, model: BaseDiffusion, counts: dict[str, int]) -> S:
    """The scheme with twice its `counts` of intervals, and with a horizon twice its steps."""
    doubled = {name: 2 * count for name, count in counts.items()}
    nodes = _redistributed(scheme, model, doubled)
    steps = 2 * scheme.steps if model.horizon else scheme.steps
    return with_options(scheme, intervals=doubled, nodes=nodes, steps=steps)


def comparisons(
    scheme: Scheme, model: BaseDiffusion, solution: DiffusionSolution, terminal: tb.Vector | None
) -> list[tb.GridComparison]:
    """Compare time on the scheme's own nodes, then space with few time steps.

    Together they cost less than the scheme's own solve. Time steps that cannot be lengthened
    are shortened instead, on the coarsest nodes.
    """
    counts = {name: len(nodes) - 1 for name, nodes in solution.grid.items()}
    _require_known_counts(scheme, model, counts)
    if min(counts.values()) < 2 * _FEWEST_INTERVALS:
        raise tb.InputError(
            f"A grid with fewer than {2 * _FEWEST_INTERVALS} intervals along a variable has no "
            "coarser one to compare with. Raise discretization.intervals, or use `converge`."
        )
    if model.horizon is None:
        # A free boundary that is known already spares the nested iteration.
        starts_warm = bool(solution.stopped.any() and np.isfinite(solution.value).all())
        return [_in_space(scheme, model, solution, terminal)._replace(starts_warm=starts_warm)]
    in_time = _longer_steps(scheme, model)
    few_steps = scheme
    if in_time is not None and len(in_time.schemes) == 3:
        few_steps = _last(in_time, scheme)
    elif scheme.steps > _FEWEST_STEPS:
        steps = max(scheme.steps // _TIME_FACTORS[0][-1], _FEWEST_STEPS)
        few_steps = with_options(scheme, steps=steps, keep_steps=False)
    in_space = _in_space(few_steps, model, solution, terminal)
    if in_time is None:
        coarsest = _last(in_space, scheme)
        if coarsest.steps != scheme.steps:
            coarsest = with_options(coarsest, steps=scheme.steps)
        enough = _enough_steps(scheme, model, 2 * _fewest(scheme, model))
        shorter = with_options(coarsest, steps=enough)
        in_time = tb.GridComparison([coarsest, shorter], [2, 1])
    return [in_time, in_space]


def by_halving(scheme: Scheme, option: str) -> tb.GridComparison:
    """Compare a scheme with those that have a half and a quarter of the count in `option`."""
    count = getattr(scheme, option)
    counts = sorted({math.ceil(count / factor) for factor in _SPACE_FACTORS} - {count})[::-1]
    counts = counts or [2 * count]
    others = [with_options(scheme, **{option: fewer}) for fewer in counts]
    return tb.GridComparison([scheme, *others], [1 / n for n in (count, *counts)])


def first_grids(scheme: S, model: BaseDiffusion, counts: dict[str, int]) -> list[S]:
    """Grids that double up to the scheme's own, which gets enough steps to refine every period."""
    if model.horizon is not None:
        gain = _fewest(with_options(scheme, steps=2 * scheme.steps), model) / _fewest(scheme, model)
        if gain < _LEAST_RATIO:
            scheme = with_options(scheme, steps=_enough_steps(scheme, model, 2))
    grids = [scheme]
    for factor in 2 ** np.arange(1, _FIRST_GRIDS + 1):
        if min(counts.values()) < factor * _FEWEST_INTERVALS:
            break
        fewer = {name: math.ceil(count / factor) for name, count in counts.items()}
        coarser = _coarsened(scheme, model, fewer)
        if model.horizon is not None:
            coarser = with_options(coarser, steps=math.ceil(scheme.steps / factor))
            if _fewest(grids[0], model) < _LEAST_RATIO * _fewest(coarser, model):
                break
        grids.insert(0, coarser)
    return grids if _has_known_counts(scheme, model, counts) else [scheme]


def with_options(scheme: S, **options: object) -> S:
    """The scheme with some options changed."""
    changed: S = evolve(scheme, **options)  # type: ignore[misc]
    return changed


def _last(comparison: tb.GridComparison, like: S) -> S:
    last = comparison.schemes[-1]
    assert isinstance(last, type(like))
    return last


def _has_known_counts(scheme: Scheme, model: BaseDiffusion, counts: dict[str, int]) -> bool:
    return scheme.resolution(model).keys() <= {*counts, "intervals", "steps", "effort_intervals"}


def _require_known_counts(scheme: Scheme, model: BaseDiffusion, counts: dict[str, int]) -> None:
    if not _has_known_counts(scheme, model, counts):
        raise tb.InputError(
            f"The scheme {type(scheme).__name__} refines counts of its own, which cannot be "
            "coarsened. Use `converge`, or give a tolerance."
        )


def _coarsened(scheme: S, model: BaseDiffusion, fewer: dict[str, int]) -> S:
    nodes = _redistributed(scheme, model, fewer)
    return with_options(scheme, intervals=fewer, nodes=nodes, keep_steps=False)


def _redistributed(
    scheme: Scheme, model: BaseDiffusion, counts: dict[str, int]
) -> dict[str, list[float]] | None:
    """The option `nodes` for other `counts` of intervals. The nodes keep their distribution."""
    found = {}
    for name, nodes in by_variable(scheme.nodes, "nodes", parsed_model(model)).items():
        places = np.linspace(0, len(nodes) - 1, counts[name] + 1)
        found[name] = np.interp(places, np.arange(len(nodes)), nodes).tolist()
    return found or None


def _in_space(
    scheme: Scheme, model: BaseDiffusion, solution: DiffusionSolution, terminal: tb.Vector | None
) -> tb.GridComparison:
    """About a half and a quarter of the intervals."""
    counts = {name: len(nodes) - 1 for name, nodes in solution.grid.items()}
    places = np.empty(0)
    pattern = scheme
    if len(counts) == 1:
        (nodes,) = solution.grid.values()
        if terminal is None:
            places = contacts(nodes, solution.value, ~solution.continues).places
        elif scheme.cluster is None:  # a cluster keeps its own point on a node
            places = kinks(nodes, terminal)
        if places.size and scheme.cluster is not None:
            pattern = with_options(scheme, nodes=nodes.tolist())
    schemes = [scheme]
    steps = [1.0]
    for factor in _SPACE_FACTORS:
        fewer = {name: _matching_count(count, factor, places) for name, count in counts.items()}
        if min(fewer.values()) >= _FEWEST_INTERVALS:
            schemes.append(_coarsened(pattern, model, fewer))
            steps.append(statistics.geometric_mean(counts[name] / fewer[name] for name in counts))
    return tb.GridComparison(schemes, steps)


def _matching_count(count: int, factor: int, places: tb.Vector) -> int:
    """About `count / factor` intervals, with each of `places` as far from a node, in cells.

    Only then is the error at a kink the same multiple of the squared spacing on both grids.
    """
    most = math.ceil(count / factor)
    candidates = np.arange(most, max(_LEAST_SHARE * most, most - _MOST_CANDIDATES), -1).astype(int)
    positions = np.outer([count, *candidates], places[:_MOST_CANDIDATES])
    distances = np.abs(positions - np.round(positions))
    mismatch = np.abs(distances[1:] - distances[0]).sum(axis=1)
    return int(candidates[np.argmin(mismatch + _COST_OF_FALLING * (1 - candidates / most))])


def _fewest(scheme: Scheme, model: BaseDiffusion) -> float:
    """The number of steps between the two closest dates, which is the hardest to lower."""
    assert model.horizon is not None
    stepping = STEPPINGS[scheme.stepping](parsed_model(model), model.horizon.length, scheme.steps)
    return max(min(period.count for period in stepping.runs[0].periods), 1)


def _whole_count(scheme: Scheme, model: BaseDiffusion, factor: int) -> int:
    """About `steps / factor`, such that few periods end with a short step, which is wasted."""
    assert model.horizon is not None
    lay_out = partial(STEPPINGS[scheme.stepping], parsed_model(model), model.horizon.length)

    def taken_for_each(steps: int) -> float:
        run = lay_out(steps).runs[0]
        return run.size / sum(period.count for period in run.periods)

    most = math.ceil(scheme.steps / factor)
    if not parsed_model(model).dates():
        return most
    fewest = math.ceil(_LEAST_SHARE * most)
    candidates = range(most, fewest - 1, -1)[:_STEP_CANDIDATES]
    return min(candidates, key=taken_for_each)


def _enough_steps(scheme: Scheme, model: BaseDiffusion, fewest: float) -> int:
    """The scheme's steps, doubled until there are `fewest` between any two dates."""
    steps = scheme.steps
    while _fewest(with_options(scheme, steps=steps), model) < _LEAST_RATIO / 2 * fewest:
        steps *= 2
    return steps


def _longer_steps(scheme: Scheme, model: BaseDiffusion) -> tb.GridComparison | None:
    """The cheapest comparison in which the steps of every period grow, if there is one."""
    for factors in _TIME_FACTORS:
        if factors[0] > 2 and scheme.steps < factors[-1] * _FEWEST_STEPS:
            continue
        counts = [_whole_count(scheme, model, factor) for factor in factors]
        schemes = [scheme, *(with_options(scheme, steps=n, keep_steps=False) for n in counts)]
        lengths = [1 / _fewest(each, model) for each in schemes]
        if min(np.divide(lengths[1:], lengths[:-1])) >= _LEAST_RATIO:
            return tb.GridComparison(schemes, lengths)
    return None
