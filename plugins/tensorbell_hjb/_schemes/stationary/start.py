"""A warm start on a grid: an earlier solution's table, read onto other nodes."""

from __future__ import annotations

import math

import numpy as np
from attrs import evolve, frozen

import tensorbell as tb
from tensorbell.toolkit import Columns, Indices, interpolate_onto
from tensorbell_hjb._generator.assembly import Assembly
from tensorbell_hjb._generator.continuous.product import ContinuousProduct
from tensorbell_hjb._generator.interventions.product import Intervening
from tensorbell_hjb._generator.products import GridProduct
from tensorbell_hjb._grid.cells import midpoints
from tensorbell_hjb._grid.grid import Grid

_FEWEST_NODES = 2


@frozen(eq=False)
class GridStart:
    """An earlier solution on its own grid, whose nodes have these `rows` of the table `columns`.

    `value` and `rows` have an axis for each variable, and one for regimes.
    """

    axes: list[tb.Vector]
    value: tb.Vector
    rows: Indices
    columns: Columns

    @classmethod
    def of(cls, start: tb.Start, grid: Grid) -> GridStart:
        """The start, if it has the grid's variables and regimes, and overlaps its domain."""
        axes = []
        places = []
        for name, nodes in grid.axes.items():
            axis, place = _axis(start, name)
            if axis[-1] <= nodes[0] or axis[0] >= nodes[-1]:
                raise start.misfit(
                    f"its {name} runs from {axis[0]:g} to {axis[-1]:g}, and the problem's from "
                    f"{nodes[0]:g} to {nodes[-1]:g}"
                )
            axes.append(axis)
            places.append(place)
        regime = np.asarray(start.columns.get("regime", 0)).astype(np.intp)
        regimes = int(regime.max()) + 1
        if regimes != grid.regimes:
            raise start.misfit(
                f"its number of regimes is {regimes}, and the problem's is {grid.regimes}"
            )
        shape = (*map(len, axes), regimes)
        if math.prod(shape) != len(start.value):
            raise start.misfit(f"it has other variables than {', '.join(grid.axes)}")

        rows = np.zeros(shape, np.intp)
        rows[(*places, regime)] = np.arange(len(start.value))
        return cls(axes, start.value[rows], rows, start.columns)

    def value_on(self, grid: Grid) -> tb.Vector:
        """The flat value on a grid. Beyond the earlier domain it goes on along its last slope.

        Within, the interpolation is cubic: a control of the volatility needs second derivatives.
        """
        value = self.value
        if self._has_nodes_of(grid):
            return value.flatten()
        targets = list(grid.axes.values())
        inside = [
            np.clip(new, old[0], old[-1]) for old, new in zip(self.axes, targets, strict=True)
        ]
        value = interpolate_onto(value, self.axes, inside)
        for axis, (nodes, clipped) in enumerate(zip(targets, inside, strict=True)):
            _extend(np.moveaxis(value, axis, -1), nodes, clipped)
        return value.flatten()

    def policy_on(
        self, assembly: Assembly, policies: GridProduct, value: tb.Vector, engine: tb.Engine
    ) -> tb.Policy:
        """The first policy: greedy at `value`, but for the decisions that are better kept."""
        model = assembly.model
        grid = assembly.grid
        if not isinstance(policies, ContinuousProduct):
            policy = engine.prepare(policies).best(value, policies.blank()).policy
        elif model.ranges.keys() <= self.columns.keys():
            # The earlier controls spare a search of their whole ranges.
            policy = policies.with_controls({name: self._on(grid, name) for name in model.ranges})
            if model.choices:
                policy = policies.best(value, policy).policy
        else:
            policy = evolve(policies, is_hasty=False).best(value, policies.blank()).policy
        # After a small change in the payoff, the greedy policy would stop everywhere or nowhere.
        if model.stopping is not None and "stopped" in self.columns:
            policy[:, -1] = self._on(grid, "stopped") != 0
            policy = policies.allowed(policy)
        if isinstance(policies, Intervening) and "intervention" in self.columns:
            policy = policies.within(self._on(grid, "intervention") != 0, value, policy)
        return policy

    def _on(self, grid: Grid, name: str) -> tb.Vector:
        """One column, flat, at the earlier node that is nearest to each node of a grid."""
        rows = self.rows
        for axis, (old, new) in enumerate(zip(self.axes, grid.axes.values(), strict=True)):
            rows = rows.take(midpoints(old).searchsorted(new), axis)
        return self.columns[name].take(rows.ravel()).astype(np.float64, copy=False)

    def _has_nodes_of(self, grid: Grid) -> bool:
        return all(map(np.array_equal, self.axes, grid.axes.values()))


def _axis(start: tb.Start, name: str) -> tuple[tb.Vector, Indices]:
    """The nodes along one variable, and the one on which each row of the table lies."""
    column = start.columns.get(name)
    if column is None or column.dtype.kind not in "fiu" or len(column) != len(start.value):
        raise start.misfit(f"it has no variable {name}")
    coordinates = column.astype(np.float64, copy=False)
    nodes = np.unique(coordinates)
    if len(nodes) < _FEWEST_NODES or not np.isfinite(nodes).all():
        raise start.misfit(f"it has no grid along {name}")
    return nodes, np.searchsorted(nodes, coordinates)


def _extend(lines: tb.Vector, nodes: tb.Vector, clipped: tb.Vector) -> None:
    """Continue `lines`, in place, from their values at `clipped` to those at `nodes`."""
    known = np.flatnonzero(nodes == clipped)
    if not _FEWEST_NODES <= len(known) < len(nodes):
        return
    for beyond, (first, second) in ((nodes < clipped, known[:2]), (nodes > clipped, known[-2:])):
        slope = (lines[..., [second]] - lines[..., [first]]) / (nodes[second] - nodes[first])
        lines[..., beyond] += slope * (nodes - clipped)[beyond]
