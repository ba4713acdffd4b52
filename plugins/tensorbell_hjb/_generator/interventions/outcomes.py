"""What an impulse or a push pays, and the nodes among which it lands.

Arrays have a column for each entry, which is a node with one combination of the listed controls.
They may have a row for each trial value of the continuous ones.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from attrs import evolve, frozen

import tensorbell as tb
from tensorbell.toolkit import EPSILON, Indices, Mask
from tensorbell_hjb._grid.grid import Grid
from tensorbell_hjb._grid.points import Points
from tensorbell_hjb._model.boundary import wrapped
from tensorbell_hjb._model.function import REGIME, Function, Scope, restricted
from tensorbell_hjb._model.interventions import Intervention
from tensorbell_hjb._model.parsing import ParsedModel
from tensorbell_hjb._model.payoffs import InfiniteValueError, worst

AT_END = float(np.finfo(np.float64).max)
"""In a policy, the upper end of a control's range, wherever that lies; negated, the lower end."""

_ON_NODE = 4 * EPSILON  # of the largest coordinate: a target this near to a node lies on it


class Outcome(NamedTuple):
    """The reward, infinitely bad where it is forbidden; and the weight of each node landed on."""

    reward: tb.Vector
    corners: list[Indices]
    shares: list[tb.Vector]

    def share_of(self, is_counted: Mask) -> tb.Vector:
        """The weight that lands on some of the grid's nodes."""
        pairs = zip(self.corners, self.shares, strict=True)
        return np.asarray(sum(share * is_counted.take(corner) for corner, share in pairs))

    def share_staying(self, nodes: Indices) -> tb.Vector:
        """The weight that lands on the node from which it starts."""
        pairs = zip(self.corners, self.shares, strict=True)
        return np.asarray(sum(share * (corner == nodes) for corner, share in pairs))

    def surplus(self, value: tb.Vector, nodes: Indices) -> tb.Vector:
        """The reward, plus the value where it lands, less the value where it starts."""
        own = value.take(nodes)
        total = self.reward
        for corner, share in zip(self.corners, self.shares, strict=True):
            total = total + share * (value.take(corner) - own)
        return total


