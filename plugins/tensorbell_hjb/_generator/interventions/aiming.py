"""The controls that take an impulse to given nodes, where its objective has kinks."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import EPSILON
from tensorbell_hjb._generator.interventions.outcomes import Entries

_MOST_SECANTS = 12


class Aim(NamedTuple):
    """A continuous control, the variable that it steers, and its range at each entry."""

    control: int
    variable: str
    lower: tb.Vector
    upper: tb.Vector


def steered_variables(entries: Entries) -> dict[int, str]:
    """For each continuous control that moves one, a variable that no other control has taken."""
    intervention = entries.intervention
    controls = list(intervention.ranges)
    read = {
        name: [k for k, control in enumerate(controls) if control in function.names]
        for name, function in intervention.motion.items()
        if name in entries.grid.axes
    }
    steered: dict[int, str] = {}
    # In this order, aiming one control after another solves a triangular system.
    for name in sorted(read, key=lambda name: len(read[name])):
        free = [control for control in read[name] if control not in steered]
        if free:
            steered[free[0]] = name
    return steered


@np.errstate(all="ignore")
def aimed(
    entries: Entries, aim: Aim, points: Sequence[tb.Vector], coordinates: tb.Vector
) -> tb.Vector:
    """The control that lands on `coordinates`, or as near as its range allows, by secants.

    The other controls stay at `points`. One secant is exact if `to` is linear in the control.
    Where it is far from linear the result may miss, and is then merely another value to try.
    """
    grid = entries.grid
    nodes = grid.axes[aim.variable]
    width = nodes.item(-1) - nodes.item(0)
    resolution = EPSILON * max(abs(nodes.item(0)), abs(nodes.item(-1)))
    function = entries.intervention.motion[aim.variable]
    arguments = list(points)

    def reached(control: tb.Vector) -> tb.Vector:
        arguments[aim.control] = control
        return function(entries.given(arguments))

    older = np.where(np.isfinite(aim.lower), aim.lower, np.minimum(aim.upper, width) - width)
    newer = np.where(np.isfinite(aim.upper), aim.upper, older + width)
    from_older = reached(older)
    from_newer = reached(newer)
    if list(grid.axes).index(aim.variable) in grid.periodic:
        turns = np.rint(((from_older + from_newer) / 2 - coordinates) / width)
        coordinates = coordinates + width * turns
    older_miss = from_older - coordinates
    newer_miss = from_newer - coordinates
    for _ in range(_MOST_SECANTS):
        step = newer_miss * (newer - older) / (newer_miss - older_miss)
        moves = np.isfinite(step) & (np.abs(newer_miss) > resolution)
        following = np.clip(newer - np.where(moves, step, 0.0), aim.lower, aim.upper)
        if (following == newer).all():
            break
        older = newer
        older_miss = newer_miss
        newer = following
        newer_miss = reached(newer) - coordinates
    return np.asarray(following)
