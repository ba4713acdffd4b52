"""A model and its scheme on a wider domain, at the same spacing."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from attrs import evolve

import tensorbell as tb
from tensorbell.toolkit import require_memory, suggest
from tensorbell_hjb._grid.grid import Grid
from tensorbell_hjb._grid.nodes import by_variable
from tensorbell_hjb._model.base import BaseDiffusion, parsed_model
from tensorbell_hjb._schemes.refinement.resolution import S, with_options

_BYTES_PER_LISTED_NODE = 100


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
        if list(grid.axes).index(name) in grid.periodic:
            raise tb.InputError(f"{name} is periodic, so it has no side to widen. Leave it out.")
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
    wider_scheme = with_options(scheme, intervals=counts, nodes=listed or None)
    return evolve(model, domain=domain), wider_scheme


def _beyond(end: float, neighbour: float, distance: float) -> tb.Vector:
    """Nodes that go on from `end` for about `distance`, at the spacing of the last cell."""
    spacing = end - neighbour
    count = max(round(distance / abs(spacing)), int(distance > 0))
    require_memory(_BYTES_PER_LISTED_NODE * count, "The wider grid", "Lower the levels.")
    return end + spacing * np.arange(1.0, count + 1)
