"""Reading values and their derivatives between the nodes, to fourth order.

Three cubics through neighbouring nodes cover each cell. They are blended as in weighted
essentially non-oscillatory (WENO) interpolation: one that spans a kink or a jump has a large third
divided difference, and gets almost no weight. The result is the value itself on a node, and is
continuous in the values.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import Indices

_STENCIL = 4  # nodes of a cubic
# For each cubic: how far below the cell it starts, and its weight where the values are smooth.
_CANDIDATES = ((2, 3 / 16), (1, 10 / 16), (0, 3 / 16))
_TINY = 1e-300  # keeps 0 / 0 away where the values lie on a parabola


def interpolate_at(
    values: tb.Vector,
    axes: Iterable[tb.Vector],
    coordinates: Sequence[float],
    orders: Sequence[int] | None = None,
) -> tb.Vector:
    """`values` at one point, differentiated `orders` times along each variable.

    `values` has an axis for each of `axes`. The result has any further ones, such as regimes.
    """
    targets = [np.array([x], np.float64) for x in coordinates]
    result = interpolate_onto(values, axes, targets, orders)
    return result.reshape(result.shape[len(targets) :])


def interpolate_onto(
    values: tb.Vector,
    axes: Iterable[tb.Vector],
    targets: Iterable[tb.Vector],
    orders: Sequence[int] | None = None,
) -> tb.Vector:
    """`values` on the grid whose axes are `targets`, differentiated `orders` times along each."""
    for axis, (nodes, places) in enumerate(zip(axes, targets, strict=True)):
        order = orders[axis] if orders else 0
        lines = np.moveaxis(values, axis, -1)
        values = np.moveaxis(_along_last_axis(lines, nodes, places, order), -1, axis)
    return values


def interpolate_linearly(
    values: tb.Vector, axes: Iterable[tb.Vector], targets: Iterable[tb.Vector]
) -> tb.Vector:
    """As `interpolate_onto`, but of second order, much quicker, and never beyond the values."""
    for axis, (nodes, places) in enumerate(zip(axes, targets, strict=True)):
        positions = np.interp(places, nodes, np.arange(len(nodes)))
        cells = np.minimum(positions.astype(np.intp), len(nodes) - 2)
        shares = positions - cells
        lines = np.moveaxis(values, axis, -1)
        blended = (1 - shares) * lines[..., cells] + shares * lines[..., cells + 1]
        values = np.moveaxis(blended, -1, axis)
    return values


def _along_last_axis(
    lines: tb.Vector, nodes: tb.Vector, places: tb.Vector, order: int
) -> tb.Vector:
    if order > 0:
        return _blend(lines, nodes, places, order)
    nearest = np.minimum(np.searchsorted(nodes, places), len(nodes) - 1)
    result = lines[..., nearest].astype(np.float64, copy=False)
    between = nodes[nearest] != places
    if between.any():
        result[..., between] = _blend(lines, nodes, places[between], order)
    return result


def _blend(lines: tb.Vector, nodes: tb.Vector, places: tb.Vector, order: int) -> tb.Vector:
    size = min(_STENCIL, len(nodes))
    cells = np.clip(np.searchsorted(nodes, places, side="right") - 1, 0, len(nodes) - 2)
    starts = np.array([cells - below for below, _ in _CANDIDATES]).clip(0, len(nodes) - size)
    cubics, roughness = _polynomials(lines, nodes, starts, size, places, order)
    roughness += _TINY
    smoothness = roughness.min(axis=-2, keepdims=True) / roughness
    weights = np.array([[weight] for _, weight in _CANDIDATES]) * smoothness**2
    blended: tb.Vector = (weights * cubics).sum(axis=-2) / weights.sum(axis=-2)
    return blended


def _polynomials(
    lines: tb.Vector, nodes: tb.Vector, starts: Indices, size: int, places: tb.Vector, order: int
) -> tuple[tb.Vector, tb.Vector]:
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
