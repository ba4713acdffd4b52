"""Stepping back from the horizon: one Bellman equation for each step."""

from __future__ import annotations

import math
from collections.abc import Iterator

import tensorbell as tb
from tensorbell.toolkit import largest
from tensorbell_hjb._schemes.nested import NestedIteration
from tensorbell_hjb._schemes.steppers import TimeStepper
from tensorbell_hjb._schemes.warm_start import WarmStart
from tensorbell_tensors import ControlProduct


def step_back(
    nested: NestedIteration, stepper: TimeStepper, engine: tb.Engine, length: float, steps: int
) -> Iterator[tuple[float, tb.Solution]]:
    """The time and the solution of each step from `length` down to 0, with the bound so far."""
    step = length / steps
    warm_start = WarmStart(nested, engine, rtol=engine.rtol / steps)  # the steps' errors add up
    later = nested.assembly.terminal()
    error = 0.0
    for number in range(1, steps + 1):
        time = length * (steps - number) / steps
        engine.stage = f"time step {number} of {steps}"
        derivative = stepper.derivative(later, step)
        policies = nested.policies(time, derivative)
        try:
            solution = warm_start.solve(policies, time, derivative)
        except tb.NoSolutionError:
            if policies.extent.least_slack > 0:
                raise
            least_discount = policies.extent.least_slack - derivative.rate
            raise _step_too_long(least_discount, step, length) from None
        stepper.accept(later, solution.value)

        if solution.bracket is None:
            error = math.inf
        else:
            error *= _error_growth(policies, derivative.rate, later, solution.value)
            error += solution.bracket.width
        bracket = None
        if error < math.inf:
            bracket = tb.Bracket(error, error, scale=largest(solution.value))
        yield time, tb.Solution(solution.value, solution.policy, bracket)
        later = solution.value


def _error_growth(
    policies: ControlProduct, rate: float, later: tb.Vector, value: tb.Vector
) -> float:
    """The factor by which a step magnifies an error in `later`.

    An error grows as a negative discount lets it. Where the killing rate gives no bound, or a
    power increases with the value, it may also grow as the value does.
    """
    killing_rate = policies.extent.least_slack
    growth = 1.0
    if killing_rate > 0:
        growth = max(growth, rate / killing_rate)
    has_increasing_power = policies.exponent is not None and policies.exponent > 0
    if killing_rate <= 0 or has_increasing_power:
        size_before = largest(later)
        if size_before > 0:
            growth = max(growth, largest(value) / size_before)
    return growth


def _step_too_long(least_discount: float, step: float, length: float) -> tb.InputError:
    return tb.InputError(
        f"model.discount_rate falls to {least_discount:.3g}, which a time step of {step:.3g} "
        f"cannot follow. Raise discretization.steps well above {-least_discount * length:.0f}."
    )
