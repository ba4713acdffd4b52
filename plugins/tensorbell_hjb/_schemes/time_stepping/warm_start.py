"""Where policy iteration starts in each time step."""

from __future__ import annotations

import numpy as np

import tensorbell as tb
from tensorbell_hjb._generator.interventions.product import Intervening
from tensorbell_hjb._generator.products import GridProduct
from tensorbell_hjb._schemes.stationary.nested import NestedIteration
from tensorbell_hjb._schemes.stationary.time_derivative import TimeDerivative
from tensorbell_hjb._schemes.time_stepping.step_kernels import KernelSteps

_FAST_BOUNDARY_NODES = 24  # a free boundary that crosses more in a step is found on coarser grids


class WarmStart:
    """Solves one time step after another, each from the last one's value and policy.

    Nested iteration takes over in the first step, and while a free boundary moves fast: from the
    last policy, that would take an iteration for each node that it crosses. Kernels that have
    their own steps come first, and the engine takes over what they leave unsolved.
    """

    def __init__(
        self, nested: NestedIteration, engine: tb.Engine, kernel_steps: KernelSteps, rtol: float
    ) -> None:
        grid = nested.assembly.grid
        self._nested = nested
        self._engine = engine
        self._kernel_steps = kernel_steps
        self._rtol = rtol
        self._many_switches = _FAST_BOUNDARY_NODES * grid.size // max(grid.intervals)
        self._last: tb.Solution | None = None
        self._is_boundary_fast = False

    def solve(self, product: GridProduct, time: float, derivative: TimeDerivative) -> tb.Solution:
        """Solve `product`, which is the equation at `time`, with this time derivative."""
        start = None if self._is_boundary_fast else self._last
        if not self._is_boundary_fast and self._kernel_steps.covers(product, derivative.rate):
            start, is_accurate = self._kernel_steps.solve(derivative, self._policy(product, start))
            if start is not None and is_accurate:
                self._last = start
                return start
            if start is not None:  # only its bound is lacking
                self._last = start
        if start is None:
            solution = self._nested.solve(self._engine, time, derivative, self._rtol)
        else:
            solution = self._solve_from(start, self._nested.with_derivative(product, derivative))
        if self._nested.has_slow_free_boundary:
            self._is_boundary_fast = self._has_many_switches(product, solution.policy)
        self._last = solution
        return solution

    def solve_again(self, product: GridProduct, derivative: TimeDerivative) -> tb.Solution:
        """Solve the last step once more, with a history that differs little."""
        assert self._last is not None
        solution = None
        if self._kernel_steps.covers(product, derivative.rate):
            found, is_accurate = self._kernel_steps.solve(derivative, self._last.policy)
            solution = found if is_accurate else None
        if solution is None:
            policies = self._nested.with_derivative(product, derivative)
            solution = self._solve_from(self._last, policies)
        self._last = solution
        return solution

    def _solve_from(self, start: tb.Solution, policies: GridProduct) -> tb.Solution:
        guess = start.value.copy()
        guess[policies.fixed] = policies.fixed_values
        policy = self._policy(policies, start)
        return self._engine.solve(
            policies, policy=policy, guess=guess, rtol=self._rtol, in_norm=True
        )

    def _policy(self, product: GridProduct, start: tb.Solution | None) -> tb.Policy:
        if start is None:
            return product.allowed(product.blank())
        if self._nested.assembly.model.is_time_dependent or product.settled is not None:
            return product.allowed(start.policy)
        return start.policy

    def _has_many_switches(self, product: GridProduct, policy: tb.Policy) -> bool:
        if self._last is None:  # a free boundary is at its fastest near the horizon
            return True
        switches = policy != self._last.policy
        if isinstance(product, Intervening):  # where a target moves, the region need not
            switches = product.regions(policy) != product.regions(self._last.policy)
        return int(np.count_nonzero(switches)) > self._many_switches
