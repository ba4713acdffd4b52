"""One run back from the horizon: a Bellman equation for each step, and the dates between."""

from __future__ import annotations

import math
from collections.abc import Sequence

import tensorbell as tb
from tensorbell.toolkit import largest
from tensorbell_hjb._generator.products import GridProduct
from tensorbell_hjb._schemes.reaction.quasilinear import Quasilinear
from tensorbell_hjb._schemes.reaction.roots import solve_step
from tensorbell_hjb._schemes.stationary.infinite import infinite_region, split, with_forced_stops
from tensorbell_hjb._schemes.stationary.nested import NestedIteration
from tensorbell_hjb._schemes.time_stepping.dates import cross_date
from tensorbell_hjb._schemes.time_stepping.lagged_jumps import LaggedJumps, LocalEquation
from tensorbell_hjb._schemes.time_stepping.observers import Level, Observer, Taken
from tensorbell_hjb._schemes.time_stepping.step_kernels import KernelSteps
from tensorbell_hjb._schemes.time_stepping.steppers import Run, TimeStepper
from tensorbell_hjb._schemes.time_stepping.time_grid import TimeStep
from tensorbell_hjb._schemes.time_stepping.warm_start import WarmStart


class TimeStepping:
    """Takes the steps of one run after another, and shows each to the observers.

    Parameters
    ----------
    nested, engine
        The equation, and what solves it.
    runs
        All that will be taken. Their errors add up, so they share the engine's tolerance.
    """

    def __init__(self, nested: NestedIteration, engine: tb.Engine, runs: Sequence[Run]) -> None:
        self._nested = nested
        self._engine = engine
        self._rtol = engine.rtol / sum(abs(run.weight) * run.size for run in runs)
        self._total = sum(run.size for run in runs)
        self._runs = runs
        self._taken = 0
        self.kernel_steps = KernelSteps(engine, self._rtol, self._total)
        self._local = None
        if LocalEquation.suits(nested):
            self._local = LocalEquation(nested, engine, self._rtol)

    def step_back(self, run: Run, observers: Sequence[Observer]) -> Level:
        """The run's value at t = 0."""
        assembly = self._nested.assembly
        terminal, infinite = split(assembly.terminal())
        level = Level(run.periods[0].start, terminal, None, 0.0, infinite)
        if level.time in assembly.model.dates():
            level = self._cross(level, observers)
        for period in run.periods:
            stepper = run.stepper()
            warm_start = self._step_solver()
            for step in period.steps():
                taken = self._take(step, level, stepper, warm_start)
                for observer in observers:
                    observer.stepped(taken)
                level = taken.earlier
            if period.ends_on_date:
                level = self._cross(level, observers)
        return level

    def _step_solver(self) -> WarmStart | LaggedJumps:
        whole = WarmStart(self._nested, self._engine, self.kernel_steps, self._rtol)
        return whole if self._local is None else LaggedJumps(self._local, whole)

    def _cross(self, after: Level, observers: Sequence[Observer]) -> Level:
        before = cross_date(self._nested.assembly, after)
        for observer in observers:
            observer.crossed(after, before)
        return before

    def _take(
        self,
        step: TimeStep,
        later: Level,
        stepper: TimeStepper,
        warm_start: WarmStart | LaggedJumps,
    ) -> Taken:
        self._taken += 1
        self._engine.stage = f"time step {self._taken} of {self._total}"
        derivative = stepper.derivative(later.value, step.length)
        if later.infinite is not None:
            derivative = derivative._replace(infinite=later.infinite)
        product = self._nested.assembly.step_policies(step.sampled, later.infinite)
        try:
            if self._nested.assembly.model.has_reaction:
                equation = Quasilinear(
                    self._nested, self._engine, self._rtol, step.sampled, derivative
                )
                solution, product = solve_step(equation, later.value, later.policy)
            else:
                solution = warm_start.solve(product, step.sampled, derivative)
        except tb.NoSolutionError:
            least_discount = product.extent.least_slack
            if least_discount + derivative.rate > 0:
                raise
            raise _step_too_long(least_discount, self._runs) from None
        stepper.accept(later.value, solution.value)

        error = math.inf
        if solution.bracket is not None:
            growth = _error_growth(product, derivative.rate, later.value, solution.value)
            killing_rate = product.extent.least_slack + derivative.rate
            if self._nested.assembly.model.has_reaction and killing_rate > 0:
                # The value may fall by many orders of magnitude, and its earlier errors with it.
                growth = derivative.rate / killing_rate
            error = growth * later.error + solution.bracket.width
        policy = with_forced_stops(product, solution.policy)
        earlier = Level(step.end, solution.value, policy, error, infinite_region(product))
        return Taken(step, product, derivative, later, earlier)


def _error_growth(product: GridProduct, rate: float, later: tb.Vector, value: tb.Vector) -> float:
    """The factor by which a step magnifies an error in `later`.

    An error grows as a negative discount lets it. Where the killing rate gives no bound, or a
    power increases with the value, it may also grow as the value does.
    """
    killing_rate = product.extent.least_slack + rate
    growth = 1.0
    if killing_rate > 0:
        growth = max(growth, rate / killing_rate)
    has_increasing_power = product.exponent is not None and product.exponent > 0
    if killing_rate <= 0 or has_increasing_power:
        size_before = largest(later)
        if size_before > 0:
            growth = max(growth, largest(value) / size_before)
    return growth


def _step_too_long(least_discount: float, runs: Sequence[Run]) -> tb.InputError:
    longest = max(step.length for run in runs for period in run.periods for step in period.steps())
    needed = -least_discount * longest * runs[-1].size
    return tb.InputError(
        f"model.discount_rate falls to {least_discount:.3g}, which a time step of {longest:.3g} "
        f"cannot follow. Raise discretization.steps well above {needed:.0f}."
    )
