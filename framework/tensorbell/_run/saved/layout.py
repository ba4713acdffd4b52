"""Which state each row of a solution's table belongs to."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from attrs import frozen
from numpy.typing import NDArray

from tensorbell._algebra.interpolation import interpolate_at, interpolate_linearly
from tensorbell._base.arrays import Indices, Vector
from tensorbell._base.errors import InputError, listing, suggest
from tensorbell._base.names import canonical_name
from tensorbell._config.points import read_point
from tensorbell._protocols.results.solution import Columns, Interpolation, Point

_MOST_NAMES_COMPARED = 10_000  # with a misspelt name; more would delay the error
_NOT_CONTROLS = ("value", "stopped", "intervention", "bias")


@frozen(eq=False, slots=False)
class Layout:
    """The product of the `axes`, and the table's `rows` in that shape.

    An axis of floats is a variable's grid. One of integers or names lists states or regimes.
    """

    axes: dict[str, NDArray[Any]]
    rows: Indices

    @classmethod
    def of(cls, columns: Columns) -> Layout:
        """The layout that the columns before `value` span. If there are none, rows are states."""
        if "value" not in columns:
            raise InputError(f"It has no column value, only {listing(list(columns))}.")
        names = list(columns)
        count = columns["value"].size
        keys = {name: columns[name].ravel() for name in names[: names.index("value")]}
        keys = keys or {"state": np.arange(count)}
        axes = {}
        places = []
        for name, column in keys.items():
            axes[name], place = _axis(name, column)
            places.append(place)
        shape = tuple(map(len, axes.values()))
        if count and math.prod(shape) == count:
            rows = np.full(shape, -1)
            rows[tuple(places)] = np.arange(count)
            if rows.min() >= 0:
                return cls(axes, rows)
        raise InputError(
            f"Its {count:,} rows do not hold each combination of {listing(list(axes))} once. Rows "
            "are missing or repeated, or the columns before value have changed."
        )

    @cached_property
    def grid(self) -> dict[str, Vector]:
        """The axes that are variables."""
        return {name: nodes for name, nodes in self.axes.items() if nodes.dtype.kind == "f"}

    def shaped(self, column: NDArray[Any]) -> NDArray[Any]:
        """A column, with a dimension for each axis."""
        return column.ravel()[self.rows]

    def controls(self, columns: Columns) -> list[str]:
        """The names of the columns that hold controls, which only a grid has."""
        if not self.grid:
            return []
        others = (*self.axes, *_NOT_CONTROLS)
        numeric = [name for name, column in columns.items() if column.dtype.kind in "fiu"]
        return [name for name in numeric if name not in others and "." not in name]

    def read(self, values: Vector, point: Point, how: Interpolation) -> float:
        """A shaped array at a point, interpolated along the variables."""
        index, coordinates = self._locate(point, how)
        values = values[index]
        if how.is_fourth_order:
            return interpolate_at(values, self.grid.values(), coordinates).item()
        targets = [np.array([x]) for x in coordinates]
        return float(interpolate_linearly(values, self.grid.values(), targets).item())

    def nearest(self, values: NDArray[Any], point: Point, how: Interpolation) -> Any:
        """The entry of a shaped array for the state that is nearest to a point."""
        index, coordinates = self._locate(point, how)
        pairs = zip(self.grid.values(), coordinates, strict=True)
        nodes = tuple(np.abs(axis - x).argmin() for axis, x in pairs)
        return np.asarray(values[index])[nodes].item()

    def _locate(
        self, point: Point, how: Interpolation
    ) -> tuple[tuple[int | slice, ...], list[float]]:
        """An index that leaves the variables' axes alone, and the coordinates along those."""
        if len(self.axes) == 1 and not self.grid:
            return (self._state(point),), []
        given = read_point(point, list(self.axes))
        index: list[int | slice] = []
        coordinates = []
        for name, nodes in self.axes.items():
            if name in self.grid:
                index.append(slice(None))
                coordinates.append(_inside(name, given[name], nodes, name in how.periodic))
            elif given[name] in nodes.tolist():
                index.append(nodes.tolist().index(given[name]))
            else:
                known = listing(nodes.tolist())
                raise InputError(f"There is no {name} {given[name]:g}. Use one of: {known}.")
        return tuple(index), coordinates

    def _state(self, point: Point) -> int:
        name = canonical_name(point)
        if name not in self._numbers:
            hint = suggest(name, list(self._numbers)[:_MOST_NAMES_COMPARED])
            raise InputError(f"There is no state {name!r}. {hint}")
        return self._numbers[name]

    @cached_property
    def _numbers(self) -> Mapping[str, int]:
        (states,) = self.axes.values()
        return {canonical_name(name): number for number, name in enumerate(states.tolist())}


def _axis(name: str, column: NDArray[Any]) -> tuple[NDArray[Any], Indices]:
    """A column's distinct entries, and each row's place among them. Names keep their order."""
    nodes, first_rows, places = np.unique(column, return_index=True, return_inverse=True)
    if column.dtype.kind == "f" and (len(nodes) < 2 or not np.isfinite(nodes).all()):
        raise InputError(f"Its column {name} is not a grid: that takes two or more finite nodes.")
    if column.dtype.kind in "fiu":
        return nodes, places
    order = first_rows.argsort()
    return nodes[order], order.argsort()[places]


def _inside(name: str, x: float, nodes: Vector, is_periodic: bool) -> float:
    lower = float(nodes[0])
    upper = float(nodes[-1])
    if lower <= x <= upper:
        return x
    if is_periodic and math.isfinite(x):
        return lower + (x - lower) % (upper - lower)
    raise InputError(
        f"The point {name} = {x} is outside the domain. Choose one in [{lower:g}, {upper:g}]."
    )
