"""Time steps by kernels that offer them: policy iteration without the engine's cost for a call."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import Protocol, Self, runtime_checkable

import tensorbell as tb
from tensorbell_hjb._generator.products import GridProduct
from tensorbell_hjb._schemes.stationary.time_derivative import TimeDerivative
from tensorbell_tensors import ControlProduct

_MOST_ITERATIONS = 24  # a step that needs more is found sooner on coarser grids
_WITHIN_TOLERANCE = "the error bound meets rtol"


class ImplicitSteps(Protocol):
    """Policy iteration on one product, with a time derivative added to its rows."""

    def suits(self, rate: float, /) -> bool:
        """Whether a step at this `rate` is likely to be faster here than in the engine."""

    def iterate(
        self, rate: float, history: tb.Vector, policy: tb.Policy, rtol: float, /
    ) -> Iterator[tuple[tb.Solution, int]]:
        """Iterate from an allowed `policy`. `rate` makes every row sum positive.

        Yields each value with its improved policy, and the number of nodes that have switched. The
        enclosure is uniform, and its `scale` is the value's norm. A failure ends the iteration.
        A value with no switches need be no more accurate than `rtol`.
        """


@runtime_checkable
class LinearizedSteps(Protocol):
    """`ImplicitSteps` that also solve a step's linearized equation."""

    def response(
        self,
        ends: tuple[Self, Self],
        rate: float,
        history_change: tb.Vector,
        policy: tb.Policy,
        value: tb.Vector,
        /,
    ) -> tb.Vector | None:
        """To first order, how far a step's `value` moves from one nearby equation to the other.

        The `policy` is held, and the history moves too. None if no finite answer is found.
        """


@runtime_checkable
class StepKernels(Protocol):
    """`Kernels` that have their own implicit time steps."""

    def implicit_steps(self, product: ControlProduct, /) -> ImplicitSteps | None:
        """The steps of this equation; None if it has a form that they do not cover."""


class KernelSteps:
    """Tries each of `count` steps with the chosen kernels, unless the user chose the method."""

    def __init__(self, engine: tb.Engine, rtol: float, count: int = 1) -> None:
        self._kernels: StepKernels | None = None
        self._engine = engine
        self._rtol = rtol
        self._count = count
        self._product: ControlProduct | None = None
        self._steps: ImplicitSteps | None = None

    def covers(self, product: GridProduct, rate: float) -> bool:
        """Whether `solve` may be called, for the equation that is given here."""
        steps = self.of(product)
        return steps is not None and product.extent.least_slack + rate > 0 and steps.suits(rate)

    def of(self, product: GridProduct) -> ImplicitSteps | None:
        """The kernels' steps for an equation, if they have any. The last are remembered."""
        if not isinstance(product, ControlProduct):
            return None
        if self._product is None:
            engine = self._engine
            kernels = engine.kernels(product, self._count) if engine.is_automatic else None
            self._kernels = kernels if isinstance(kernels, StepKernels) else None
        if product is not self._product:
            self._product = product
            self._steps = self._kernels.implicit_steps(product) if self._kernels else None
        return self._steps

    def solve(
        self, derivative: TimeDerivative, policy: tb.Policy
    ) -> tuple[tb.Solution | None, bool]:
        """The step's solution, if it is found in a few iterations, and whether it meets `rtol`."""
        assert self._steps is not None
        iterates = self._steps.iterate(derivative.rate, derivative.history, policy, self._rtol)
        for solution, switches in itertools.islice(iterates, _MOST_ITERATIONS):
            assert solution.bracket is not None
            error = float(solution.bracket.above)
            norm = float(solution.bracket.scale)
            is_accurate = error <= self._rtol * norm
            bound = error / norm if norm else None
            reason = _WITHIN_TOLERANCE if is_accurate else ""
            self._engine.report(len(policy), switches, 1, bound, reason)
            if is_accurate or not switches:
                return solution, is_accurate
        return None, False