@frozen(eq=False)
class Entries:
    """One intervention at one time, from some nodes. None may land on a `closed` node."""

    model: ParsedModel
    grid: Grid
    intervention: Intervention
    nodes: Indices
    scope: Scope
    closed: Mask | None = None

    @classmethod
    def of(
        cls,
        model: ParsedModel,
        grid: Grid,
        intervention: Intervention,
        time: float,
        nodes: Indices,
        combinations: Indices,
    ) -> Entries:
        """An entry for each of `nodes`, with the listed controls of its combination."""
        *indices, regime = np.unravel_index(nodes, grid.shape)
        position = np.array([grid.coordinates(axis)[index] for axis, index in enumerate(indices)])
        scope = Points(position, regime).scope(model, time)
        scope |= {name: values[combinations] for name, values in intervention.listed.items()}
        return cls(model, grid, intervention, nodes, scope)

    def subset(self, entries: Indices) -> Entries:
        """Some of the entries, which may repeat."""
        scope = restricted(self.scope, entries)
        return evolve(self, nodes=self.nodes.take(entries), scope=scope)

    def ends(self) -> tuple[tb.Vector, tb.Vector]:
        """Those of the ranges, with a row for each continuous control."""
        shape = (len(self.intervention.ranges), len(self.nodes))
        lower = np.full(shape, -np.inf)
        upper = np.full(shape, np.inf)
        for row, ends in enumerate(self.intervention.ranges.values()):
            for table, function in zip((lower, upper), ends, strict=True):
                if function is not None:
                    table[row] = function(self.scope)
                    remedy = "It must be finite. For an open end, leave it out."
                    self._require(np.isfinite(table[row]), function, remedy)
        return lower, upper

    def within_ranges(self, points: tb.Vector) -> tb.Vector:
        """The nearest values that the controls may take; NaN where a range is empty."""
        lower, upper = self.ends()
        return np.where(lower <= upper, np.clip(points, lower, upper), np.nan)

    def given(self, points: Sequence[tb.Vector]) -> Scope:
        """The names that formulas read, with these values of the continuous controls."""
        return {**self.scope, **dict(zip(self.intervention.ranges, points, strict=True))}

    @np.errstate(all="ignore")
    def targets(self, points: Sequence[tb.Vector] = ()) -> tuple[dict[str, tb.Vector], tb.Vector]:
        """Where each variable that moves is taken, or the regime; and the reward for that."""
        intervention = self.intervention
        scope = self.given(points)
        if not intervention.is_push:
            to = {name: function(scope) for name, function in intervention.motion.items()}
            return to, intervention.reward(scope)
        # The midpoint rule has second order, and lets opposite pushes cancel exactly.
        to, _ = self._one_step(scope)
        halfway = {name: self.inside(name, (scope[name] + end) / 2) for name, end in to.items()}
        to, units = self._one_step({**scope, **halfway})
        return to, units * intervention.reward({**scope, **halfway})

    @np.errstate(all="ignore")
    def outcome(self, points: Sequence[tb.Vector] = ()) -> Outcome:
        """The outcome for these values of the continuous controls."""
        grid = self.grid
        to, reward = self.targets(points)
        corners = [self.nodes]
        shares: list[tb.Vector] = [np.ones(1)]
        is_open = np.ones(len(self.nodes), np.bool_)
        for values in points:
            is_open = is_open & ~np.isnan(values)
        if self.intervention.region is not None:
            is_open = is_open & (self.intervention.region(self.scope) != 0)
        if REGIME in to:
            regime = np.rint(to[REGIME])
            self._require_integer(to[REGIME], regime)
            exists = (regime >= 0) & (regime < grid.regimes)
            is_open = is_open & exists
            shift = np.where(exists, regime, 0).astype(np.intp) - self.nodes % grid.regimes
            corners = [self.nodes + shift]
        for axis, (name, stride) in enumerate(zip(grid.axes, grid.strides, strict=True)):
            if name not in to:
                continue
            below, above, share, is_inside = _cell(grid, axis, to[name])
            is_open = is_open & is_inside
            own = self.nodes // stride % grid.shape[axis]
            steps = [stride * (index - own) for index in (below, above)]
            corners = [corner + step for step in steps for corner in corners]
            shares = [part * factor for factor in (1 - share, share) for part in shares]
        outcome = Outcome(reward, corners, shares)
        if self.closed is not None:
            is_open = is_open & (outcome.share_of(self.closed) == 0)
        reward = np.where(is_open, reward, worst(self.model.sense))
        return outcome._replace(reward=self._checked(reward, to))

    def _one_step(self, scope: Scope) -> tuple[dict[str, tb.Vector], tb.Vector]:
        """The push that takes some variable to its next node: where it ends, and its units."""
        grid = self.grid
        direction = {name: item(scope) for name, item in self.intervention.motion.items()}
        units = np.full(len(self.nodes), np.inf)
        for axis, (name, stride) in enumerate(zip(grid.axes, grid.strides, strict=True)):
            if name in direction:
                steps = np.diff(grid.axes[name])
                steps = np.pad(steps, 1, mode="wrap" if axis in grid.periodic else "edge")
                ahead = steps[self.nodes // stride % grid.shape[axis] + (direction[name] > 0)]
                units = np.fmin(units, ahead / np.abs(direction[name]))
        units[np.isinf(units)] = 1  # where the direction vanishes, any amount stays in place
        return {name: self.scope[name] + units * speed for name, speed in direction.items()}, units

    def inside(self, name: str, coordinates: tb.Vector) -> tb.Vector:
        """The nearest coordinates of a variable's domain, or those a whole period away."""
        if name == REGIME:
            return coordinates
        lower, upper = self.model.domain[name]
        if list(self.grid.axes).index(name) in self.grid.periodic:
            return wrapped(coordinates, lower, upper)
        return np.clip(coordinates, lower, upper)

    def _checked(self, reward: tb.Vector, to: Mapping[str, tb.Vector]) -> tb.Vector:
        """A continuous control is forbidden where a formula is not defined; else that is wrong."""
        intervention = self.intervention
        forbidden = worst(self.model.sense)
        is_infinitely_good = reward == -forbidden
        if is_infinitely_good.any():
            raise InfiniteValueError(
                f"There is no solution: {intervention.reward.key} is {-forbidden} at "
                f"{self._first(is_infinitely_good)}, which is infinitely good. Make it finite "
                f"there; to forbid, write {forbidden}."
            )
        if intervention.ranges:
            return np.where(np.isnan(reward), forbidden, reward)
        remedy = f"It must be a number; to forbid, make {intervention.reward.key} {forbidden}."
        self._require(~np.isnan(reward), intervention.reward, remedy)
        is_waived = intervention.reward(self.scope) == forbidden
        for name, function in intervention.motion.items():
            self._require(~np.isnan(to[name]) | is_waived, function, remedy)
        return reward

    def _require_integer(self, regime: tb.Vector, rounded: tb.Vector) -> None:
        remedy = "It must be an integer, so a control that chooses the regime must be listed."
        self._require(~(np.abs(regime - rounded) > 0), self.intervention.motion[REGIME], remedy)

    def _require(self, holds: Mask, function: Function, remedy: str) -> None:
        if not holds.all():
            raise tb.InputError(f"{function.key} is not valid at {self._first(~holds)}. {remedy}")

    def _first(self, where: Mask) -> str:
        where, nodes = np.broadcast_arrays(where, self.nodes)
        return self.grid.describe(int(nodes[where][0]))


def _cell(grid: Grid, axis: int, x: tb.Vector) -> tuple[Indices, Indices, tb.Vector, Mask]:
    """The nodes round each coordinate, the weight of the upper one, and whether it is inside."""
    nodes = list(grid.axes.values())[axis]
    last = len(nodes) - 1
    lower = nodes.item(0)
    upper = nodes.item(-1)
    rounding = _ON_NODE * max(abs(lower), abs(upper))
    if axis in grid.periodic:
        x = wrapped(x, lower, upper)
    is_inside = (lower - rounding <= x) & (x <= upper + rounding)
    x = np.where(is_inside, x, lower)
    if grid.is_even[axis]:
        below = ((x - lower) * (last / (upper - lower))).astype(np.intp)
    else:
        below = np.maximum(nodes.searchsorted(x, side="right") - 1, 0)
    below = np.minimum(below, last - 1)
    above = below + 1
    behind = x - nodes.take(below)
    ahead = nodes.take(above) - x
    share = np.where(ahead > rounding, (behind > rounding) * behind / (behind + ahead), 1.0)
    if axis in grid.periodic:  # the last node is only a copy of the first
        above = above % last
    return below, above, share, is_inside
