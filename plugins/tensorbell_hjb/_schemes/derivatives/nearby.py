"""A problem with a horizon at a nearby value of a parameter, which may move its dates."""

from __future__ import annotations

import numpy as np

import tensorbell as tb
from tensorbell_hjb._generator.events import Events
from tensorbell_hjb._generator.products import GridProduct
from tensorbell_hjb._grid.averaging import moving_axes
from tensorbell_hjb._grid.landing import interpolate_smoothly
from tensorbell_hjb._schemes.stationary.nested import NestedIteration
from tensorbell_hjb._schemes.time_stepping.observers import Taken


class Nearby:
    """The equation at a nearby value of the parameter, `shift` away, and where its dates lie.

    Between two dates its steps are those of the solved equation, stretched evenly.
    """

    def __init__(self, nested: NestedIteration, shift: float, solved: NestedIteration) -> None:
        self.nested = nested
        self.shift = shift
        assembly = nested.assembly
        if assembly is not solved.assembly and moving_nodes(nested) is not None:
            # Linear interpolation has the slope of its cell's middle, wherever a move lands.
            assembly.events = Events(assembly.model, assembly.grid, interpolate_smoothly)
        self._solved_ends = _ends(solved)
        self._ends = _ends(nested)
        self._moves = self._ends - self._solved_ends
        self._is_still = not self._moves.any()
        self._stretches = np.diff(self._moves) / np.diff(self._solved_ends)

    def date(self, date: float) -> float:
        """What corresponds to a date of the solved equation."""
        return float(self._ends[self._solved_ends.searchsorted(date)])

    def time(self, time: float) -> float:
        """What corresponds to any time."""
        if self._is_still:
            return time
        return time + float(np.interp(time, self._solved_ends, self._moves))

    def stretch(self, start: float) -> float:
        """By what share the step that goes back from `start` is longer."""
        if self._is_still:
            return 0.0
        return float(self._stretches[self._solved_ends.searchsorted(start) - 1])

    def product_at(self, taken: Taken) -> GridProduct:
        """What corresponds to a step's equation."""
        time = self.time(taken.step.sampled)
        return self.nested.assembly.step_policies(time, taken.later.infinite)


def _ends(nested: NestedIteration) -> tb.Vector:
    model = nested.assembly.model
    assert model.horizon is not None
    return np.unique([0.0, *model.dates(), model.horizon.length])


def moving_nodes(nested: NestedIteration) -> tb.Vector | None:
    """The nodes of the only variable, if the state moves between them."""
    axes = list(nested.assembly.grid.axes.values())
    return axes[0] if len(axes) == 1 and moving_axes(nested.assembly.model) else None
