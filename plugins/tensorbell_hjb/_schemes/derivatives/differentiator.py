"""The derivatives of a diffusion's value by a parameter and by time, at every node."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from attrs import evolve, frozen

import tensorbell as tb
from tensorbell_hjb._generator.interventions.equation import carried_back
from tensorbell_hjb._generator.interventions.product import Intervening
from tensorbell_hjb._generator.reaction import linearized
from tensorbell_hjb._grid.grid import Grid
from tensorbell_hjb._model.base import BaseDiffusion, parsed_model
from tensorbell_hjb._model.parsing import ParsedModel
from tensorbell_hjb._results.solution import DiffusionSolution
from tensorbell_hjb._schemes.derivatives.envelope import following
from tensorbell_hjb._schemes.derivatives.nearby import Nearby
from tensorbell_hjb._schemes.derivatives.smoothness import require_smooth_change
from tensorbell_hjb._schemes.derivatives.tangent import Tangent
from tensorbell_hjb._schemes.stationary.average import long_run_means
from tensorbell_hjb._schemes.stationary.infinite import split
from tensorbell_hjb._schemes.stationary.nested import NestedIteration
from tensorbell_hjb._schemes.time_stepping.loop import TimeStepping
from tensorbell_hjb._schemes.time_stepping.steppers import Stepping

_INSTANT = 1e-7  # of the horizon: the step of a difference in t
_SAME_PAYOFF = 1e-4  # of the largest value: a payoff that changes more in an instant jumps


@frozen(eq=False)
class GridDifferentiator:
    """The `Differentiator` of a solution on a grid.

    `discretize` poses any model on any grid, and `stepping` is None without a horizon.
    """

    solution: DiffusionSolution
    grid: Grid
    discretize: Callable[[ParsedModel, Grid], NestedIteration]
    stepping: Stepping | None

    @property
    def _model(self) -> ParsedModel:
        return parsed_model(self.solution.model)

    def posed(self) -> tuple[tb.PolicySet, tb.Policy]:
        if self.stepping is not None:
            raise tb.InputError("With a horizon each step has its own equation, and linearization.")
        nested = self.discretize(self._model, self.grid)
        return self._stationary(nested), _flat_policy(self.solution)

    def by_time(self) -> tb.Vector:
        nested = self.discretize(self._model, self.grid)
        return self._where_finite(_time_derivative(self.solution, nested))

    def by_parameter(
        self,
        variation: tb.Variation[BaseDiffusion],
        linearization: Callable[[], tb.Linearization],
        engines: Callable[[], tb.Engine],
    ) -> tb.Vector:
        lower = self._nearby(parsed_model(variation.lower))
        upper = self._nearby(parsed_model(variation.upper))
        width = variation.below + variation.above
        if self.solution.bias is not None:
            return self._of_gain(self.solution.bias, lower, upper, engines()) / width
        if self.stepping is None:
            settled = lower.policies().settled
            if settled is not None and settled.undecided.any():
                raise tb.InputError(
                    "The process can be caught on a loop with both gains and losses, which the "
                    "linearization cannot leave out. Forbid that region with an infinite reward."
                )
            linear = linearization()
            nearby = (following(self._stationary(end), linear.value) for end in (lower, upper))
            at_nodes = linear.response(*nearby) / width
        else:
            ends = [(lower, -variation.below), (upper, variation.above)]
            at_nodes = self._through_time(self.stepping, ends, engines)
        return self._where_finite(at_nodes - _drift_of_nodes(self.solution, lower, upper) / width)

    def _of_gain(
        self, bias: tb.Vector, lower: NestedIteration, upper: NestedIteration, engine: tb.Engine
    ) -> tb.Vector:
        """The gain changes by the long-run mean of the change in the residual at the bias."""
        policy = _flat_policy(self.solution)
        finite, _ = split(bias.ravel())
        below, above = (following(self._stationary(end), finite) for end in (lower, upper))
        change = below.equation(policy).residual(finite) - above.equation(policy).residual(finite)
        if not np.isfinite(change).all():
            raise tb.InputError("A change of it forbids an optimal action.")
        return long_run_means(self.discretize(self._model, self.grid), policy, change, engine)

    def _where_finite(self, derivative: tb.Vector) -> tb.Vector:
        """An infinite value has no derivative."""
        return np.where(np.isinf(self.solution.value.ravel()), np.nan, derivative)

    def _stationary(self, nested: NestedIteration) -> tb.PolicySet:
        if self._model.is_average:
            return nested.assembly.step_policies(0.0, None)
        if not self._model.has_reaction:
            return nested.policies()
        return linearized(nested.assembly, _flat_policy(self.solution), self.solution.value.ravel())

    def _through_time(
        self,
        stepping: Stepping,
        ends: Sequence[tuple[NestedIteration, float]],
        engines: Callable[[], tb.Engine],
    ) -> tb.Vector:
        """The steps' policies are not stored, so each run is taken again, with its `Tangent`."""
        solved = self.discretize(self._model, self.grid)
        lower, upper = (Nearby(nested, shift, solved) for nested, shift in ends)
        time_stepping = TimeStepping(solved, engines(), stepping.runs)
        tangent_engine = engines()  # with a linear solver of its own, which keeps its factorisation
        total = np.zeros(self.grid.size)
        for run in stepping.runs:
            tangent = Tangent(solved, lower, upper, tangent_engine, time_stepping.kernel_steps)
            time_stepping.step_back(run, [tangent])
            total += run.weight * tangent.derivative
        # Where one stops, the value is the finest run's, and is not extrapolated.
        np.copyto(total, tangent.derivative, where=self.solution.stopped.ravel())
        return total

    def _nearby(self, other: ParsedModel) -> NestedIteration:
        """The equation of `other` on the same grid, which is stretched if the domain has moved."""
        model = self._model
        axes = dict(self.grid.axes)
        for name, ends in model.domain.items():
            shifts = np.subtract(other.domain[name], ends)
            axes[name] = axes[name] + np.interp(axes[name], ends, shifts)
        require_smooth_change(model, other, self.grid)
        return self.discretize(other, evolve(self.grid, axes=axes))


