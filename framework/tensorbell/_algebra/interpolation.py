"""Reading values and their derivatives between the nodes, to fourth order.

Three cubics through neighbouring nodes cover each cell. They are blended as in weighted
essentially non-oscillatory (WENO) interpolation: one that spans a kink or a jump has a large third
divided difference, and gets almost no weight. The result is the value itself on a node, and is
continuous in the values. A cubic through a value that is not finite gets no weight at all.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

import numpy as np

from tensorbell._base.arrays import Indices, Vector

WEIGHT_ROUNDING = 1e-9
"""A point that gives a node less weight than this is meant to lie on the next one."""

_STENCIL = 4  # nodes of a cubic
# For each cubic: how far below the cell it starts, and its weight where the values are smooth.
_CANDIDATES = ((2, 3 / 16), (1, 10 / 16), (0, 3 / 16))
_TINY = 1e-300  # keeps 0 / 0 away where the values lie on a parabola


def weighted_sum(shares: Vector, values: Vector) -> Vector:
    """The sum along the first axis. A value that is not finite counts only with a true weight.

    Parameters
    ----------
    shares, values : ndarray
        The weights of an interpolation, and the values at their nodes.
    """
    counts = np.isfinite(values) | (shares > WEIGHT_ROUNDING)
    with np.errstate(invalid="ignore"):  # infinities of both signs
        return np.asarray((shares * np.where(counts, values, 0.0)).sum(axis=0))


def interpolate_at(
    values: Vector,
    axes: Iterable[Vector],
    coordinates: Sequence[float],
    orders: Sequence[int] | None = None,
) -> Vector:
    """An array at one point, to fourth order.

    Parameters
    ----------
    values : ndarray
        It has an axis for each of `axes`. The result has any further ones, such as regimes.
    axes : iterable of Vector
        The rising nodes along each variable.
    coordinates : sequence of float
        The point.
    orders : sequence of int, optional
        How many times to differentiate along each variable.
    """
    targets = [np.array([x], np.float64) for x in coordinates]
    result = interpolate_onto(values, axes, targets, orders)
    return result.reshape(result.shape[len(targets) :])


def interpolate_onto(
    values: Vector,
    axes: Iterable[Vector],
    targets: Iterable[Vector],
    orders: Sequence[int] | None = None,
) -> Vector:
    """An array on another grid, to fourth order.

    Parameters
    ----------
    values, axes, orders
        As for `interpolate_at`.
    targets : iterable of Vector
        The other grid's nodes along each variable.
    """
    for axis, (nodes, places) in enumerate(zip(axes, targets, strict=True)):
        order = orders[axis] if orders else 0
        lines = np.moveaxis(values, axis, -1)
        values = np.moveaxis(_along_last_axis(lines, nodes, places, order), -1, axis)
    return values


def interpolate_linearly(
    values: Vector, axes: Iterable[Vector], targets: Iterable[Vector]
) -> Vector:
    """As `interpolate_onto`, but of second order, much quicker, and never beyond the values.

    Parameters
    ----------
    values, axes, targets
        As for `interpolate_onto`.
    """
    for axis, (nodes, places) in enumerate(zip(axes, targets, strict=True)):
        lines = np.moveaxis(values, axis, -1)
        values = np.moveaxis(_linear(lines, nodes, places), -1, axis)
    return values


def _linear(lines: Vector, nodes: Vector, places: Vector) -> Vector:
    positions = np.interp(places, nodes, np.arange(len(nodes)))
    cells = np.minimum(positions.astype(np.intp), len(nodes) - 2)
    shares = positions - cells
    if np.isfinite(lines).all():
        return np.asarray((1 - shares) * lines[..., cells] + shares * lines[..., cells + 1])
    ends = np.array([lines[..., cells], lines[..., cells + 1]])
    weights = np.array([1 - shares, shares]).reshape(2, *[1] * (lines.ndim - 1), -1)
    return weighted_sum(weights, ends)


def _along_last_axis(lines: Vector, nodes: Vector, places: Vector, order: int) -> Vector:
    if order > 0:
        return _blend(lines, nodes, places, order)
    nearest = np.minimum(np.searchsorted(nodes, places), len(nodes) - 1)
    result = lines[..., nearest].astype(np.float64, copy=False)
    between = nodes[nearest] != places
    if between.any():
        result[..., between] = _blend(lines, nodes, places[between], order)
    return result


def _blend(lines: Vector, nodes: Vector, places: Vector, order: int) -> Vector:
    if np.isfinite(lines).all():
        return _blend_in(_cells(nodes, places), lines, nodes, places, order)

    # A place on the last finite node belongs to the cell on the finite side.
    nudge = WEIGHT_ROUNDING * np.diff(nodes).min()
    lines = np.asarray(lines, np.float64)
    known = np.where(np.isfinite(lines), lines, np.nan)
    sides = [_cells(nodes, places + nudge), _cells(nodes, places - nudge)]
    candidates = [_blend_in(cells, known, nodes, places, order) for cells in sides]
    if order == 1:  # where no cubic fits, the cell's own slope
        slopes = np.diff(known) / np.diff(nodes)
        candidates += [slopes[..., cells] for cells in sides]
    result = _linear(lines, nodes, places) if order == 0 else candidates.pop()
    for candidate in reversed(candidates):
        result = np.where(np.isnan(candidate), result, candidate)
    return result


def _cells(nodes: Vector, places: Vector) -> Indices:
    return np.clip(np.searchsorted(nodes, places, side="right") - 1, 0, len(nodes) - 2)


@np.errstate(invalid="ignore")
def _blend_in(cells: Indices, lines: Vector, nodes: Vector, places: Vector, order: int) -> Vector:
    """The blend of the cubics that cover these cells; NaN where each passes through a NaN."""
    size = min(_STENCIL, len(nodes))
    starts = np.array([cells - below for below, _ in _CANDIDATES]).clip(0, len(nodes) - size)
    cubics, roughness = _polynomials(lines, nodes, starts, size, places, order)
    is_unknown = np.isnan(roughness)
    cubics[is_unknown] = 0
    roughness[is_unknown] = np.inf
    roughness += _TINY
    smoothness = roughness.min(axis=-2, keepdims=True) / roughness
    weights = np.array([[weight] for _, weight in _CANDIDATES]) * smoothness**2
    blended: Vector = (weights * cubics).sum(axis=-2) / weights.sum(axis=-2)
    return blended


def _polynomials(
    lines: Vector, nodes: Vector, starts: Indices, size: int, places: Vector, order: int
) -> tuple[Vector, Vector]:
    """The derivative at `places` of the polynomial through `size` nodes from each of `starts`.

    The second array is the magnitude of its highest divided difference.
    """
    xs = [nodes[starts + k] for k in range(size)]
    differences = [lines[..., starts + k] for k in range(size)]
    for level in range(1, size):
        for k in range(size - 1, level - 1, -1):
            differences[k] = (differences[k] - differences[k - 1]) / (xs[k] - xs[k - level])
    # Horner's rule on Newton's form, which carries the Taylor coefficients along.
    taylor = [differences[-1]] + [np.zeros_like(differences[-1])] * order
    for k in range(size - 2, -1, -1):
        distance = places - xs[k]
        lower = [differences[k], *taylor[:-1]]
        taylor = [term * distance + carried for term, carried in zip(taylor, lower, strict=True)]
    return math.factorial(order) * taylor[order], np.abs(differences[-1])
