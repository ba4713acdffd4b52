"""A scheme on other grids: coarser ones that show its error, and ones on a wider domain."""

from __future__ import annotations

import math
import statistics
from collections.abc import Mapping, Sequence
from typing import Any, Protocol, TypeVar

import numpy as np
from attrs import evolve

import tensorbell as tb
from tensorbell.toolkit import require_memory, suggest
from tensorbell_hjb._grid.grid import Grid
from tensorbell_hjb._grid.nodes import by_variable
from tensorbell_hjb._model.base import BaseDiffusion, parsed_model
from tensorbell_hjb._schemes.steppers import STEPPINGS

_FEWEST_INTERVALS = 2
_LEAST_RATIO = 1.4  # of two steps, for their difference to tell more than chance does
_SPACE_FACTORS = (2, 4)
# A time step costs much the same on any small grid, so there must be far fewer of them.
_TIME_FACTORS = ((3, 6), (2, 4), (2,))
_FEWEST_STEPS = 8  # at which the errors in space are still those of many steps
_FIRST_GRIDS = 3  # below the user's own, so that two estimates are ready by then
_BYTES_PER_LISTED_NODE = 100


class Scheme(tb.Discretization[Any, tb.Solution], tb.Refinable[Any], Protocol):
    """What this module reads of a `GridScheme`."""

    @property
    def nodes(self) -> Sequence[float] | Mapping[str, Sequence[float]] | None: ...
    @property
    def steps(self) -> int: ...
    @property
    def stepping(self) -> str: ...


S = TypeVar("S", bound=Scheme)


