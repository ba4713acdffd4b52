"""Time steps in which what jumps bring back is a source, taken from the last iterate.

The rows of a jump are dense, but its rate is small beside 1 / Δt. So the local equation, which is
banded, is solved with that source, and each pass shrinks the error by about rate × Δt. The limit
is the solution of the fully implicit step, and the last change bounds the distance from it.
"""

from __future__ import annotations

import math
from collections import deque

import numpy as np
from attrs import evolve

import tensorbell as tb
from tensorbell.toolkit import EPSILON, largest
from tensorbell_hjb._generator.groups import Group
from tensorbell_hjb._generator.jumps import Inflow, JumpTerm
from tensorbell_hjb._generator.products import GridProduct
from tensorbell_hjb._generator.terms import Term
from tensorbell_hjb._schemes.stationary.nested import NestedIteration
from tensorbell_hjb._schemes.stationary.time_derivative import TimeDerivative
from tensorbell_hjb._schemes.time_stepping.step_kernels import KernelSteps
from tensorbell_hjb._schemes.time_stepping.warm_start import WarmStart

# The shares of a step's tolerance. An error of the local solve counts up to twice.
_LOCAL_SHARE = 0.25
_LAG_SHARE = 0.5
_MOST_GAIN = 1.0  # the jumps' rate over the step's row sum: beyond it, passes gain too little
_ROUNDINGS = 64  # of a source, which is a sum of many terms of one size
_REMEMBERED = 3  # sources, through which a parabola predicts the next


class LocalEquation:
    """A grid's equation without the inflow of the jumps that read no control."""

    def __init__(self, nested: NestedIteration, engine: tb.Engine, rtol: float) -> None:
        assembly = nested.assembly
        self._jumps: list[JumpTerm] = []
        local_terms = []
        for term in assembly.terms.common.terms:
            if isinstance(term.evaluate, JumpTerm):
                self._jumps.append(term.evaluate)
                local_terms.append(Term(term.evaluate.rate_names, term.evaluate.outflow))
            else:
                local_terms.append(term)
        terms = evolve(assembly.terms, common=Group({}, local_terms))
        self.nested = NestedIteration(assembly.with_terms(terms))
        self.rtol = rtol
        self._engine = engine
        self._kernel_steps = KernelSteps(engine, _LOCAL_SHARE * rtol)
        self._is_timed = any("t" in jump.names() for jump in self._jumps)
        self._inflows: tuple[list[Inflow], float] | None = None

    @staticmethod
    def suits(nested: NestedIteration) -> bool:
        """Whether there are such jumps, and no power that grows with the value."""
        assembly = nested.assembly
        has_jumps = any(isinstance(term.evaluate, JumpTerm) for term in assembly.terms.common.terms)
        return has_jumps and not (assembly.model.exponent or 0) > 0

    def warm_start(self) -> WarmStart:
        """What solves it, from one step to the next."""
        return WarmStart(self.nested, self._engine, self._kernel_steps, _LOCAL_SHARE * self.rtol)

    def inflows(self, time: float) -> tuple[list[Inflow], float]:
        """The jumps' inflows, and their greatest total rate: infinite if a side forbids one."""
        if self._inflows is None or self._is_timed:
            sample = self.nested.assembly.sampler.given({"t": time})
            inflows = [jump.inflow(sample) for jump in self._jumps]
            total_rate = largest(sum([inflow.rate for inflow in inflows], np.zeros(1)))
            if not all(np.isfinite(inflow.constant).all() for inflow in inflows):
                total_rate = math.inf
            self._inflows = (inflows, total_rate)
        return self._inflows


class LaggedJumps:
    """Solves the steps of one period, as a `WarmStart` does. It leaves stiff ones to `whole`."""

    def __init__(self, local: LocalEquation, whole: WarmStart) -> None:
        self._local = local
        self._whole = whole
        self._warm_start = local.warm_start()
        self._sources: deque[tuple[float, tb.Vector]] = deque(maxlen=_REMEMBERED)

    def solve(self, product: GridProduct, time: float, derivative: TimeDerivative) -> tb.Solution:
        """Solve `product`, which is the whole equation at `time`, with this time derivative."""
        inflows, jump_rate = self._local.inflows(time)
        row_sum = product.extent.least_slack + derivative.rate
        if product.settled is not None or not jump_rate < _MOST_GAIN * row_sum:
            return self._whole.solve(product, time, derivative)

        def source_at(value: tb.Vector) -> tb.Vector:
            return sum([inflow(value) for inflow in inflows[1:]], inflows[0](value))

        def with_source(source: tb.Vector) -> TimeDerivative:
            return derivative._replace(history=derivative.history + source)

        gain = jump_rate / row_sum
        local = self._local.nested.assembly.step_policies(time, None)
        if self._sources:
            used = self._predicted(time)
        else:
            used = source_at(derivative.history / derivative.rate)
        solution = self._warm_start.solve(local, time, with_source(used))
        norm = largest(solution.value)
        rounding = _ROUNDINGS * EPSILON * max(gain * norm, largest(used) / row_sum)
        tolerance = max(_LAG_SHARE * self._local.rtol * norm, rounding)

        # `lag` bounds the distance from the step's solution that the source's error causes.
        last_lag = math.inf
        while True:
            source = source_at(solution.value)
            lag = largest(source - used) / row_sum
            if not tolerance < lag < last_lag:
                break
            last_lag = lag
            used = source
            earlier = solution.value
            solution = self._warm_start.solve_again(local, with_source(used))
            lag = gain * largest(solution.value - earlier)  # this bound needs no product
            if lag <= tolerance:
                break
        self._sources.append((time, source))
        if solution.bracket is None:
            return solution
        error = (1 + gain) * solution.bracket.width + lag + rounding
        return tb.Solution(solution.value, solution.policy, tb.Bracket(error, error, scale=norm))

    def _predicted(self, time: float) -> tb.Vector:
        """The sources of the last steps, extrapolated by Lagrange's formula."""
        times, sources = zip(*self._sources, strict=True)
        weights = [math.prod([(time - t) / (own - t) for t in times if t != own]) for own in times]
        predicted: tb.Vector = np.dot(weights, sources)
        # Where a value is too small to count in the norm, its sign must still be right.
        last: tb.Vector = sources[-1]
        return np.where(predicted * np.sign(last) > 0, predicted, last)
