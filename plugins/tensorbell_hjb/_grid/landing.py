"""The value where a move lands: between the nodes, or beyond a side."""

from __future__ import annotations

import numpy as np
from attrs import frozen
from scipy import sparse

import tensorbell as tb
from tensorbell.toolkit import Indices, Mask, weighted_sum
from tensorbell_hjb._grid.cells import cell_of
from tensorbell_hjb._grid.grid import Grid
from tensorbell_hjb._grid.points import Points
from tensorbell_hjb._model.boundary import periodic_axes, wrapped
from tensorbell_hjb._model.parsing import ParsedModel


@frozen(eq=False)
class Landing:
    """The value at some targets, as `U(inside) + constant`, or the `constant` alone.

    Beyond a Dirichlet side it is that side's formula at the target. Beyond another it is the
    value on the side, plus the slope, if there is one, times the distance. Nothing lies
    beyond a periodic side: the target comes in at the opposite one.

    Attributes
    ----------
    inside
        The nearest point of the domain to each target.
    is_beyond
        Whether the target is outside the domain.
    is_known
        Whether the constant is all of the value. It is NaN for a target that is not finite.
    """

    inside: Points
    is_beyond: Mask
    is_known: Mask
    constant: tb.Vector

    @classmethod
    def of(cls, model: ParsedModel, targets: Points, time: float) -> Landing:
        """Apply the sides' conditions at `time` to the targets that lie beyond them."""
        for axis in periodic_axes(model.sides):
            ends = list(model.domain.values())[axis]
            targets = targets.placed(axis, wrapped(targets.position[axis], *ends))
        lower, upper = np.array(list(model.domain.values())).T[:, :, None]
        inside = Points(np.clip(np.nan_to_num(targets.position), lower, upper), targets.regime)
        excess = targets.position - inside.position
        is_known = ~np.asarray(np.isfinite(targets.position).all(axis=0))
        constant = np.where(is_known, np.nan, 0.0)
        excess[:, is_known] = 0
        for side in sorted(model.sides, key=lambda side: side.kind == "dirichlet"):
            (beyond,) = np.nonzero(side.outward * excess[side.axis] > 0)
            if len(beyond) and side.kind == "dirichlet":
                constant[beyond] = side.function(targets.take(beyond).scope(model, time))
                is_known[beyond] = True
            elif len(beyond):
                slope = side.function(inside.take(beyond).scope(model, time))
                constant[beyond] += slope * excess[side.axis, beyond]
        return cls(inside, np.asarray(excess.any(axis=0)), is_known, constant)

    def value(self, value_inside: tb.Vector) -> tb.Vector:
        """The value at the targets, given that at `inside`."""
        return np.where(self.is_known, 0.0, value_inside) + self.constant

    def weights(self, grid: Grid) -> sparse.csr_array:
        """The matrix W for which the value at the targets is `W @ U + constant`.

        Its entries are positive, and each row sums to 1, or to 0 where the value `is_known`.
        """
        nodes, shares = cell_corners(grid, self.inside)
        shares[:, self.is_known] = 0
        starts = np.arange(0, nodes.size + 1, len(nodes))
        entries = (shares.T.ravel(), nodes.T.ravel(), starts)
        weights = sparse.csr_array(entries, shape=(len(self.inside), grid.size))
        weights.eliminate_zeros()
        return weights


def interpolate(grid: Grid, value: tb.Vector, points: Points) -> tb.Vector:
    """A flat `value` at points of the domain, linear along each variable.

    Only nodes of positive weight count, so an infinite value does not spread to the next node.
    """
    nodes, shares = cell_corners(grid, points)
    return weighted_sum(shares, value[nodes])


def interpolate_smoothly(grid: Grid, value: tb.Vector, points: Points) -> tb.Vector:
    """As `interpolate`, in one variable, but with a slope that is of second order everywhere.

    It is Hermite's cubic, held between the values at the two ends of its cell.
    """
    if not np.isfinite(value).all():
        return interpolate(grid, value, points)
    (nodes,) = grid.axes.values()
    ends, shares = cell_corners(grid, points)
    slopes = np.ravel(np.gradient(value.reshape(len(nodes), -1), nodes, axis=0))[ends]
    values = value[ends]
    spacing = np.diff(nodes)[ends[0] // grid.strides[0]]
    excess = spacing * slopes - (values[1] - values[0])
    bulge = shares[0] * shares[1] * (shares[0] * excess[0] - shares[1] * excess[1])
    cubic: tb.Vector = (shares * values).sum(axis=0) + bulge
    return cubic.clip(values.min(axis=0), values.max(axis=0))


def cell_corners(grid: Grid, points: Points) -> tuple[Indices, tb.Vector]:
    """The nodes round each point and their weights, with a row for each corner of its cell."""
    nodes = points.regime[None, :]
    shares = np.ones((1, len(points)))
    for axis, stride, x in zip(grid.axes.values(), grid.strides, points.position, strict=True):
        below, share = cell_of(axis, x)
        nodes = np.concatenate([nodes + stride * below, nodes + stride * (below + 1)])
        shares = np.concatenate([shares * (1 - share), shares * share])
    return nodes, shares