def comparisons(
    scheme: Scheme, model: BaseDiffusion, counts: dict[str, int]
) -> list[tb.Comparison]:
    """Compare time on the scheme's own nodes, then space with few time steps.

    Together they cost less than the scheme's own solve. Time steps that cannot be lengthened
    are shortened instead, on the coarsest nodes.
    """
    _require_known_counts(scheme, model, counts)
    if min(counts.values()) < 2 * _FEWEST_INTERVALS:
        raise tb.InputError(
            f"A grid with fewer than {2 * _FEWEST_INTERVALS} intervals along a variable has no "
            "coarser one to compare with. Raise discretization.intervals, or use `converge`."
        )
    if model.horizon is None:
        return [_in_space(scheme, model, counts)]
    in_time = _longer_steps(scheme, model)
    few_steps = scheme
    if in_time is not None and len(in_time.schemes) == 3:
        few_steps = _last(in_time, scheme)
    elif scheme.steps > _FEWEST_STEPS:
        few_steps = _with(
            scheme, steps=max(scheme.steps // _TIME_FACTORS[0][-1], _FEWEST_STEPS), keep_steps=False
        )
    in_space = _in_space(few_steps, model, counts)
    if in_time is None:
        coarsest = _last(in_space, scheme)
        if coarsest.steps != scheme.steps:
            coarsest = _with(coarsest, steps=scheme.steps)
        shorter = _with(coarsest, steps=_enough_steps(scheme, model, 2 * _fewest(scheme, model)))
        in_time = tb.Comparison([coarsest, shorter], [2, 1])
    return [in_time, in_space]


def by_halving(scheme: Scheme, option: str) -> tb.Comparison:
    """Compare a scheme with those that have a half and a quarter of the count in `option`."""
    count = getattr(scheme, option)
    counts = sorted({math.ceil(count / factor) for factor in _SPACE_FACTORS} - {count})[::-1]
    counts = counts or [2 * count]
    others = [_with(scheme, **{option: fewer}) for fewer in counts]
    return tb.Comparison([scheme, *others], [1 / n for n in (count, *counts)])


def first_grids(scheme: S, model: BaseDiffusion, counts: dict[str, int]) -> list[S]:
    """Grids that double up to the scheme's own, which gets enough steps to refine every period."""
    if model.horizon is not None:
        gain = _fewest(_with(scheme, steps=2 * scheme.steps), model) / _fewest(scheme, model)
        if gain < _LEAST_RATIO:
            scheme = _with(scheme, steps=_enough_steps(scheme, model, 2))
    grids = [scheme]
    for factor in 2 ** np.arange(1, _FIRST_GRIDS + 1):
        if min(counts.values()) < factor * _FEWEST_INTERVALS:
            break
        coarser, _ = _coarsened(scheme, model, counts, int(factor))
        if model.horizon is not None:
            coarser = _with(coarser, steps=math.ceil(scheme.steps / factor))
            if _fewest(grids[0], model) < _LEAST_RATIO * _fewest(coarser, model):
                break
        grids.insert(0, coarser)
    return grids if _has_known_counts(scheme, model, counts) else [scheme]


def sides(model: BaseDiffusion) -> dict[str, float]:
    """The ends of the domain, by names such as `s.upper`."""
    return {
        f"{name}.{end}": float(place)
        for name, ends in model.domain.items()
        for end, place in zip(("lower", "upper"), ends, strict=True)
    }


def widened(
    scheme: S, model: BaseDiffusion, grid: Grid, moving: Sequence[str]
) -> tuple[BaseDiffusion, S]:
    """Double the domain along each variable with a `moving` side. Every node stays where it is."""
    known = sides(model)
    for side in moving:
        if side not in known:
            raise tb.InputError(f"There is no side {side!r} to widen. {suggest(side, known)}")
    domain = dict(model.domain)
    counts = dict(zip(grid.axes, grid.intervals, strict=True))
    listed = by_variable(scheme.nodes, "nodes", parsed_model(model))
    for (name, nodes), is_even in zip(grid.axes.items(), grid.is_even, strict=True):
        moves_lower = f"{name}.lower" in moving
        moves_upper = f"{name}.upper" in moving
        if not (moves_lower or moves_upper):
            continue
        distance = (nodes[-1] - nodes[0]) / (moves_lower + moves_upper)
        below = _beyond(nodes[0], nodes[1], moves_lower * distance)[::-1]
        above = _beyond(nodes[-1], nodes[-2], moves_upper * distance)
        wider = np.concatenate([below, nodes, above])
        if is_even:  # whole cells, without the rounding of one spacing many times over
            width = nodes[-1] - nodes[0]
            wider[0] = nodes[0] - width * len(below) / counts[name]
            wider[-1] = nodes[-1] + width * len(above) / counts[name]
        else:
            listed[name] = wider.tolist()
        domain[name] = (wider.item(0), wider.item(-1))
        counts[name] = len(wider) - 1
    return evolve(model, domain=domain), _with(scheme, intervals=counts, nodes=listed or None)


def _beyond(end: float, neighbour: float, distance: float) -> tb.Vector:
    """Nodes that go on from `end` for about `distance`, at the spacing of the last cell."""
    spacing = end - neighbour
    count = max(round(distance / abs(spacing)), int(distance > 0))
    require_memory(_BYTES_PER_LISTED_NODE * count, "The wider grid", "Lower the levels.")
    return end + spacing * np.arange(1.0, count + 1)


def _with(scheme: S, **options: object) -> S:
    changed: S = evolve(scheme, **options)  # type: ignore[misc]
    return changed


def _last(comparison: tb.Comparison, like: S) -> S:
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


def _coarsened(
    scheme: S, model: BaseDiffusion, counts: dict[str, int], factor: int
) -> tuple[S, float]:
    """The scheme with about `factor` times fewer intervals, and how many times exactly."""
    fewer = {name: math.ceil(count / factor) for name, count in counts.items()}
    thinned = {}
    for name, nodes in by_variable(scheme.nodes, "nodes", parsed_model(model)).items():
        places = np.linspace(0, counts[name], fewer[name] + 1)
        thinned[name] = np.interp(places, np.arange(len(nodes)), nodes).tolist()
    ratio = statistics.geometric_mean(counts[name] / fewer[name] for name in counts)
    return _with(scheme, intervals=fewer, nodes=thinned or None, keep_steps=False), ratio


def _in_space(scheme: Scheme, model: BaseDiffusion, counts: dict[str, int]) -> tb.Comparison:
    factors = [
        f for f in _SPACE_FACTORS if math.ceil(min(counts.values()) / f) >= _FEWEST_INTERVALS
    ]
    schemes, ratios = zip(*(_coarsened(scheme, model, counts, f) for f in factors), strict=True)
    return tb.Comparison([scheme, *schemes], [1, *ratios])


def _fewest(scheme: Scheme, model: BaseDiffusion) -> float:
    """The number of steps between the two closest dates, which is the hardest to lower."""
    assert model.horizon is not None
    stepping = STEPPINGS[scheme.stepping](parsed_model(model), model.horizon.length, scheme.steps)
    return max(min(period.count for period in stepping.runs[0].periods), 1)


def _enough_steps(scheme: Scheme, model: BaseDiffusion, fewest: float) -> int:
    """The scheme's steps, doubled until there are `fewest` between any two dates."""
    steps = scheme.steps
    while _fewest(_with(scheme, steps=steps), model) < _LEAST_RATIO / 2 * fewest:
        steps *= 2
    return steps


def _longer_steps(scheme: Scheme, model: BaseDiffusion) -> tb.Comparison | None:
    """The cheapest comparison in which the steps of every period grow, if there is one."""
    for factors in _TIME_FACTORS:
        if factors == _TIME_FACTORS[0] and scheme.steps < factors[-1] * _FEWEST_STEPS:
            continue
        schemes = [scheme]
        for factor in factors:
            schemes.append(_with(scheme, steps=math.ceil(scheme.steps / factor), keep_steps=False))
        lengths = [1 / _fewest(each, model) for each in schemes]
        if min(np.divide(lengths[1:], lengths[:-1])) >= _LEAST_RATIO:
            return tb.Comparison(schemes, lengths)
    return None
