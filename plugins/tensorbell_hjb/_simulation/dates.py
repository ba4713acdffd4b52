"""What happens to the paths on a date: stopping, impulses, events, and the last payoff."""

from __future__ import annotations

import numpy as np
from attrs import evolve, frozen

import tensorbell as tb
from tensorbell.toolkit import Mask
from tensorbell_hjb._model.function import Function, Scope
from tensorbell_hjb._model.parsing import ParsedModel
from tensorbell_hjb._model.payoffs import better
from tensorbell_hjb._simulation.feedback import NEEDS_STEPS, Feedback
from tensorbell_hjb._simulation.interventions import Intervener
from tensorbell_hjb._simulation.paths import Paths
from tensorbell_hjb._simulation.sides import is_on_dirichlet_side, land

_NUDGE = 1e-6  # relative; the step of the difference that gives a value's slope in U
_FAR = 1e6  # relative; a value that is affine in U must still be so this far off
_AFFINE_ROUNDING = 1e-6  # relative


@frozen
class Date:
    """One date, which all the running paths have reached.

    An event's `value` is replaced by its tangent in U, at the computed value. A path is paid the
    tangent's constant, and its weight is multiplied by the slope. For exercise, barriers and
    coupons that is exact: the computed value only decides whether to exercise.
    """

    model: ParsedModel
    feedback: Feedback
    time: float

    def cross(self, paths: Paths, payoffs: tb.Vector) -> Paths:
        """Add what the date pays to `payoffs`, and give the paths that go on."""
        intervener = Intervener(self.model, self.feedback)
        intervener.before_stopping(self.time, paths, payoffs)
        if self._is_horizon():
            intervener.on_date(self.time, paths, payoffs)
            paths.earn(payoffs, self._with_stopping(paths, self.value(paths, 0)))
            return paths.keep(np.zeros(len(paths), np.bool_))
        stops = self.feedback.stops_on(self.time, paths)
        if stops.any():
            obstacle = self.model.functions["stopping"](paths.scope(self.model))
            paths.earn(payoffs, np.where(stops, obstacle, 0))
            paths = paths.keep(~stops)
        intervener.on_date(self.time, paths, payoffs)
        has_left = is_on_dirichlet_side(self.model, paths)  # as a path that starts there has
        moving = paths.keep(~has_left)
        for number in range(len(self.model.events_on(self.time))):
            if len(moving):
                moving = self._follow(moving, number, payoffs)
        return Paths.joined([moving, paths.keep(has_left)])

    def _follow(self, paths: Paths, number: int, payoffs: tb.Vector) -> Paths:
        """Take the paths through one of the date's events."""
        event = self.model.events_on(self.time)[number]
        landed, gains, exits = land(self.model, paths, event.to)
        if event.value is not None:
            later = self._landed_value(landed, gains, exits, number)
            constant, slope = self._tangent(event.value, paths.scope(self.model), later)
            paths.earn(payoffs, constant)
            landed = evolve(landed, weight=landed.weight * slope)
        landed.earn(payoffs, gains)
        return landed.keep(~exits & (landed.weight != 0))

    def _tangent(
        self, value: Function, scope: Scope, later: tb.Vector
    ) -> tuple[tb.Vector, tb.Vector]:
        """The constant and the slope of an event's value, as a function of U near `later`."""
        size = np.abs(later) + (np.abs(later).mean() or 1.0)
        middle = self._evaluate(value, scope, later)
        nudge = _NUDGE * size
        above = (self._evaluate(value, scope, later + nudge) - middle) / nudge
        below = (middle - self._evaluate(value, scope, later - nudge)) / nudge
        slope = np.where(np.abs(below) < np.abs(above), below, above)  # never across a jump
        if not self.feedback.has_steps:  # then `later` is a guess, on which nothing may depend
            for shift in (-_FAR * size, _FAR * size):
                far = (self._evaluate(value, scope, later + shift) - middle) / shift
                if not np.allclose(far, slope, rtol=0, atol=_AFFINE_ROUNDING):
                    raise tb.InputError(NEEDS_STEPS)
        return middle - slope * later, slope

    def _evaluate(self, value: Function, scope: Scope, later: tb.Vector) -> tb.Vector:
        name = self.model.value_name
        return np.broadcast_to(value({**scope, name: later} if name else scope), later.shape)

    def value(self, paths: Paths, number: int) -> tb.Vector:
        """The computed value just before one of the date's events; at the horizon, the exact."""
        events = self.model.events_on(self.time)
        if number == len(events):
            kept = self.feedback.value_after(self.time, paths)
            return self._terminal(paths) if kept is None else kept
        event = events[number]
        later = self._landed_value(*land(self.model, paths, event.to), number)
        if event.value is None:
            return later
        return self._evaluate(event.value, paths.scope(self.model), later)

    def _landed_value(self, landed: Paths, gains: tb.Vector, exits: Mask, number: int) -> tb.Vector:
        return gains + np.where(exits, 0, self.value(landed, number + 1))

    def _is_horizon(self) -> bool:
        return self.model.horizon is not None and self.time == self.model.horizon.length

    def _terminal(self, paths: Paths) -> tb.Vector:
        """The terminal value where the paths are: on an earlier date, before the last events."""
        assert self.model.horizon is not None
        if self._is_horizon():
            payoff = self.model.functions["horizon.terminal"](paths.scope(self.model))
            return self._with_stopping(paths, np.broadcast_to(payoff, len(paths)))
        horizon = evolve(self, time=self.model.horizon.length)
        return horizon.value(evolve(paths, time=np.full(len(paths), horizon.time)), 0)

    def _with_stopping(self, paths: Paths, value: tb.Vector) -> tb.Vector:
        if self.model.stopping is None:
            return value
        obstacle = self.model.functions["stopping"](paths.scope(self.model))
        return np.asarray(better(self.model.sense)(value, obstacle))
