"""Where a scheme's options put the nodes."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TypeVar

import numpy as np
from attrs import frozen

import tensorbell as tb
from tensorbell.toolkit import suggest
from tensorbell_hjb._grid.grid import Grid, even_nodes
from tensorbell_hjb._model.boundary import periodic_axes
from tensorbell_hjb._model.parsing import ParsedModel

T = TypeVar("T")

_WIDTHS_IN_DOMAIN = 10  # a cluster's default width is this many times less than the domain's
_END_TOLERANCE = 1e-12  # of the domain's width: how far given nodes may miss its ends
_LEAST_GAP = 1e-9  # of the gap beside it: nodes that are closer differ only by rounding


@frozen
class Cluster(tb.Options):
    """Packs nodes within about `width` of `point`; by default a tenth of the domain.

    Parameters
    ----------
    point : float or mapping of str to float
        For all variables, or for some by name. One node lies on it.
    width : float or mapping of str to float, optional
        The nodes are `point + width sinh(s)` for even steps of s, so less is tighter.
    """

    point: float | Mapping[str, float]
    width: float | Mapping[str, float] | None = tb.option(None, "How tightly.", above=0)


def lay_out(
    model: ParsedModel,
    counts: Mapping[str, int],
    given: Mapping[str, Sequence[float]],
    cluster: Cluster | None,
) -> Grid:
    """Along each variable the `given` nodes, or else `counts` intervals, packed or even."""
    points: dict[str, float] = {}
    widths: dict[str, float] = {}
    if cluster:
        points = by_variable(cluster.point, "cluster.point", model)
        widths = by_variable(cluster.width, "cluster.width", model)
    axes = {}
    is_even = []
    for name, (lower, upper) in model.domain.items():
        if name in given:
            nodes = np.array(given[name])
        elif name not in points:
            nodes = even_nodes(lower, upper, counts[name])
        elif lower <= points[name] <= upper:
            width = widths.get(name, (upper - lower) / _WIDTHS_IN_DOMAIN)
            nodes = _packed_nodes(lower, upper, counts[name], points[name], width)
        else:
            raise tb.InputError(
                f"discretization.cluster is at {name} = {points[name]:g}. "
                f"It must lie in [{lower:g}, {upper:g}]."
            )
        if not _spans(nodes, lower, upper):
            raise tb.InputError(
                f"discretization.nodes for {name} must be three or more distinct numbers "
                f"that rise from {lower:g} to {upper:g}, the ends of the domain."
            )
        if name in given:
            _require_apart(nodes, name)
        axes[name] = nodes
        is_even.append(name not in given and name not in points)
    return Grid(axes, tuple(is_even), len(model.rates), periodic_axes(model.sides))


def grid_through(model: ParsedModel, axes: Mapping[str, tb.Vector]) -> Grid:
    """The grid of a solution that has these `axes`, for reading it. No axis counts as even."""
    is_even = (False,) * len(axes)
    return Grid(dict(axes), is_even, len(model.rates), periodic_axes(model.sides))


def by_variable(given: T | Mapping[str, T] | None, key: str, model: ParsedModel) -> dict[str, T]:
    """An option that is given for all variables, for some by name, or for none."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        return dict.fromkeys(model.domain, given)
    for name in given:
        if name not in model.domain:
            hint = suggest(name, model.domain)
            raise tb.InputError(f"Unknown key discretization.{key}.{name}. {hint}")
    return dict(given)


def _spans(nodes: tb.Vector, lower: float, upper: float) -> bool:
    if len(nodes) < 3 or np.count_nonzero(nodes[1:] <= nodes[:-1]):
        return False
    miss = max(abs(nodes.item(0) - lower), abs(nodes.item(-1) - upper))
    return miss <= _END_TOLERANCE * (upper - lower)


def _require_apart(nodes: tb.Vector, name: str) -> None:
    """Joining two lists of nodes can leave twins, between which no difference can be formed."""
    gaps = np.pad(np.diff(nodes), 1)
    beside = np.maximum(gaps[:-2], gaps[2:])
    twins = np.flatnonzero(gaps[1:-1] < _LEAST_GAP * beside)
    if len(twins):
        one, other = nodes[twins[0] : twins[0] + 2].tolist()
        raise tb.InputError(
            f"discretization.nodes for {name} has {one!r} and {other!r}, which are all but the "
            "same. Keep one of them."
        )


def _packed_nodes(
    lower: float, upper: float, intervals: int, point: float, width: float
) -> tb.Vector:
    """Nodes `point + width sinh(s)` for even steps of s on each side, one of them at the point."""
    low = math.asinh((lower - point) / width)
    high = math.asinh((upper - point) / width)
    below = round(intervals * low / (low - high))
    # Each side of the point gets an interval, unless the point is that end of the domain.
    below = min(max(below, int(low < 0)), intervals - int(high > 0))
    steps = np.arange(-below, intervals - below + 1.0)
    steps[:below] *= -low / max(below, 1)
    steps[below:] *= high / max(intervals - below, 1)
    nodes: tb.Vector = point + width * np.sinh(steps)
    nodes[[0, -1]] = lower, upper
    return nodes
