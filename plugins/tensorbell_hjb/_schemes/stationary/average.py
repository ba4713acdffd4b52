"""The long-run average reward g and the bias h, which solve `g = max {reward + generator h}`.

The method is relative value iteration with implicit time steps. They grow until they are far longer
than the time in which the process forgets its start, so a few suffice. The true gain lies between
the least and the greatest rate at which a step makes the value grow, which is Odoni's bound.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from attrs import evolve

import tensorbell as tb
from tensorbell.toolkit import EPSILON, Mask, as_csr, largest
from tensorbell_hjb._generator.products import GridProduct
from tensorbell_hjb._grid.grid import Grid
from tensorbell_hjb._schemes.stationary.infinite import infinite_region, joined, restored
from tensorbell_hjb._schemes.stationary.nested import NestedIteration
from tensorbell_hjb._schemes.stationary.start import GridStart
from tensorbell_hjb._schemes.stationary.time_derivative import TimeDerivative

_CROSSINGS = 100  # a step for a mean lasts this many times as long as diffusing across the grid
_SLOW = 0.005  # a step that narrows the bounds by less than this makes the next one longer
_LENGTHENING = 100
_MOST_LENGTHENINGS = 8
_MOST_STEPS = 30
_SETTLING_STEPS = 2  # until the gain is known, a step's error says little about rounding
_SHARE_OF_RTOL = 0.25
_USELESS = 1e-4  # of the gain's scale: bounds that stay this far apart give no answer
_GROWTH_ROUNDING = 4 * EPSILON  # of the terms of a rate of growth
_MEAN_RTOL = 1e-10
_SAME_DISTANCE = 1e-9  # of the domain's width


class _Step(NamedTuple):
    """After one step: each node's rate of growth, a bound on its error, and the new bias."""

    growth: tb.Vector
    error: tb.Vector
    bias: tb.Vector
    policy: tb.Policy

    @property
    def bounds(self) -> tuple[float, float]:
        lower = np.nanmin(self.growth - self.error)
        upper = np.nanmax(self.growth + self.error)
        return float(lower), float(upper)

    @property
    def width(self) -> float:
        lower, upper = self.bounds
        return upper - lower


def first_step(nested: NestedIteration) -> TimeDerivative:
    """The time derivative of the first step, in which a drift would cross the grid.

    The gain is not known yet, so a longer step would add a constant that drowns the bias.
    """
    product = nested.assembly.step_policies(0.0, None)
    speed = _typical_speed(product, product.allowed(product.blank()))
    return TimeDerivative(speed / max(nested.assembly.grid.intervals), np.zeros(product.size))


def _typical_speed(product: GridProduct, policy: tb.Policy) -> float:
    """The median rate at which the policy leaves a node."""
    _, matrix = product.equation(policy).linearize(np.zeros(product.size))
    speeds = as_csr(matrix).diagonal()[_is_free(product)]
    return float(np.median(speeds[speeds > 0])) if speeds.any() else 1.0


def solve_average(
    nested: NestedIteration, engine: tb.Engine, start: GridStart | None
) -> tuple[tb.Solution, tb.Vector]:
    """The gain at every node with an optimal policy, and the bias.

    Raises `InputError` if the gain is not the same at all nodes where it is finite.
    """
    grid = nested.assembly.grid
    product = nested.assembly.step_policies(0.0, None)
    is_free = _is_free(product)
    anchor = _middle_node(grid, is_free)
    best = _iterate(nested, engine, is_free, anchor, start)

    lower, upper = best.bounds
    gain = float(best.growth[anchor])
    bracket = tb.Bracket(gain - lower, upper - gain, sharp=True)
    if best.width > engine.rtol * abs(gain):  # rewards of both signs may cancel
        rewards = np.abs(product.equation(best.policy).rhs)
        means = long_run_means(nested, best.policy, rewards, engine)
        bracket = evolve(bracket, scale=float(np.nanmin(means)))
        if best.width > max(_USELESS, engine.rtol) * max(abs(gain), np.nanmax(means)):
            raise _no_single_gain(best, grid)
    infinite = infinite_region(product)
    solution = tb.Solution(np.full(product.size, gain), best.policy, bracket)
    return restored(solution, infinite, product.sense), joined(best.bias, infinite, product.sense)


def long_run_means(
    nested: NestedIteration, policy: tb.Policy, rewards: tb.Vector, engine: tb.Engine
) -> tb.Vector:
    """From each node, the average of other `rewards` under a policy; NaN where it is infinite."""
    speed = _typical_speed(nested.assembly.step_policies(0.0, None), policy)
    rate = speed / (_CROSSINGS * max(nested.assembly.grid.intervals) ** 2)
    derivative = TimeDerivative(rate, np.zeros(len(policy)))
    product = nested.policies(0.0, derivative)
    is_free = _is_free(product)
    equation = product.equation(policy)
    _, matrix = equation.linearize(derivative.history)
    # The row sums are the rate of the step, but 0 where an impulse takes no time.
    row_sums = equation.tensor.apply(np.ones(product.size)) * is_free
    means = derivative.rate * engine.linear(matrix, rewards * is_free, _MEAN_RTOL)
    for _ in range(_MOST_STEPS):
        if np.ptp(means[is_free]) <= _MEAN_RTOL * largest(means):
            break
        means = engine.linear(matrix, row_sums * means, _MEAN_RTOL)
    return np.where(is_free, means, np.nan)