def _flat_policy(solution: DiffusionSolution) -> tb.Policy:
    policy = solution.policy
    return np.asfortranarray(policy.reshape(solution.value.size, policy.shape[-1]))


def _time_derivative(solution: DiffusionSolution, nested: NestedIteration) -> tb.Vector:
    """`U_t` at t = 0: from the equation itself, or that of the payoff where one is prescribed."""
    assembly = nested.assembly
    model = assembly.model
    assert model.horizon is not None
    if model.events_on(0.0) or model.impulses_on(0.0):
        raise tb.InputError("An event or an impulse acts at t = 0, so the value jumps there.")
    next_date = min([date for date in model.dates() if date > 0], default=model.horizon.length)
    instant = min(_INSTANT * model.horizon.length, next_date / 4)
    # A formula may mean something else on the date 0 itself.
    value, infinite = split(solution.value.ravel())
    now = assembly.step_policies(instant, infinite)
    if model.has_reaction:
        now = linearized(assembly, _flat_policy(solution), value, instant)
    soon = assembly.step_policies(2 * instant, infinite)
    policy = now.allowed(_flat_policy(solution))
    derivative = now.equation(policy).residual(value)
    derivative[now.fixed] = (soon.fixed_values - now.fixed_values) / instant
    if now.stopping is not None and soon.stopping is not None:
        stops = solution.stopped.ravel()
        jump = np.abs(now.stopping[stops] - value[stops]).max(initial=0.0)
        if jump > _SAME_PAYOFF * np.abs(value).max():
            raise tb.InputError("The payoff for stopping jumps at t = 0, and the value with it.")
        derivative[stops] = (soon.stopping[stops] - now.stopping[stops]) / instant
    if isinstance(now, Intervening) and isinstance(soon, Intervening):
        return _with_interventions(now, soon, policy, value, derivative, instant)
    return derivative


def _with_interventions(
    now: Intervening,
    soon: Intervening,
    policy: tb.Policy,
    value: tb.Vector,
    elsewhere: tb.Vector,
    interval: float,
) -> tb.Vector:
    """`U_t`, given it `elsewhere`: where one intervenes, that of the reward and of the target."""
    _, decisions = now.split(policy)
    rows = now.offers.rows(decisions)
    change = (soon.offers.rows(decisions).surplus(value) - rows.surplus(value)) / interval
    if not np.isfinite(change).all():
        raise tb.InputError("An optimal intervention is forbidden just after t = 0.")
    return carried_back(rows._replace(reward=change), elsewhere)


def _drift_of_nodes(
    solution: DiffusionSolution, lower: NestedIteration, upper: NestedIteration
) -> tb.Vector:
    """How much the value at each node changes only because the node moves with the domain."""
    grid = upper.assembly.grid
    change = np.zeros(grid.shape)
    for axis, (name, nodes) in enumerate(grid.axes.items()):
        moves = nodes - lower.assembly.grid.axes[name]
        if moves.any():
            slope = np.reshape(solution.derivative(name), grid.shape)
            change += slope * grid.along(axis, moves)[0]
    return change.ravel()
