"""The method for each kind of problem: what it poses, and how it solves that on a grid."""

from __future__ import annotations

import math
from typing import Protocol

from attrs import evolve, frozen

import tensorbell as tb
from tensorbell_hjb._model.parsing import ParsedModel
from tensorbell_hjb._results.shaping import Answer
from tensorbell_hjb._schemes.reaction.roots import NotTensors, solve_stationary
from tensorbell_hjb._schemes.stationary.average import first_step, solve_average
from tensorbell_hjb._schemes.stationary.infinite import (
    infinite_region,
    restored,
    split,
    with_forced_stops,
)
from tensorbell_hjb._schemes.stationary.nested import NestedIteration
from tensorbell_hjb._schemes.stationary.start import GridStart
from tensorbell_hjb._schemes.time_stepping.horizon import solve_in_time
from tensorbell_hjb._schemes.time_stepping.interventions import RoundsOnDates
from tensorbell_hjb._schemes.time_stepping.kept import times_to_keep
from tensorbell_hjb._schemes.time_stepping.steppers import STEPPINGS, ImplicitEuler


class Method(Protocol):
    """How one kind of problem comes down to Bellman equations that the engine can solve."""

    def pose(self, nested: NestedIteration) -> tb.PolicySet:
        """The equation to diagnose or to store: the first, if there are several."""

    def pose_note(self) -> str:
        """Which equation `pose` gives, if there are several; else ""."""

    def solve(self, nested: NestedIteration, engine: tb.Engine, start: GridStart | None) -> Answer:
        """Solve the problem on the finest grid of `nested`."""


def method_for(model: ParsedModel, stepping: str, steps: int, *, keep_steps: bool) -> Method:
    """The method for a model, with a scheme's options for time."""
    if model.horizon is not None:
        return FiniteHorizon(model.horizon.length, stepping, steps, keep_steps)
    if model.is_average:
        return AverageReward()
    if model.has_reaction:
        return Quasilinearization()
    return Stationary()


class Stationary:
    """One Bellman equation, by nested iteration."""

    def pose(self, nested: NestedIteration) -> tb.PolicySet:
        return nested.policies()

    def pose_note(self) -> str:
        return ""

    def solve(self, nested: NestedIteration, engine: tb.Engine, start: GridStart | None) -> Answer:
        solution = nested.solve(engine, start=start)
        product = nested.policies()
        if product.settled is None:
            return Answer(solution)
        solution = evolve(solution, policy=with_forced_stops(product, solution.policy))
        return Answer(restored(solution, infinite_region(product), product.sense))


class Quasilinearization:
    """A stationary problem whose reward reads U, by Newton's method."""

    def pose(self, nested: NestedIteration) -> tb.PolicySet:
        nested.policies()  # for the faults of the other terms
        return NotTensors(nested.assembly.model.sense)

    def pose_note(self) -> str:
        return ""

    def solve(self, nested: NestedIteration, engine: tb.Engine, start: GridStart | None) -> Answer:
        return Answer(solve_stationary(nested, engine, start))


class AverageReward:
    """The long-run average, by relative value iteration."""

    def pose(self, nested: NestedIteration) -> tb.PolicySet:
        return nested.policies(0.0, first_step(nested))

    def pose_note(self) -> str:
        return (
            "Only one time step's equation is examined: the average reward is found by "
            "implicit steps, and this is the first."
        )

    def solve(self, nested: NestedIteration, engine: tb.Engine, start: GridStart | None) -> Answer:
        gain, bias = solve_average(nested, engine, start)
        return Answer(gain, bias)


@frozen
class FiniteHorizon:
    """Time steps back from the horizon at `length`. The other fields are the scheme's options."""

    length: float
    stepping: str
    steps: int
    keep_steps: bool

    def pose(self, nested: NestedIteration) -> tb.PolicySet:
        if nested.assembly.model.has_reaction:
            return Quasilinearization().pose(nested)
        step = self.length / self.steps
        terminal, infinite = split(nested.assembly.terminal())
        derivative = ImplicitEuler().derivative(terminal, step)._replace(infinite=infinite)
        return nested.policies(self.length - step, derivative)

    def pose_note(self) -> str:
        time = self.length * (1 - 1 / self.steps)
        return (
            "Only one time step's equation is examined: that of implicit Euler from the "
            f"horizon back to t = {time:g}."
        )

    def solve(self, nested: NestedIteration, engine: tb.Engine, start: GridStart | None) -> Answer:
        if start is not None:
            engine.note("The start is not needed: each time step starts from the one after it.")
        model = nested.assembly.model
        stepping = STEPPINGS[self.stepping](model, self.length, self.steps)
        kept_times = times_to_keep(model, self.steps) if self.keep_steps else []
        dates = RoundsOnDates(latest=math.inf if self.keep_steps else 0.0)
        solution, kept = solve_in_time(nested, engine, stepping, kept_times, dates)
        return Answer(solution, kept=kept, rounds=dates.rounds)
