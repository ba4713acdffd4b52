"""Nested iteration: starting from a coarser grid's solution, so that iterations stay few."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

import tensorbell as tb
from tensorbell_hjb._generator.assembly import Assembly
from tensorbell_hjb._generator.interventions.product import Intervening
from tensorbell_hjb._generator.products import GridProduct, with_fields
from tensorbell_hjb._schemes.stationary.guess import initial_guess
from tensorbell_hjb._schemes.stationary.infinite import exclude_losing_loops
from tensorbell_hjb._schemes.stationary.start import GridStart
from tensorbell_hjb._schemes.stationary.time_derivative import TimeDerivative
from tensorbell_hjb._schemes.stationary.transfer import (
    derivative_on,
    nearest_policy,
    stationary_policy,
    value_from,
)

# A slow free boundary takes an iteration for each node that it crosses, so coarsen gently.
_SLOW_BOUNDARY_INTERVALS = 128
_STOPPING_FACTOR = 2
_SWITCHING_FACTOR = 4
_SHORT_LINE_NODES = 2000  # up to here, a grid more costs more than the iterations that it saves
# From a warm start such a boundary gets this many iterations, before coarser grids take over.
_STOPPING_PATIENCE = 4
_SWITCHING_PATIENCE = 8
_TRIAL_ITERATIONS = 20  # unbounded controls that need more are taken to have a slow boundary

# Other nonlinear equations need few iterations, so a coarser grid pays only on a large one.
_NONLINEAR_INTERVALS = 16
_LINE_NODES = 10_000
_LINE_FACTOR = 16
_SEVERAL_VARIABLES_NODES = 2000
_SEVERAL_VARIABLES_FACTOR = 4
_CONTINUOUS_FACTOR = 3  # with continuous controls a nearer start often saves a fine solve


class NestedIteration:
    """One grid's equation, with those of the coarser grids that give it a start.

    Parameters
    ----------
    may_be_on_trial
        False if a finer grid has shown that the controls have a slow free boundary.

    Attributes
    ----------
    assembly
        The equation on this grid.
    has_slow_free_boundary
        Whether a stopping or switching point may move by only one node in each iteration.
    """

    def __init__(self, assembly: Assembly, *, may_be_on_trial: bool = True) -> None:
        model = assembly.model
        self.assembly = assembly
        # An unbounded control seldom jumps from node to node, so that is assumed until it shows.
        is_unbounded = all(None in ends for ends in model.ranges.values())
        self._is_on_trial = bool(model.ranges) and is_unbounded and not model.choices
        self._is_on_trial &= not model.has_obstacle
        self.has_slow_free_boundary = model.has_obstacle or (
            bool(model.controls) and not self._is_on_trial and assembly.is_degenerate()
        )
        if self._is_on_trial and not may_be_on_trial:
            self._expect_slow_boundary()
        self._coarser: NestedIteration | None = None
        self._last_shift: tuple[GridProduct, float, GridProduct] | None = None

    def policies(self, time: float = 0.0, derivative: TimeDerivative | None = None) -> GridProduct:
        """The equation at `time`; in a time step, with the derivative added to every row."""
        if derivative is None:
            return self.assembly.policies(time)
        product = self.assembly.step_policies(time, derivative.infinite)
        return self.with_derivative(product, derivative)

    def with_derivative(self, product: GridProduct, derivative: TimeDerivative) -> GridProduct:
        """This grid's `product` as a time step."""
        return self._shifted(product, derivative.rate).plus("rhs", derivative.history)

    def solve(
        self,
        engine: tb.Engine,
        time: float = 0.0,
        derivative: TimeDerivative | None = None,
        rtol: float | None = None,
        bound: bool = True,
        start: GridStart | None = None,
    ) -> tb.Solution:
        """Solve the equation that `policies` gives, from the coarsest useful grid upwards.

        That is a finite part, so the value is 0 where it stands for an infinite one.
        """
        if derivative is None:
            exclude_losing_loops(self.assembly, engine)
        policies = self.policies(time, derivative)
        grid = self.assembly.grid
        guess = None
        policy = None
        may_circle = self._may_go_in_circles(policies)
        factor = self._coarsening_factor()
        if start is not None and (bound or factor is None):  # on the finest grid, or the coarsest
            with suppress(tb.InputError, tb.SolveError), np.errstate(all="ignore"):
                return self._solve_from(start, engine, policies, bound)
        if factor is not None:
            # A coarse grid only helps: what goes wrong there alone must not stop the fine one.
            with suppress(tb.InputError, tb.SolveError):
                coarser = self._coarsened(factor)
                coarse_grid = coarser.assembly.grid
                restricted = derivative_on(coarse_grid, grid, derivative)
                coarse = coarser.solve(engine, time, restricted, rtol, bound=False, start=start)
                posed = coarser.policies(time, restricted)
                guess = value_from(grid, coarse_grid, posed, coarse.value)
                if derivative is None and not isinstance(policies, Intervening):
                    policy = stationary_policy(
                        engine, self.assembly, coarser.assembly, coarse, guess
                    )
                else:
                    policy = nearest_policy(grid, policies, coarse_grid, coarse.policy, guess)
        if guess is None:
            guess = self._guess(policies, derivative)
        guess[policies.fixed] = policies.fixed_values
        # With a discount any policy may start. Continuous controls need more than a guess of 0.
        has_value = derivative is not None or not self.assembly.model.ranges
        if policy is None and has_value and policies.extent.least_slack > 0:
            policy = engine.prepare(policies).best(guess, policies.blank()).policy
        is_on_trial = self._is_on_trial and max(grid.intervals) > _SLOW_BOUNDARY_INTERVALS
        try:
            return engine.solve(
                policies,
                policy=policy,
                guess=guess,
                rtol=rtol,
                bound=bound,
                in_norm=policies.in_norm,
                inexact=not may_circle,
                max_iterations=_TRIAL_ITERATIONS if is_on_trial else None,
            )
        except tb.ConvergenceError:
            if not is_on_trial:
                raise
        self._expect_slow_boundary()
        return self.solve(engine, time, derivative, rtol, bound)

    def _expect_slow_boundary(self) -> None:
        self._is_on_trial = False
        self.has_slow_free_boundary = True
        self._coarser = None

    def _solve_from(
        self, start: GridStart, engine: tb.Engine, policies: GridProduct, bound: bool
    ) -> tb.Solution:
        """Solve from an earlier solution. A slow free boundary gets only a few iterations."""
        grid = self.assembly.grid
        has_stopping = self.assembly.model.stopping is not None
        guess = start.value_on(grid)
        guess[policies.fixed] = policies.fixed_values
        policy = start.policy_on(self.assembly, policies, guess, engine)
        may_circle = self._may_go_in_circles(policies)
        if may_circle or isinstance(policies, Intervening):
            policy = policies.ending(policy)
        patience = None
        if self.has_slow_free_boundary and max(grid.intervals) > _SLOW_BOUNDARY_INTERVALS:
            patience = _STOPPING_PATIENCE if has_stopping else _SWITCHING_PATIENCE
        return engine.solve(
            policies,
            policy=policy,
            guess=guess,
            bound=bound,
            inexact=not may_circle,
            max_iterations=patience,
        )

    def _may_go_in_circles(self, policies: GridProduct) -> bool:
        """Whether improper policies abound: with no discount, and little or no volatility.

        In one variable there is no room to circle, and the linear solves are exact.
        """
        if policies.extent.least_slack > 0 or len(self.assembly.grid.axes) == 1:
            return False
        return bool(self.assembly.model.controls) and self.assembly.is_degenerate()

    def _guess(self, policies: GridProduct, derivative: TimeDerivative | None) -> tb.Vector:
        if derivative is None:
            return initial_guess(self.assembly, policies)
        return derivative.history / derivative.rate  # the value that does not change in time

    def _shifted(self, product: GridProduct, rate: float) -> GridProduct:
        """`product` as a time step, with `rate` added to its killing rate. Most steps repeat it."""
        if self._last_shift is not None:
            last_product, last_rate, shifted = self._last_shift
            if last_product is product and last_rate == rate:
                return shifted
        shifted = with_fields(product.plus("slack", rate), in_norm=True)
        self._last_shift = (product, rate, shifted)
        return shifted

    def coarser(self) -> NestedIteration | None:
        """The equation on the next coarser grid, if one would repay its cost."""
        factor = self._coarsening_factor()
        return None if factor is None else self._coarsened(factor)

    def _coarsened(self, factor: int) -> NestedIteration:
        if self._coarser is None:
            coarse = self.assembly.coarsened(factor)
            self._coarser = NestedIteration(coarse, may_be_on_trial=self._is_on_trial)
        return self._coarser

    def _coarsening_factor(self) -> int | None:
        """How many times coarser the next grid is, if one would repay its cost."""
        model = self.assembly.model
        grid = self.assembly.grid
        intervals = max(grid.intervals)
        if self.has_slow_free_boundary and intervals > _SLOW_BOUNDARY_INTERVALS:
            is_short_line = len(grid.axes) == 1 and grid.size <= _SHORT_LINE_NODES
            is_gentle = bool(model.any_time) or (model.has_obstacle and not is_short_line)
            return _STOPPING_FACTOR if is_gentle else _SWITCHING_FACTOR
        is_linear = not model.controls and model.exponent is None and not model.has_reaction
        if is_linear or intervals <= _NONLINEAR_INTERVALS:
            return None
        if len(grid.axes) == 1:
            return _LINE_FACTOR if grid.size > _LINE_NODES else None
        if grid.size <= _SEVERAL_VARIABLES_NODES:
            return None
        return _CONTINUOUS_FACTOR if model.ranges else _SEVERAL_VARIABLES_FACTOR
