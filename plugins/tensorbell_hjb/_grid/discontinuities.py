"""Finding where a function of the state jumps, along lines that are parallel to an axis."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np
from attrs import frozen

import tensorbell as tb
from tensorbell.toolkit import Crossings, Indices, LineSwitch, Switch, find_crossings
from tensorbell_hjb._grid.grid import Grid
from tensorbell_hjb._grid.points import Points
from tensorbell_hjb._model.function import Scope

_NUDGE = 1e-3  # of a cell: the step of the differences that give the normal to a jump
_SECTIONS = np.linspace(0, 1, 6)  # where each round of a blind search looks within a bracket
_ROUNDS = 20  # they narrow a bracket by 5^20, or 1e14
_PERSISTENCE = 0.3  # of an irregularity, a round leaves 1/25 if it is smooth and all if it jumps
_ROUNDING = 1e-11  # relative; a smaller irregularity is no jump


class Discontinuities(NamedTuple):
    """Jumps on lines along one axis, and the share of each that this axis is to average."""

    crossings: Crossings
    share: tb.Vector


class DiscontinuityFinder(Protocol):
    """Finds the jumps of one function."""

    def __call__(
        self, grid: Grid, points: Points, axis: int, samples: tb.Vector
    ) -> Discontinuities:
        """The jumps on the line through each point, which has a row of rising `samples`."""


@frozen(eq=False)
class StateSwitch:
    """A formula's switch, with the way to get the names that it reads at any states."""

    switch: Switch
    scope: Callable[[Points], Scope]

    def level(self, points: Points) -> tb.Vector:
        """The switch's level at the states."""
        with np.errstate(all="ignore"):
            return self.switch.level(self.scope(points))


@frozen(eq=False)
class FormulaFinder:
    """A `DiscontinuityFinder` that takes the roots of formulas' switches, and so misses none."""

    switches: Sequence[StateSwitch]

    def __call__(
        self, grid: Grid, points: Points, axis: int, samples: tb.Vector
    ) -> Discontinuities:
        def scope(switch: StateSwitch, line: Indices, position: tb.Vector) -> Scope:
            return switch.scope(points.take(line).placed(axis, position))

        along = [LineSwitch(item.switch, partial(scope, item)) for item in self.switches]
        lines = np.repeat(np.arange(len(points)), samples.shape[1])
        found = find_crossings(along, lines, samples.ravel())
        shares = [
            _share_of_axis(grid, switch, points.take(at.line).placed(axis, at.below), axis)
            for switch, at in zip(self.switches, found, strict=True)
        ]
        line, below, above = map(np.concatenate, zip(*found, strict=True))
        _, once = np.unique(np.c_[line, below], axis=0, return_index=True)
        return Discontinuities(
            Crossings(line[once], below[once], above[once]), np.concatenate(shares)[once]
        )


def _share_of_axis(grid: Grid, switch: StateSwitch, points: Points, axis: int) -> tb.Vector:
    """How squarely the axis meets the jump, among itself and the later axes, in cells.

    An axis that only grazes a jump would average it badly, and leaves it to the later ones.
    """
    if axis == len(grid.axes) - 1 or len(points) == 0:
        return np.ones(len(points))
    normal = []
    for other, nodes in list(enumerate(grid.axes.values()))[axis:]:
        x = points.position[other]
        nudge = _NUDGE * np.interp(x, nodes, np.gradient(nodes))
        above = switch.level(points.placed(other, np.minimum(x + nudge, nodes[-1])))
        below = switch.level(points.placed(other, np.maximum(x - nudge, nodes[0])))
        normal.append(np.broadcast_to(above - below, len(points)))
    with np.errstate(all="ignore"):
        share = np.square(normal[0]) / np.square(normal).sum(axis=0)
    return np.asarray(np.nan_to_num(share, nan=1.0))


@frozen(eq=False)
class BlindFinder:
    """A `DiscontinuityFinder` for an opaque function: at most one between two samples.

    It follows the section of a bracket whose increment stands out, for as long as one does.
    """

    function: Callable[[Points], tb.Vector]

    def __call__(
        self, grid: Grid, points: Points, axis: int, samples: tb.Vector
    ) -> Discontinuities:
        line = np.repeat(np.arange(len(points)), samples.shape[1] - 1)
        below = samples[:, :-1].ravel()
        above = samples[:, 1:].ravel()
        earlier = np.zeros(len(line))
        for _ in range(_ROUNDS):
            if len(line) == 0:
                break
            cuts = below[:, None] + (above - below)[:, None] * _SECTIONS
            cuts[:, -1] = above
            on_cuts = points.take(np.repeat(line, len(_SECTIONS))).placed(axis, cuts.ravel())
            values = self.function(on_cuts).reshape(cuts.shape)
            with np.errstate(all="ignore"):
                increments = np.diff(values)
                excess = np.abs(increments - np.median(increments, axis=1, keepdims=True))
            irregularity = excess.max(axis=1)
            least = np.maximum(_PERSISTENCE * earlier, _ROUNDING * np.abs(values).max(axis=1))
            (persists,) = np.nonzero(irregularity > least)
            section = excess[persists].argmax(axis=1)
            line = line[persists]
            below = cuts[persists, section]
            above = cuts[persists, section + 1]
            earlier = irregularity[persists]
        return Discontinuities(Crossings(line, below, above), np.ones(len(line)))