def _iterate(
    nested: NestedIteration, engine: tb.Engine, is_free: Mask, anchor: int, start: GridStart | None
) -> _Step:
    """The step whose bounds are the closest. Rounding, or a second gain, can keep them apart."""
    rate = first_step(nested).rate
    bias = np.zeros(len(is_free))
    gain = 0.0
    policy = None
    if start is not None and "bias" in start.columns:
        earlier = np.asarray(start.columns["bias"], np.float64)[start.rows]
        earlier = np.where(np.isfinite(earlier), earlier, 0.0)
        bias = evolve(start, value=earlier).value_on(nested.assembly.grid)
    best = None
    lengthenings = 0
    for number in range(_MOST_STEPS):
        engine.stage = f"long time step {number + 1}"
        derivative = TimeDerivative(rate, rate * bias - gain)
        try:
            solution = _take(nested, engine, derivative, policy, bias, gain)
        except tb.SolveError:
            if best is None:
                raise
            break  # the step has become too long for doubles
        step = _measured(solution, bias, gain, rate, is_free, anchor)
        is_slow = best is None or step.width > _SLOW * best.width
        if best is None or step.width < best.width:
            best = step
        gain = float(step.growth[anchor])
        spread = np.nanmax(step.growth) - np.nanmin(step.growth)
        is_at_rounding = number >= _SETTLING_STEPS and spread <= step.error.max()
        is_accurate = step.width <= 2 * _SHARE_OF_RTOL * engine.rtol * abs(gain)
        if is_accurate or is_at_rounding:
            break
        if is_slow:
            if lengthenings == _MOST_LENGTHENINGS:
                break
            lengthenings += 1
            rate /= _LENGTHENING
        bias = step.bias
        policy = step.policy
    assert best is not None
    return best


def _take(
    nested: NestedIteration,
    engine: tb.Engine,
    derivative: TimeDerivative,
    policy: tb.Policy | None,
    bias: tb.Vector,
    gain: float,
) -> tb.Solution:
    """Solve one step, so accurately that the rates of growth can meet the engine's `rtol`."""
    if policy is None:
        return nested.solve(engine, 0.0, derivative)
    size = derivative.rate * largest(bias)
    gain_over_size = min(abs(gain) / size, 1) if size else 1
    rtol = _SHARE_OF_RTOL * engine.rtol * gain_over_size
    product = nested.policies(0.0, derivative)
    return engine.solve(product, policy=policy, guess=bias.copy(), rtol=rtol, in_norm=True)


def _measured(
    solution: tb.Solution, bias: tb.Vector, gain: float, rate: float, is_free: Mask, anchor: int
) -> _Step:
    value = solution.value
    growth = np.where(is_free, gain + rate * (value - bias), np.nan)
    distance: tb.Vector | float = math.inf
    if solution.bracket is not None:
        distance = np.maximum(solution.bracket.below, solution.bracket.above)
    rounding = _GROWTH_ROUNDING * (abs(gain) + rate * (np.abs(value) + np.abs(bias)))
    new_bias = np.where(is_free, value - value[anchor], 0.0)
    return _Step(growth, rate * distance + rounding, new_bias, solution.policy)


def _is_free(product: GridProduct) -> Mask:
    is_free = np.ones(product.size, np.bool_)
    is_free[product.fixed] = False
    return is_free


def _middle_node(grid: Grid, is_free: Mask) -> int:
    """The first of the nodes nearest the middle, among those whose value is finite."""
    distance = np.zeros((1, *grid.shape))
    for axis, nodes in enumerate(grid.axes.values()):
        width = nodes[-1] - nodes[0]
        distance += grid.along(axis, np.abs((nodes - nodes[0]) / width - 0.5))
    distance = np.where(is_free, distance.ravel(), np.inf)
    return int(np.argmax(distance <= distance.min() + _SAME_DISTANCE))


def _no_single_gain(step: _Step, grid: Grid) -> tb.InputError:
    least = int(np.nanargmin(step.growth))
    most = int(np.nanargmax(step.growth))
    return tb.InputError(
        f"The average reward depends on the start: it is about {step.growth[least]:.6g} from "
        f"{grid.describe(least)} and {step.growth[most]:.6g} from {grid.describe(most)}. The "
        "process never passes between them, or too seldom for doubles. State each part as a "
        "model of its own, or give a small discount_rate in place of the criterion."
    )
