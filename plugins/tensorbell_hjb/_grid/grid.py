"""Grids: their nodes, coarser versions of them, and moving values between the two."""

from __future__ import annotations

import math
from typing import TypeAlias, TypeVar

import numpy as np
from attrs import define, field
from numpy.typing import NDArray

import tensorbell as tb
from tensorbell.toolkit import Indices

Spacing: TypeAlias = tb.Vector | float
Entry = TypeVar("Entry", bound=np.generic)

_FEWEST_INTERVALS = 4  # no variable is coarsened below this


def even_nodes(lower: float, upper: float, intervals: int) -> tb.Vector:
    """Evenly spaced nodes. Dividing last puts a node exactly on 0.3 where one should be."""
    nodes = np.arange(intervals + 1.0)
    nodes *= upper - lower
    nodes /= intervals
    if lower:
        nodes += lower
    nodes[-1] = upper
    return nodes


@define(eq=False)
class Grid:
    """Nodes along each variable. Arrays on it have an axis for each, then one for regimes.

    Flattened, the regime runs fastest, so that regimes keep the matrix in a narrow band.

    Along a `periodic` axis the last node is a copy of the first: it has the same equation, and no
    other node has it as a neighbour along that axis.
    """

    axes: dict[str, tb.Vector]
    is_even: tuple[bool, ...]
    regimes: int
    periodic: tuple[int, ...] = ()
    shape: tuple[int, ...] = field(init=False)
    size: int = field(init=False)
    intervals: list[int] = field(init=False)
    strides: list[int] = field(init=False)
    """For each variable, how far apart neighbours along it are in a flat array."""
    notes: dict[str, str] = field(init=False, factory=dict)
    """By topic, what a scheme has had to approximate on this grid."""

    def __attrs_post_init__(self) -> None:
        shape = (*map(len, self.axes.values()), self.regimes)
        self.shape = shape
        self.size = math.prod(shape)
        self.intervals = [count - 1 for count in shape[:-1]]
        self.strides = [math.prod(shape[axis:]) for axis in range(1, len(shape))]

    def along(self, axis: int, values: tb.Vector) -> tb.Vector:
        """`values` laid along one axis, behind a leading axis for choices."""
        return values.reshape((1,) * (axis + 1) + (-1,) + (1,) * (len(self.axes) - axis))

    def coordinates(self, axis: int) -> tb.Vector:
        """Where formulas are read along one variable: at its nodes, or at those that they copy."""
        nodes = list(self.axes.values())[axis]
        if axis in self.periodic:
            return np.append(nodes[:-1], nodes[0])
        return nodes

    def with_exact_copies(self, array: NDArray[Entry]) -> NDArray[Entry]:
        """An array with an axis for each variable, in which no rounding sets a copy apart."""
        for axis in self.periodic:
            array = array.take(np.arange(self.shape[axis]) % self.intervals[axis], axis)
        return array

    def spacings(self, axis: int) -> tuple[Spacing, Spacing]:
        """The distances to the nodes below and above; beyond an end, mirrored or periodic."""
        nodes = list(self.axes.values())[axis]
        if self.is_even[axis]:
            step = (nodes.item(-1) - nodes.item(0)) / (len(nodes) - 1)
            return step, step
        inner = nodes[1:] - nodes[:-1]
        if axis in self.periodic:
            steps = np.concatenate((inner[-1:], inner, inner[:1]))
        else:
            steps = np.concatenate((inner[:1], inner, inner[-1:]))
        return self.along(axis, steps[:-1]), self.along(axis, steps[1:])

    def filled(self, values: tb.Vector) -> tb.Vector:
        """A new flat array with an entry for each node, from a coefficient that has no choices."""
        array = np.empty((1, *self.shape))
        array[...] = values
        return array.ravel()

    def flatten(self, array: tb.Vector) -> tb.Vector:
        """As (choices, nodes), with 1 for an axis along which the array is constant."""
        count = len(array) if array.ndim == len(self.axes) + 2 else 1
        if array.size == count:
            return array.reshape(count, 1)
        if array.size != count * self.size:
            array = np.broadcast_to(array, (count, *self.shape))
        return np.ascontiguousarray(array).reshape(count, -1)

    def describe(self, node: int) -> str:
        """A node's coordinates and regime, for a message."""
        *indices, regime = np.unravel_index(node, self.shape)
        parts = [
            f"{name} = {nodes[i]:.6g}"
            for (name, nodes), i in zip(self.axes.items(), indices, strict=True)
        ]
        if self.regimes > 1:
            parts.append(f"regime {regime}")
        return ", ".join(parts)

    def coarsened(self, factor: int) -> Grid:
        """The grid with about `factor` times fewer intervals along each variable."""
        axes = {}
        for name, nodes in self.axes.items():
            count = len(nodes) - 1
            fewest = min(count, _FEWEST_INTERVALS)
            axes[name] = _resample(nodes, 0, max(math.ceil(count / factor), fewest))
        return Grid(axes, self.is_even, self.regimes, self.periodic)

    def values_from(self, other: Grid, values: tb.Vector) -> tb.Vector:
        """Flat `values` on a coarser or finer version of this grid, interpolated onto it."""
        array = values.reshape(other.shape)
        for axis, count in enumerate(self.intervals):
            array = _resample(array, axis, count)
        return array.ravel()

    def extremes_from(self, other: Grid, values: tb.Vector, extreme: np.ufunc) -> tb.Vector:
        """At each node, the least or greatest of `values` on the nodes of `other` round it."""
        array = values.reshape(other.shape)
        for axis, count in enumerate(self.intervals):
            below, rest = np.divmod(np.arange(count + 1) * other.intervals[axis], count)
            array = extreme(array.take(below, axis), array.take(below + (rest > 0), axis))
        return array.ravel()

    def nearest_in(self, other: Grid, nodes: Indices) -> Indices:
        """The nodes of a coarser version that are nearest to some of this grid's."""
        *indices, regime = np.unravel_index(nodes, self.shape)
        nearest = []
        for axis, index in enumerate(indices):
            count = other.intervals[axis]
            place = np.rint(index * count / self.intervals[axis]).astype(np.intp)
            nearest.append(place % count if axis in self.periodic else place)
        return np.asarray(np.ravel_multi_index((*nearest, regime), other.shape))

    def policy_from(self, other: Grid, policy: tb.Policy) -> tb.Policy:
        """The choices of the nearest nodes of a coarser version; inner nodes take inner ones."""
        array = policy.T.reshape(policy.shape[1], *other.shape)
        for axis, (count, coarse) in enumerate(zip(self.intervals, other.intervals, strict=True)):
            # The first fine node that is nearer to each coarse node than to the one below it.
            starts: Indices = np.ceil((np.arange(coarse) + 0.5) * count / coarse).astype(np.intp)
            starts[[0, -1]] = 1, count
            edges = np.concatenate(([0], starts, [count + 1]))
            array = array.repeat(edges[1:] - edges[:-1], axis=axis + 1)
        return array.reshape(policy.shape[1], self.size).T


def _resample(array: tb.Vector, axis: int, intervals: int) -> tb.Vector:
    """Linear interpolation, by index, onto another number of intervals along one axis."""
    known = array.shape[axis] - 1
    along_axis = [1] * array.ndim
    along_axis[axis] = -1
    if array.size == known + 1 and intervals % known == 0:  # the common case, in two passes
        coarse = array.ravel()
        line = np.empty(intervals + 1)
        cells = line[:-1].reshape(known, -1)
        shares = np.arange(cells.shape[1]) / cells.shape[1]
        np.multiply.outer(coarse[1:] - coarse[:-1], shares, out=cells)
        cells += coarse[:-1, None]
        line[-1] = coarse[-1]
        return line.reshape(along_axis)
    positions = even_nodes(0, known, intervals)
    below = np.minimum(positions.astype(np.intp), known - 1)
    share = (positions - below).reshape(along_axis)
    return np.asarray((1 - share) * array.take(below, axis) + share * array.take(below + 1, axis))
