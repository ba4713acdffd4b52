"""Averaging a discontinuous function over the cells in which it jumps.

Along one variable the function is a continuous part, which is sampled at the nodes, plus steps.
Each step is averaged against the hat function of a node. That keeps the step's place to second
order, and the result changes continuously as a step moves, appears or vanishes. Several
variables are taken in turn, each averaging what the earlier ones leave of a jump.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from attrs import frozen

import tensorbell as tb
from tensorbell.toolkit import Indices
from tensorbell_hjb._grid.discontinuities import DiscontinuityFinder
from tensorbell_hjb._grid.grid import Grid
from tensorbell_hjb._grid.points import Points
from tensorbell_hjb._model.parsing import ParsedModel


@frozen(eq=False)
class Averaging:
    """What to add at some `targets`: `weights` times the function at `points` beside its jumps."""

    targets: Indices
    weights: tb.Vector
    points: Points

    @classmethod
    def of(cls, model: ParsedModel, grid: Grid, finder: DiscontinuityFinder) -> Averaging:
        """The averaging, at a grid's nodes, of the function whose jumps the `finder` finds."""
        return _Planner(model, grid, finder).plan(Points.nodes(grid), moving_axes(model))

    @classmethod
    def joined(cls, parts: Sequence[Averaging]) -> Averaging:
        """The sum of several."""
        targets = np.concatenate([part.targets for part in parts])
        weights = np.concatenate([part.weights for part in parts])
        return cls(targets, weights, Points.joined([part.points for part in parts]))

    def apply(self, at_nodes: tb.Vector, function: Callable[[Points], tb.Vector]) -> tb.Vector:
        """The function's values `at_nodes`, averaged where it jumps."""
        if len(self.targets) == 0:
            return at_nodes
        beside = function(self.points)
        with np.errstate(all="ignore"):
            change = np.bincount(self.targets, self.weights * beside, len(at_nodes))
        averaged = at_nodes + np.where(np.isfinite(change), change, 0.0)
        # A steep slope beside a jump must not take a value out of the function's range.
        seen = np.concatenate([at_nodes, beside])
        seen = seen[np.isfinite(seen)]
        bounded = averaged.clip(seen.min(initial=np.inf), seen.max(initial=-np.inf))
        return np.where(np.isfinite(at_nodes), bounded, at_nodes)


def moving_axes(model: ParsedModel) -> list[int]:
    """A variable with no volatility and no drift, such as a counter, stays on its node."""
    return [
        axis
        for axis, name in enumerate(model.domain)
        if any(model.functions[f"{key}.{name}"].number != 0 for key in ("volatility", "drift"))
    ]


@frozen(eq=False)
class _Planner:
    model: ParsedModel
    grid: Grid
    finder: DiscontinuityFinder

    def plan(self, points: Points, axes: list[int]) -> Averaging:
        """The averaging along `axes` at some points, which lie on nodes along those."""
        if not axes or len(points) == 0:
            nowhere = np.empty(0, np.intp)
            return Averaging(nowhere, np.empty(0), points.take(nowhere))
        *earlier, axis = axes
        own = self._along(points, axis)
        beside = self.plan(own.points, earlier)
        through = beside.targets
        nested = Averaging(
            own.targets[through], own.weights[through] * beside.weights, beside.points
        )
        return Averaging.joined([self.plan(points, earlier), own, nested])

    def _along(self, points: Points, axis: int) -> Averaging:
        nodes = list(self.grid.axes.values())[axis]
        index = nodes.searchsorted(points.position[axis])
        samples = nodes[(index[:, None] + [-1, 0, 1]).clip(0, len(nodes) - 1)]
        for side in self.model.sides:
            # A state may stay on such a side for ever, and then the side's own value counts.
            if side.axis == axis and side.kind == "state constraint":
                end = 0 if side.outward < 0 else len(nodes) - 1
                samples[index == end] = nodes[end]
        if axis not in self.grid.periodic:
            return self._over(points, axis, samples, samples[:, 2] - samples[:, 0])

        # The hat of the first node has its lower half at the other end of the domain.
        (seam,) = np.nonzero(index == 0)
        last_step = nodes[-1] - nodes[-2]
        widths = samples[:, 2] - samples[:, 0]
        widths[seam] += last_step
        last_cell = np.tile(nodes[[-2, -1, -1]], (len(seam), 1))
        at_lower = points.take(seam)
        at_upper = at_lower.placed(axis, last_cell[:, 2])
        far_half = self._over(at_upper, axis, last_cell, widths[seam])
        mass = last_step / widths[seam]  # beyond the jump that the seam itself may be
        parts = [
            self._over(points, axis, samples, widths),
            Averaging(seam[far_half.targets], far_half.weights, far_half.points),
            Averaging(seam, mass, at_upper),
            Averaging(seam, -mass, at_lower),
        ]
        return Averaging.joined(parts)

    def _over(self, points: Points, axis: int, samples: tb.Vector, widths: tb.Vector) -> Averaging:
        """The averaging of the jumps between each point's three `samples`, by hats so wide."""
        (line, below, above), share = self.finder(self.grid, points, axis, samples)
        lower, node, upper = samples[line].T
        is_above = below >= node
        reach = np.where(is_above, upper - below, above - lower)  # from the jump to the hat's end
        spacing = np.where(is_above, upper - node, node - lower)
        mass_beyond = reach**2 / (spacing * widths[line])
        weight = share * np.where(is_above, mass_beyond, -mass_beyond)
        targets = np.tile(line, 2)
        beside = points.take(targets).placed(axis, np.concatenate([above, below]))
        return Averaging(targets, np.concatenate([weight, -weight]), beside)
