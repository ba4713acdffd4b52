"""The length of each path's next time step."""

from __future__ import annotations

import numpy as np
from attrs import evolve, frozen

import tensorbell as tb
from tensorbell.toolkit import Mask
from tensorbell_hjb._model.parsing import ParsedModel
from tensorbell_hjb._simulation.paths import Feedback, Paths
from tensorbell_hjb._simulation.sides import domain_ends

ENDLESS_STEP = 1e90
"""A step this long is that of a path which neither moves nor is discounted."""

_LEAST_PACE = 1e-100  # gives such a path a step that is endless, but finite
_HORIZONS = 2  # no time scale is longer than this many horizons
_DISCOUNT_TIMES = 10  # discounting is exact within a step, so its time scale counts this much

# Near a discontinuity, a step is divided by a factor, some number of times.
_SHORTENING_FACTOR = 4
_SHORTENINGS = 3
_PROBE_DEVIATIONS = 2  # how far from a path to look for one, in standard deviations of its step
_VOLATILITY_JUMP = 0.25  # the relative change in volatility that counts as one


@frozen
class StepSize:
    """Steps that are the `share` of each path's shortest time scale."""

    model: ParsedModel
    feedback: Feedback
    share: float

    def choose(
        self, paths: Paths, volatility: tb.Vector, drift: tb.Vector, rate: tb.Vector
    ) -> tb.Vector:
        """A step for each path; `rate` is that of discounting and switching together."""
        lower, upper = domain_ends(self.model)
        width = upper - lower
        crossing_pace = 2 * (volatility / width) ** 2 + np.abs(drift) / width
        pace: tb.Vector = np.maximum(crossing_pace.max(axis=0), rate / _DISCOUNT_TIMES)
        least_pace = _LEAST_PACE
        if self.model.horizon:
            least_pace = 1 / (_HORIZONS * self.model.horizon.length)
        dt = self.share / np.maximum(pace, least_pace)
        for axis in range(len(volatility)):
            dt = self._shortened(paths, axis, volatility[axis], dt)
        return dt

    def _shortened(
        self, paths: Paths, axis: int, volatility: tb.Vector, dt: tb.Vector
    ) -> tb.Vector:
        """Shorter steps near a stop or a jump in volatility, which are resolved only to √dt."""
        model = self.model
        name = list(model.domain)[axis]
        is_constant = model.functions[f"volatility.{name}"].names <= model.parameters.keys()
        if is_constant and model.stopping is None:
            return dt
        near = np.ones(len(dt), np.bool_)
        for _ in range(_SHORTENINGS):
            near[near] = self._is_near_jump(paths.keep(near), axis, volatility[near], dt[near])
            if not near.any():
                break
            dt = np.where(near, dt / _SHORTENING_FACTOR, dt)
        return dt

    def _is_near_jump(self, paths: Paths, axis: int, volatility: tb.Vector, dt: tb.Vector) -> Mask:
        name, (lower, upper) = list(self.model.domain.items())[axis]
        function = self.model.functions[f"volatility.{name}"]
        reach = _PROBE_DEVIATIONS * volatility * np.sqrt(dt)
        is_near = np.zeros(len(paths), np.bool_)
        for shift in (-reach, reach):
            probe = evolve(paths, position=paths.position.copy())
            probe.position[axis] = np.clip(probe.position[axis] + shift, lower, upper)
            decisions = self.feedback.read(probe)
            volatility_there = function({**decisions, **probe.scope(self.model)})
            is_near |= np.abs(volatility_there - volatility) > _VOLATILITY_JUMP * np.abs(volatility)
            is_near |= decisions["stop"] > 0
        return is_near
