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
