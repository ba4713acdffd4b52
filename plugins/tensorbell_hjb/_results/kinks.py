"""Where, between the nodes of one variable, a value is not smooth.

There the error of a scheme depends on the place within the cell, and not only on the spacing.
A place is given as a share of the number of intervals, so that it suits any coarser grid.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import Mask

_SPIKE = 10  # a kink turns the slope so many times more than the nodes round it do
_ROUNDING = 1e-9  # of the largest slope
_OVERSHOOT = 0.25  # of a cell: so far outside it, curvature may put the meeting of two lines


class Contacts(NamedTuple):
    """Where the value leaves the obstacle smoothly, and the error of ending on a node instead."""

    places: tb.Vector
    errors: tb.Vector


@np.errstate(invalid="ignore")  # beside an infinite value, none is found
def kinks(nodes: tb.Vector, values: tb.Vector) -> tb.Vector:
    """The places of isolated kinks and jumps. `values` may have a second axis, for regimes."""
    slopes = np.diff(values.reshape(len(nodes), -1), axis=0) / np.diff(nodes)[:, None]
    turns = np.pad(np.abs(np.diff(slopes, axis=0)).sum(axis=1), 4)  # node i is at i + 3
    at = np.arange(4, len(turns) - 4)
    around = np.maximum(turns[at - 3], turns[at + 3]) + _ROUNDING * np.abs(slopes).max()
    is_peak = (turns[at] > turns[at - 1]) & (turns[at] >= turns[at + 1])
    peaks = at[is_peak & (turns[at] > _SPIKE * around)]
    window = peaks[:, None] + np.arange(-2, 3)
    centres = (turns[window] * window).sum(axis=1) / turns[window].sum(axis=1)
    places: tb.Vector = (centres - 3) / (len(nodes) - 1)
    return places


@np.errstate(invalid="ignore", divide="ignore")  # where the values are straight, there is no kink
def averaged_at_kinks(nodes: tb.Vector, values: tb.Vector, derivative: tb.Vector) -> tb.Vector:
    """The `derivative` of flat `values` by a parameter, averaged where it jumps at a kink.

    Sampled at the nodes, such a jump would act as if it lay in the middle of its cell, which is an
    error of first order. So it is averaged against the hat functions of the cell's two nodes.
    """
    averaged = derivative.reshape(len(nodes), -1).copy()
    rises = np.diff(averaged, axis=0)
    sizes = np.abs(rises)
    cells, regimes = np.nonzero(sizes[1:-1] > _SPIKE * np.maximum(sizes[:-2], sizes[2:]))
    if len(cells) == 0:
        return derivative
    around = cells + np.arange(4)[:, None]  # the nodes of each cell and of its two neighbours
    spacings = np.diff(nodes[around], axis=0)
    below, within, above = (
        np.diff(values.reshape(averaged.shape)[around, regimes], axis=0) / spacings
    )
    place = (above - within) / (above - below)  # where the lines from the two sides meet
    is_kink = np.abs(place - 0.5) <= 0.5 + _OVERSHOOT
    place = np.where(is_kink, place, 0).clip(0, 1)

    trend = (rises[cells, regimes] + rises[cells + 2, regimes]) / 2
    mass = np.where(is_kink, rises[cells + 1, regimes] - trend, 0) * spacings[1]
    averaged[cells + 1, regimes] += mass * (1 - place) ** 2 / (spacings[0] + spacings[1])
    averaged[cells + 2, regimes] -= mass * place**2 / (spacings[1] + spacings[2])
    return averaged.ravel()


@np.errstate(invalid="ignore")  # beside an infinite value, none is found
def contacts(nodes: tb.Vector, values: tb.Vector, stopped: Mask) -> Contacts:
    """The free boundaries of a stationary value.

    The parabolas on the two sides of the last stopped node should touch. Their slopes agree at the
    true boundary, and the gap between them there is the error.
    """
    values = values.reshape(len(nodes), -1)
    stopped = stopped.reshape(values.shape)
    cells, regimes = np.nonzero(stopped[:-1] != stopped[1:])
    last = cells + stopped[cells + 1, regimes]
    has_room = (last >= 2) & (last < len(nodes) - 2)
    last = last[has_room]
    regimes = regimes[has_room]

    def parabola(direction: int) -> tb.Vector:
        """Its slope and second derivative at the last stopped node."""
        near, far = (nodes[last + k * direction] - nodes[last] for k in (1, 2))
        rises = [values[last + k * direction, regimes] - values[last, regimes] for k in (1, 2)]
        curvature = 2 * (rises[1] / far - rises[0] / near) / (far - near)
        return np.array([rises[0] / near - curvature * near / 2, curvature])

    slope_jump, curvature_jump = parabola(1) - parabola(-1)
    spacing = (nodes[last + 1] - nodes[last - 1]) / 2
    is_smooth = np.abs(slope_jump) < np.abs(curvature_jump) * spacing
    offsets = -slope_jump[is_smooth] / curvature_jump[is_smooth]
    places = (last[is_smooth] + offsets / spacing[is_smooth]) / (len(nodes) - 1)
    return Contacts(places, np.abs(slope_jump[is_smooth] * offsets) / 2)
