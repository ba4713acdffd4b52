"""The longest steps that resolve the coefficients, mapped over the domain before any path runs.

The map has a mesh of its own, so it also sees a narrow peak that the solution's grid missed.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np
from attrs import frozen

import tensorbell as tb
from tensorbell_hjb._model.function import Scope
from tensorbell_hjb._model.parsing import ParsedModel
from tensorbell_hjb._simulation.feedback import Feedback
from tensorbell_hjb._simulation.paths import Paths

_MESH_CELLS = {1: 2**14, 2: 2**8, 3: 2**5}  # along each variable, by the number of variables
_MOST_TIMES = 6  # at which coefficients that read t are examined
_REACH_DEVIATIONS = 3  # how far a step may go, in standard deviations


@frozen(eq=False)
class Resolution:
    """Two limits on the step, for each cell of a mesh and each regime.

    Attributes
    ----------
    tolerance
        The share of a time scale that a step may take, if it reaches the place that sets it.
    discounting
        The longest step, given how the discount rate varies nearby.
    motion
        The same for the drift and the volatility.
    """

    model: ParsedModel
    tolerance: float
    discounting: tb.Vector
    motion: tb.Vector

    @classmethod
    def of(cls, model: ParsedModel, feedback: Feedback, tolerance: float) -> Resolution:
        """The worst case over some times, and over the ends of the controls' ranges."""
        cells = _MESH_CELLS[len(model.domain)]
        centres = (np.arange(cells) + 0.5) / cells
        axes = [lower + (upper - lower) * centres for lower, upper in model.domain.values()]
        shape = (*map(len, axes), len(model.rates))
        resolution = cls(model, tolerance, np.full(shape, np.inf), np.full(shape, np.inf))
        mesh = Paths.on_mesh(axes, len(model.rates), 0.0).scope(model)
        for time, controls in itertools.product(_times(model), feedback.extreme_controls()):
            scope = mesh | controls
            if model.horizon:
                scope["t"] = time
            with np.errstate(all="ignore"):
                for axis in range(len(axes)):
                    resolution.examine(scope, axis)
        return resolution

    def longest_steps(self, paths: Paths) -> tuple[tb.Vector, tb.Vector]:
        """`discounting` and `motion` where the paths are."""
        cells = len(self.motion)
        index = np.zeros(len(paths), np.intp)
        for (lower, upper), x in zip(self.model.domain.values(), paths.position, strict=True):
            cell = ((x - lower) * (cells / (upper - lower))).astype(np.intp)
            index = index * cells + cell.clip(0, cells - 1)
        index = index * len(self.model.rates) + paths.regime
        return self.discounting.take(index), self.motion.take(index)

    def examine(self, scope: Scope, axis: int) -> None:
        """Lower the steps for what varies along one variable.

        For each radius, a step must either be too short to get that far, or short enough for
        what lies within it.
        """
        name, (lower, upper) = list(self.model.domain.items())[axis]
        cell = (upper - lower) / len(self.motion)
        speed = np.abs(self._sample(f"drift.{name}", scope))
        spread = _REACH_DEVIATIONS * np.abs(self._sample(f"volatility.{name}", scope))
        for key in ("discount_rate", f"drift.{name}", f"volatility.{name}"):
            if name not in self.model.functions[key].names:
                continue
            table = self.discounting if key == "discount_rate" else self.motion
            for cells, change in _oscillations(self._sample(key, scope), axis):
                radius = cells * cell
                rate = change
                if key.startswith("drift"):
                    rate = change / (2 * radius)
                elif key.startswith("volatility"):
                    rate = (change / (2 * radius)) ** 2
                nearer = (cells // 2) * cell  # the radius that has been examined already
                travel_time = np.fmin((nearer / spread) ** 2, nearer / speed)
                np.fmin(table, np.fmax(travel_time, self.tolerance / rate), out=table)

    def _sample(self, key: str, scope: Scope) -> tb.Vector:
        values = np.broadcast_to(self.model.functions[key](scope), self.motion.size)
        return values.reshape(self.motion.shape)


def _times(model: ParsedModel) -> list[float]:
    """Some times between the dates, if a coefficient reads t."""
    if model.horizon is None or not model.is_time_dependent:
        return [0.0]
    length = model.horizon.length
    ends = np.union1d(model.dates(), [0, length / 3, 2 * length / 3, length])
    middles = (ends[1:] + ends[:-1]) / 2
    chosen = np.linspace(0, len(middles) - 1, _MOST_TIMES).round().astype(np.intp)
    return [float(time) for time in middles[np.unique(chosen)]]


def _oscillations(values: tb.Vector, axis: int) -> Iterator[tuple[int, tb.Vector]]:
    """For radii of 1, 2, 4... cells along an axis, the range of the values within the radius."""
    count = values.shape[axis]
    highest = values
    lowest = values
    radius = 0
    while radius < count:
        shift = max(radius, 1)
        shifted = [np.arange(count) + offset for offset in (-shift, 0, shift)]
        highest = np.fmax.reduce([highest.take(at, axis, mode="clip") for at in shifted])
        lowest = np.fmin.reduce([lowest.take(at, axis, mode="clip") for at in shifted])
        radius += shift
        yield radius, highest - lowest
