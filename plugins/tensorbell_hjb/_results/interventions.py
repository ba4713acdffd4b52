"""Where one intervenes, and to where."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from attrs import frozen
from numpy.typing import NDArray

import tensorbell as tb
from tensorbell.toolkit import Columns, Finding, Indices, Mask
from tensorbell_hjb._generator.assembly import Assembly
from tensorbell_hjb._generator.interventions.equation import carried_back
from tensorbell_hjb._generator.interventions.instant import Round
from tensorbell_hjb._grid.grid import Grid
from tensorbell_hjb._grid.points import Points
from tensorbell_hjb._model.function import REGIME
from tensorbell_hjb._model.parsing import ParsedModel
from tensorbell_hjb._results.places import Places

_MOST_LINES = 12  # of a summary
_NO_VARIANCE = 1e-12


@frozen(eq=False)
class Interventions:
    """The impulse or push that is taken at each node. Arrays are shaped as the value.

    Attributes
    ----------
    number : ndarray of int
        0 where there is none. Otherwise it counts from 1 through `impulses`, and then `singular`.
    to : mapping of str to ndarray
        Where each variable, and the regime, is afterwards; NaN where there is none. For a push,
        that is where pushing in its direction ends.
    controls : mapping of str to ndarray
        The impulses' own controls; NaN where no impulse that has the control is taken.
    """

    number: Indices
    to: Mapping[str, tb.Vector]
    controls: Mapping[str, tb.Vector]

    @property
    def taken(self) -> Mask:
        """The intervention region."""
        return np.asarray(self.number > 0)


def read_policy(
    assembly: Assembly, policy: tb.Policy, time: float, on_dates: Mapping[float, Sequence[Round]]
) -> Interventions | None:
    """What is done first at `time`: by the date, if it is one, or else by the policy."""
    model = assembly.model
    if not model.interventions:
        return None
    rounds = list(on_dates.get(time, ()))
    if model.any_time and not model.events_on(time):  # after an event the state is another
        # The last column is that of stopping, which going on for ever may have too.
        columns = assembly.interventions.offers(time).columns
        has_stops = model.stopping is not None
        if model.horizon is None and not model.has_reaction:
            has_stops = assembly.policies().stopping is not None
        decisions = policy[:, : policy.shape[1] - has_stops][:, -columns:]
        rounds.append(Round(assembly.interventions.offers(time), np.asarray(decisions, np.float64)))
    return _read_rounds(model, assembly.grid, rounds)


def on_each_date(
    assembly: Assembly, on_dates: Mapping[float, Sequence[Round]]
) -> dict[float, tuple[Interventions, ...]]:
    """Every round of every date by itself, with the dates in rising order."""
    return {
        date: tuple(_read_rounds(assembly.model, assembly.grid, [each]) for each in rounds)
        for date, rounds in sorted(on_dates.items())
    }


def _read_rounds(model: ParsedModel, grid: Grid, rounds: Sequence[Round]) -> Interventions:
    """At each node, what is done in the first of the rounds that does anything there."""
    nodes = Points.nodes(grid)
    states = dict(zip(grid.axes, nodes.position, strict=True))
    if model.regimes:
        states[REGIME] = nodes.regime.astype(np.float64)
    number = np.zeros(grid.size, np.intp)
    to = {name: np.full(grid.size, np.nan) for name in states}
    names = [name for item in model.interventions for name in item.controls]
    controls = {name: np.full(grid.size, np.nan) for name in names}
    for offers, decisions in reversed(rounds):
        for entries, points in offers.taken(decisions):
            item = entries.intervention
            taking = entries.nodes
            number[taking] = item.number
            scope = entries.given(list(points))
            for name, values in controls.items():
                values[taking] = scope[name] if name in item.controls else np.nan
            targets, _ = entries.targets(list(points))
            if item.is_push:
                pushes = np.zeros_like(decisions)
                pushes[taking] = decisions[taking]
                rows = offers.rows(pushes)._replace(reward=np.zeros(len(taking)))
                targets = {name: carried_back(rows, states[name])[taking] for name in targets}
            for name, values in to.items():
                values[taking] = states[name][taking]
                if name in targets:
                    values[taking] = entries.inside(name, targets[name])
    shape = grid.shape if model.regimes else grid.shape[:-1]
    return Interventions(
        number.reshape(shape),
        {name: values.reshape(shape) for name, values in to.items()},
        {name: values.reshape(shape) for name, values in controls.items()},
    )


def columns_of(found: Interventions) -> Columns:
    """`intervention`, and `to.x` and so on; the controls are the solution's."""
    return {"intervention": found.number, **{f"to.{k}": v for k, v in found.to.items()}}


