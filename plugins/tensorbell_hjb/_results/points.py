"""Reading arrays at many points at once."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from itertools import product
from typing import TypeAlias

import numpy as np
from attrs import frozen
from numpy.typing import ArrayLike, NDArray

import tensorbell as tb
from tensorbell.toolkit import Indices, Point, weighted_sum
from tensorbell_hjb._model.base import BaseDiffusion, parsed_model
from tensorbell_hjb._model.boundary import periodic_axes, wrapped

ManyPoints: TypeAlias = Iterable[Point] | Mapping[str, ArrayLike]

_JUMP = 4.0  # a change over a cell that is this many times those of both its neighbours
_CONTROL_ROUNDING = 1e-6  # relative: a peak is flat, so its place has half the digits of its height


@frozen(eq=False)
class Places:
    """Points in the cells of a grid. Each list has an array for each variable.

    `below` is the node at which a point's cell starts, and `shares` how far along it the point is.
    """

    coordinates: list[tb.Vector]
    regime: Indices
    below: list[Indices]
    shares: list[tb.Vector]

    @classmethod
    def of(cls, model: BaseDiffusion, grid: Mapping[str, tb.Vector], points: ManyPoints) -> Places:
        """Check the points, and find their cells."""
        table = _table(model, points)
        coordinates = list(table.T[: len(grid)])
        for axis in periodic_axes(parsed_model(model).sides):
            coordinates[axis] = wrapped(coordinates[axis], *list(model.domain.values())[axis])
        below = []
        shares = []
        for nodes, x in zip(grid.values(), coordinates, strict=True):
            cell = (nodes.searchsorted(x, side="right") - 1).clip(0, len(nodes) - 2)
            below.append(cell)
            shares.append((x - nodes[cell]) / (nodes[cell + 1] - nodes[cell]))
        return cls(coordinates, table[:, -1].astype(np.intp), below, shares)

    def nearest(self, values: NDArray[np.generic]) -> NDArray[np.generic]:
        """The entries of the nearest nodes."""
        nodes = [cell + (share > 0.5) for cell, share in zip(self.below, self.shares, strict=True)]
        return self._take(values, nodes)

    def piecewise(self, values: tb.Vector) -> tb.Vector:
        """Interpolation, but the nearest node's entry beside a jump or a NaN."""
        is_beside_jump = np.zeros(values.shape, np.bool_)
        for axis in range(len(self.below)):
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
        weights = []
        at_corners = []
        for corner in product((0, 1), repeat=len(self.below)):
            weight = np.ones(self.regime.shape)
            for is_above, share in zip(corner, self.shares, strict=True):
                weight *= share if is_above else 1 - share
            nodes = [cell + step for cell, step in zip(self.below, corner, strict=True)]
            weights.append(weight)
            at_corners.append(self._take(values, nodes))
        return weighted_sum(np.array(weights), np.array(at_corners))

    def _take(self, values: NDArray[np.generic], nodes: list[Indices]) -> NDArray[np.generic]:
        has_regimes = values.ndim > len(nodes)
        return np.asarray(values[(*nodes, self.regime) if has_regimes else tuple(nodes)])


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
