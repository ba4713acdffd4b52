"""Where one starts or ceases to stop along a line, located between the nodes."""

from __future__ import annotations

import numpy as np
from attrs import frozen

import tensorbell as tb
from tensorbell.toolkit import Mask
from tensorbell_hjb._grid.nodes import grid_through
from tensorbell_hjb._grid.sampler import Sampler
from tensorbell_hjb._model.base import parsed_model
from tensorbell_hjb._model.boundary import fill_dirichlet_nodes
from tensorbell_hjb._results.fields import GridFields

_LASTING = 0.25  # of a parabola's curvature, that must remain one node further on
_TIE = 1e-11  # of the payoff: a value that is no further from it gains nothing


@frozen(eq=False)
class StoppingSet:
    """A union of intervals: the rising `boundary` between them, and whether the first is in it."""

    boundary: tb.Vector
    stops_first: bool

    def contains(self, x: tb.Vector) -> Mask:
        """Whether one stops at each point. The boundary belongs to the set."""
        crossed = self.boundary.searchsorted(x)
        return np.asarray(((crossed % 2 == 0) == self.stops_first) | np.isin(x, self.boundary))

    def intervals(self, lower: float, upper: float) -> list[tuple[float, float]]:
        """Its intervals, in a domain with these ends."""
        ends = [lower, *self.boundary.tolist(), upper]
        first = 0 if self.stops_first else 1
        return list(zip(ends[first::2], ends[first + 1 :: 2], strict=False))

    def describe(self, name: str) -> str:
        """As inequalities of the variable `name`."""
        if len(self.boundary) == 0:
            return "stop everywhere" if self.stops_first else "stop nowhere"
        parts = []
        for lower, upper in self.intervals(-np.inf, np.inf):
            if lower == -np.inf:
                parts.append(f"{name} <= {upper:.6g}")
            elif upper == np.inf:
                parts.append(f"{name} >= {lower:.6g}")
            elif lower == upper:
                parts.append(f"{name} = {lower:.6g}")
            else:
                parts.append(f"{lower:.6g} <= {name} <= {upper:.6g}")
        return "stop where " + " or ".join(parts)


def has_free_boundary(solution: GridFields) -> bool:
    """Whether there is one to locate: that needs stopping, and one variable."""
    return solution.model.stopping is not None and len(solution.grid) == 1


def obstacle_of(solution: GridFields) -> tb.Vector:
    """The obstacle at every node, with a last axis for regimes."""
    model = parsed_model(solution.model)
    grid = grid_through(model, solution.grid)
    sample = Sampler.of(model, grid)
    if model.horizon:
        sample = sample.given({"t": solution.time})
    payoff = sample.payoff(model.functions["stopping"], model.sense)
    return grid.filled(payoff).reshape(grid.shape)


def stopping_sets(solution: GridFields) -> list[StoppingSet]:
    """The stopping set of each regime, in one variable."""
    model = parsed_model(solution.model)
    (nodes,) = solution.grid.values()
    payoff = obstacle_of(solution)
    with np.errstate(invalid="ignore"):
        gaps = np.abs(solution.value.reshape(payoff.shape) - payoff)
    stops = solution.stopped.reshape(payoff.shape).copy()
    fill_dirichlet_nodes(model.sides, stops)  # so that a side is no free boundary
    are_apart = (gaps > _TIE * np.abs(payoff)) | np.isinf(payoff)
    return [
        _stopping_set(nodes, gap, _without_ties(line, is_apart))
        for gap, line, is_apart in zip(gaps.T, stops.T, are_apart.T, strict=True)
    ]


def _without_ties(stops: Mask, is_apart: Mask) -> Mask:
    """Where both actions are worth the same, rounding picks one. Stop in such gaps of the set."""
    if not stops.any():
        return stops
    stretch = np.cumsum(stops)  # the same number from a stop up to the next
    is_worthwhile = np.bincount(stretch, is_apart & ~stops) > 0
    return np.asarray(stops | ~is_worthwhile[stretch])


def _stopping_set(nodes: tb.Vector, gap: tb.Vector, stops: Mask) -> StoppingSet:
    boundary = []
    for below in np.flatnonzero(stops[1:] != stops[:-1]).tolist():
        last, direction = (below, 1) if stops[below] else (below + 1, -1)
        boundary.append(_contact_point(nodes, gap, stops, last, direction))
    return StoppingSet(np.maximum.accumulate(np.array(boundary, np.float64)), bool(stops[0]))


def _contact_point(
    nodes: tb.Vector, gap: tb.Vector, stops: Mask, last: int, direction: int
) -> float:
    """Where the value leaves the obstacle, beside the `last` stopped node in some direction.

    With smooth pasting the gap between the two is a parabola, and the boundary is its vertex. The
    discrete gap is that parabola moved down to vanish on a node, so its vertex is still right.
    """
    near = last + direction
    far = near + direction
    if not np.isfinite(gap[near]):  # stopping is forbidden there
        return float(nodes[last])
    if not 0 <= far < len(nodes) or stops[far] or not np.isfinite(gap[far]):
        return float(nodes[last] + nodes[near]) / 2
    to_near, to_far = np.abs(nodes[[near, far]] - nodes[last])
    slope = gap[near] / to_near
    next_slope = (gap[far] - gap[near]) / (to_far - to_near)
    curvature = (next_slope - slope) / to_far
    is_smooth = curvature > 0 and slope < 3 * curvature * to_near  # the vertex is within a cell
    third = far + direction
    if is_smooth and 0 <= third < len(nodes) and not stops[third] and np.isfinite(gap[third]):
        # An angle between the nodes looks like curvature too, but only in the first cells.
        to_third = abs(nodes[third] - nodes[last])
        third_slope = (gap[third] - gap[far]) / (to_third - to_far)
        is_smooth = (third_slope - next_slope) / (to_third - to_near) > _LASTING * curvature
    if is_smooth:
        distance = (to_near - slope / curvature) / 2
    elif next_slope > slope:  # they meet at an angle, as with no volatility, or on a date
        distance = to_near - gap[near] / next_slope
    else:
        distance = 0.0
    return float(np.clip(nodes[last] + direction * distance, nodes[0], nodes[-1]))