def panels_of(model: ParsedModel, found: Interventions) -> dict[str, tb.Vector]:
    """What to draw: which intervention is taken, its controls, and where what it moves ends.

    On a line the region is shaded, which says all if there is only one intervention.
    """
    moved = [name for name in found.to if any(name in i.motion for i in model.interventions)]
    targets = {f"to.{name}": found.to[name] for name in moved}
    panels = {}
    if len(model.domain) > 1 or len(model.interventions) > 1:
        panels["intervention"] = found.number.astype(np.float64)
    for name, values in found.controls.items():
        if not any(np.array_equal(values, target, equal_nan=True) for target in targets.values()):
            panels[name] = values
    return panels | targets


def sampled(model: ParsedModel, found: Interventions, places: Places) -> Columns:
    """The columns and the controls at points: linear within a region, else the nearest node's."""
    numbers = found.number.astype(np.float64)
    is_within = is_unanimous(places.linear(numbers), places.linear(numbers**2))
    discrete = {"intervention", f"to.{REGIME}"}.union(*(i.listed for i in model.interventions))
    table: Columns = {}
    for name, values in (*columns_of(found).items(), *found.controls.items()):
        table[name] = places.nearest(values)
        if name not in discrete:
            between = places.linear(np.asarray(values, np.float64))
            table[name] = np.where(is_within, between, table[name])
    return table


def is_unanimous(mean: tb.Vector, mean_square: tb.Vector) -> Mask:
    """Whether the nodes round a point all have one number, from its interpolated moments."""
    return mean_square - mean**2 < _NO_VARIANCE


def actions_of(model: ParsedModel, number: Indices) -> NDArray[np.str_]:
    """The word for each number: "continue", "impulse" or "push"."""
    words = ["continue", *("push" if item.is_push else "impulse" for item in model.interventions)]
    return np.array(words)[number]


def summary(
    model: ParsedModel, grid: Mapping[str, tb.Vector], found: Interventions, time: float
) -> Finding:
    """Each region with its targets: in one variable an interval, and else the box round it."""
    regions = []
    shape = (*map(len, grid.values()), len(model.rates))
    number = found.number.reshape(shape)
    mesh = dict(zip(grid, np.meshgrid(*grid.values(), indexing="ij"), strict=True))
    for regime in range(shape[-1]):
        for item in model.interventions:
            for region in _pieces(number[..., regime] == item.number):
                spans = {name: _span(nodes[region]) for name, nodes in mesh.items()}
                if model.regimes:
                    spans[REGIME] = [regime, regime]
                to = {
                    name: _span(found.to[name].reshape(shape)[..., regime][region])
                    for name in item.motion
                }
                regions.append((item, spans, to))
    when = f" at t = {time:g}" if model.horizon else ""
    lines = [
        f"{'Push' if item.is_push else 'Impulse'}{when} ({item.key}): "
        f"{'at' if len(grid) == 1 else 'within'} {_in_words(spans)}; to {_in_words(to or spans)}."
        for item, spans, to in regions[:_MOST_LINES]
    ]
    if len(regions) > _MOST_LINES:
        lines.append(f"There are {len(regions) - _MOST_LINES:,} more such regions.")
    data = [{"key": item.key, "from": spans, "to": to} for item, spans, to in regions]
    return Finding(data, lines or [f"No impulse or push is taken{when}."])


def _pieces(region: Mask) -> list[Mask]:
    """On a line, the runs of a region; otherwise all of it, unless it is empty."""
    if region.ndim > 1:
        return [region] if region.any() else []
    runs = np.cumsum(np.diff(region, prepend=False) & region) * region
    return [runs == run for run in range(1, runs.max() + 1)]


def _span(values: tb.Vector) -> list[float]:
    return [float(values.min()), float(values.max())]


def _in_words(spans: Mapping[str, Sequence[float]]) -> str:
    parts = []
    for name, (lower, upper) in spans.items():
        is_point = f"{lower:.6g}" == f"{upper:.6g}"
        parts.append(f"{name} = {lower:.6g}" if is_point else f"{lower:.6g} ≤ {name} ≤ {upper:.6g}")
    return ", ".join(parts)
