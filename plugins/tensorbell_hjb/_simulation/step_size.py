"""The length of each path's next time step."""

from __future__ import annotations

import numpy as np
from attrs import evolve, frozen

import tensorbell as tb
from tensorbell.toolkit import Mask
from tensorbell_hjb._model.parsing import ParsedModel
from tensorbell_hjb._simulation.feedback import Feedback
from tensorbell_hjb._simulation.paths import Paths
from tensorbell_hjb._simulation.resolution import Resolution
from tensorbell_hjb._simulation.sides import domain_ends

ENDLESS_STEP = 1e90
"""A step this long is that of a path which neither moves nor is discounted."""

_LEAST_PACE = 1e-100  # gives such a path a step that is endless, but finite
_HORIZONS = 2  # no time scale is longer than this many horizons
_DISCOUNT_TIMES = 10  # discounting is exact within a step, so its time scale counts this much
# A step ends on a switch of regime, which is then exact. Its time scale counts only so that the
# share still sets the length of most steps, as the estimate of the bias assumes.
_HOLDING_TIMES = 100

_MOST_CELLS = 0.5  # that the drift may cross in a step, where something is forbidden
_LOCAL_TIME_SCALES = 10  # one that a coefficient's variation sets counts this much: it is local

# How much such a time scale may shorten a step. A path can stay for ever where the drift jumps.
_MOST_FOR_MOTION = 64
_MOST_FOR_DISCOUNTING = 4096

# Near a discontinuity, a step is divided by a factor, some number of times.
_SHORTENING_FACTOR = 4
_SHORTENINGS = 3
_SHORTENINGS_AT_KINK = 8  # where the volatility switches off, the value need not be smooth
_PROBE_DEVIATIONS = 2  # how far from a path to look for one, in standard deviations of its step
_VOLATILITY_JUMP = 0.25  # the relative change in volatility that counts as one


@frozen
class StepSize:
    """Steps that are the `share` of each path's shortest time scale."""

    model: ParsedModel
    feedback: Feedback
    share: float
    resolution: Resolution

    @classmethod
    def of(cls, model: ParsedModel, feedback: Feedback, share: float) -> StepSize:
        """Examine the model's coefficients for their time scales."""
        resolution = Resolution.of(model, feedback, _LOCAL_TIME_SCALES * share)
        return cls(model, feedback, share, resolution)

    def choose(
        self,
        paths: Paths,
        volatility: tb.Vector,
        drift: tb.Vector,
        discount_rate: tb.Vector,
        switching_rate: tb.Vector,
    ) -> tb.Vector:
        """A step for each path."""
        lower, upper = domain_ends(self.model)
        width = upper - lower
        crossing_pace = 2 * (volatility / width) ** 2 + np.abs(drift) / width
        rate = np.abs(discount_rate) / _DISCOUNT_TIMES + switching_rate / _HOLDING_TIMES
        pace: tb.Vector = np.maximum(crossing_pace.max(axis=0), rate)
        least_pace = _LEAST_PACE
        if self.model.horizon:
            least_pace = 1 / (_HORIZONS * self.model.horizon.length)
        longest = self.share / np.maximum(pace, least_pace)
        dt = longest
        if self.feedback.has_infinities:  # then no path may step over a wall, or a target
            cells_crossed = (np.abs(drift) / self.feedback.spacings()).max(axis=0)
            dt = np.minimum(dt, _MOST_CELLS / np.maximum(cells_crossed, least_pace))
        for axis in range(len(volatility)):
            dt = self._shortened(paths, axis, volatility[axis], dt)
        for_discounting, for_motion = self.resolution.longest_steps(paths)
        dt = np.minimum(dt, np.maximum(for_motion, longest / _MOST_FOR_MOTION))
        return np.minimum(dt, np.maximum(for_discounting, longest / _MOST_FOR_DISCOUNTING))

    def _shortened(
        self, paths: Paths, axis: int, volatility: tb.Vector, dt: tb.Vector
    ) -> tb.Vector:
        """Shorter steps near a stop or a switch of volatility, which are resolved only to √dt."""
        model = self.model
        name = list(model.domain)[axis]
        is_controlled = not model.functions[f"volatility.{name}"].names.isdisjoint(model.controls)
        if not is_controlled and model.stopping is None:
            return dt
        near = np.ones(len(dt), np.bool_)
        for count in range(_SHORTENINGS_AT_KINK):
            jumps, vanishes = self._probe(paths.keep(near), axis, volatility[near], dt[near])
            near[near] = jumps if count < _SHORTENINGS else vanishes
            if not near.any():
                break
            dt = np.where(near, dt / _SHORTENING_FACTOR, dt)
        return dt

    def _probe(
        self, paths: Paths, axis: int, volatility: tb.Vector, dt: tb.Vector
    ) -> tuple[Mask, Mask]:
        """Whether a step may reach a stop or a jump in volatility, and a control that has none."""
        name, (lower, upper) = list(self.model.domain.items())[axis]
        function = self.model.functions[f"volatility.{name}"]
        reach = _PROBE_DEVIATIONS * volatility * np.sqrt(dt)
        is_near = np.zeros(len(paths), np.bool_)
        vanishes = np.zeros(len(paths), np.bool_)
        for shift in (-reach, reach):
            probe = evolve(paths, position=paths.position.copy())
            probe.position[axis] = np.clip(probe.position[axis] + shift, lower, upper)
            decisions = self.feedback.read(probe)
            volatility_there = function({**decisions, **probe.scope(self.model)})
            is_near |= np.abs(volatility_there - volatility) > _VOLATILITY_JUMP * np.abs(volatility)
            is_near |= decisions["stop"] > 0
            is_inside = (lower < probe.position[axis]) & (probe.position[axis] < upper)
            vanishes |= is_inside & (volatility_there == 0) & (volatility != 0)
        return is_near, vanishes
