"""Reading arrays at many points at once."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TypeAlias

import numpy as np
from attrs import frozen
from numpy.typing import ArrayLike, NDArray

import tensorbell as tb
from tensorbell.toolkit import Indices, Point, weighted_sum
from tensorbell_hjb._grid.cells import cell_of
from tensorbell_hjb._grid.landing import cell_corners
from tensorbell_hjb._grid.nodes import grid_through
from tensorbell_hjb._grid.points import Points
from tensorbell_hjb._model.base import BaseDiffusion, parsed_model
from tensorbell_hjb._model.boundary import periodic_axes, wrapped

ManyPoints: TypeAlias = Iterable[Point] | Mapping[str, ArrayLike]

_JUMP = 4.0  # a change over a cell that is this many times those of both its neighbours
_CONTROL_ROUNDING = 1e-6  # relative: a peak is flat, so its place has half the digits of its height


@frozen(eq=False)
class Places:
    """Points in the cells of a grid. The arrays that it reads are shaped as a solution's value.

    Attributes
    ----------
    corners, shares
        The nodes round each point and their weights, with a row for each corner of its cell.
    nearest_nodes
        The nearest of them; the lower of two.
    """

    points: Points
    corners: Indices
    shares: tb.Vector
    nearest_nodes: Indices

    @classmethod
    def of(cls, model: BaseDiffusion, axes: Mapping[str, tb.Vector], given: ManyPoints) -> Places:
        """Check the points, and find their cells."""
        table = _table(model, given)
        points = Points(table[:, :-1].T, table[:, -1].astype(np.intp))
        grid = grid_through(parsed_model(model), axes)
        corners, shares = cell_corners(grid, points)
        nearest_nodes = points.regime
        for nodes, stride, x in zip(axes.values(), grid.strides, points.position, strict=True):
            below, share = cell_of(nodes, x)
            nearest_nodes = nearest_nodes + stride * (below + (share > 0.5))
        return cls(points, corners, shares, nearest_nodes)

    def nearest(self, values: NDArray[np.generic]) -> NDArray[np.generic]:
        """The entries of the nearest nodes."""
        return values.take(self.nearest_nodes)

    def piecewise(self, values: tb.Vector) -> tb.Vector:
        """Interpolation, but the nearest node's entry beside a jump or a NaN."""
        is_beside_jump = np.zeros(values.shape, np.bool_)
        for axis in range(len(self.points.position)):
            changes = np.abs(np.diff(np.moveaxis(values, axis, 0), axis=0))
            padded = np.zeros((len(changes) + 2, *changes.shape[1:]))
            padded[1:-1] = changes
            neighbouring = np.fmax(padded[:-2], padded[2:])
            rounding = _CONTROL_ROUNDING * np.abs(np.moveaxis(values, axis, 0)[1:])
            jumps = ~(changes <= _JUMP * neighbouring + rounding)
            marks = np.moveaxis(is_beside_jump, axis, 0)
            marks[:-1] |= jumps
            marks[1:] |= jumps
        is_near = self.linear(is_beside_jump.astype(np.float64)) > 0
        return np.where(is_near, self.nearest(values), self.linear(values))

    def linear(self, values: tb.Vector) -> tb.Vector:
        """Multilinear interpolation, in which only nodes of positive weight count."""
        return weighted_sum(self.shares, values.take(self.corners))


def _table(model: BaseDiffusion, points: ManyPoints) -> tb.Vector:
    """A row for each point: its coordinates, then its regime."""
    names = list(model.domain)
    if model.regimes:
        names.append("regime")
    if isinstance(points, Mapping):
        table = _from_columns(points, names)
    else:
        listed = _listed(points)
        try:
            table = np.array(listed, np.float64).reshape(len(listed), len(names))
        except (TypeError, ValueError):  # written as text or by name, or malformed
            located = map(model.locate, listed)
            return np.array([[*coordinates, regime] for coordinates, regime in located], np.float64)
    if len(table):
        _require_inside(model, table)
    for axis in periodic_axes(parsed_model(model).sides):
        table[:, axis] = wrapped(table[:, axis], *model.domain[names[axis]])
    return table if model.regimes else np.column_stack([table, np.zeros(len(table))])


def _listed(points: Iterable[Point] | float) -> list[Point] | tb.Vector:
    if isinstance(points, np.ndarray):
        return np.atleast_1d(points)
    if isinstance(points, str) or not isinstance(points, Iterable):
        return [points]
    return list(points)


def _from_columns(columns: Mapping[str, ArrayLike], names: list[str]) -> tb.Vector:
    if set(columns) != set(names):
        raise tb.InputError(f"The points must give each of these, and no more: {', '.join(names)}.")
    try:
        arrays = np.broadcast_arrays(*(np.asarray(columns[name], np.float64) for name in names))
    except (TypeError, ValueError):
        raise tb.InputError("The points' coordinates must be numbers, as many for each.") from None
    return np.column_stack([array.ravel() for array in arrays])


def _require_inside(model: BaseDiffusion, table: tb.Vector) -> None:
    """Have the model check the points that are the first to be wrong, if any is."""
    suspects = [*table.argmin(axis=0), *table.argmax(axis=0)]  # NaN counts as either
    if model.regimes:
        suspects += list(np.unique(table[:, -1], return_index=True)[1])
    for row in suspects:
        if not np.isfinite(table[row]).all():
            raise tb.InputError(f"Point {row} is {table[row].tolist()}. Give finite numbers.")
        model.locate(table[row])
