"""Solving on a grid from the answer on a coarser one, so that iterations do not grow with it."""

from __future__ import annotations

import math
from contextlib import suppress

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import largest
from tensorbell_hjb._assembly import Assembly
from tensorbell_tensors import ControlProduct


class Ladder:
    """One grid's equation, and below it the ladder of coarser ones.

    It `creeps` if a switching point may move by only one node in each iteration.
    """

    def __init__(self, assembly: Assembly) -> None:
        model = assembly.model
        self.assembly = assembly
        self.creeps = model.stopping is not None or bool(
            model.controls and assembly.is_degenerate()
        )
        self._coarser: Ladder | None = None
        self._shifted: tuple[ControlProduct, float, ControlProduct] | None = None

    def policies(
        self, time: float = 0.0, rate: float = 0.0, carry: tb.Vector | None = None
    ) -> ControlProduct:
        """The equation at `time`; in a time step, with `rate u - carry` added to every row."""
        product = self.assembly.policies(time)
        if carry is None:
            return product
        if self._shifted is None or self._shifted[0] is not product or self._shifted[1] != rate:
            self._shifted = product, rate, product.plus("slack", rate)
        return self._shifted[2].plus("rhs", carry)

    def solve(
        self,
        engine: tb.Engine,
        time: float = 0.0,
        rate: float = 0.0,
        carry: tb.Vector | None = None,
        rtol: float | None = None,
        bound: bool = True,
    ) -> tb.Solution:
        policies, grid = self.policies(time, rate, carry), self.assembly.grid
        policy = guess = None
        if factor := self._coarsening():
            # A coarse grid only helps: what goes wrong there alone must not stop the fine one.
            with suppress(tb.InputError, tb.SolveError):
                coarser = self._coarser = self._coarser or Ladder(self.assembly.coarsened(factor))
                coarse = coarser.assembly.grid
                rest = None if carry is None else coarse.values_from(grid, carry)
                rough = coarser.solve(engine, time, rate, rest, rtol, bound=False)
                guess = grid.values_from(coarse, rough.value)
                if rough.policy.shape[1] == policies.blank().shape[1]:
                    policy = policies.allowed(grid.policy_from(coarse, rough.policy))
        if guess is None:
            guess = self._first_guess(policies) if carry is None else carry / rate
        guess[policies.fixed] = policies.fixed_values
        if policy is None and policies.extent.least_slack > 0:  # then any policy may start
            policy = engine.prepare(policies).best(guess, policies.blank()).policy
        return engine.solve(policies, policy=policy, guess=guess, rtol=rtol, bound=bound)

    def _coarsening(self) -> int | None:
        """How many times coarser the next grid is, if one would repay its cost."""
        model, grid = self.assembly.model, self.assembly.grid
        longest, is_line = max(grid.intervals), len(grid.axes) == 1
        if longest > 128 and self.creeps:
            return 2 if model.stopping is not None else 4
        is_nonlinear = model.controls or model.exponent is not None
        if is_nonlinear and longest > 16 and grid.size > (10_000 if is_line else 2000):
            return 16 if is_line else 4
        return None

    def _first_guess(self, policies: ControlProduct) -> tb.Vector:
        """A level at which the power about balances the losses, bent to meet the boundary."""
        if policies.exponent is None:
            return np.zeros(policies.size)
        grid, extent = self.assembly.grid, policies.extent
        groups = (policies.common, *policies.factors)
        source = sum([largest(terms["coefficient"]) for terms in groups if "coefficient" in terms])
        loss = extent.most_slack + 4 * extent.heaviest / max(grid.intervals) ** 2
        exponent = math.log((source or loss) / loss) / (1 - policies.exponent)
        edge, guess = largest(policies.fixed_values), np.empty((1, *grid.shape))
        guess.fill(max(math.exp(min(max(exponent, -200), 200)) - edge, 0.0))
        ramps = list(map(_ramp, grid.intervals))
        for side in self.assembly.model.sides:
            if side.kind == "value":
                guess *= grid.along(side.axis, ramps[side.axis][:: -side.outward])
        guess += edge
        return guess.ravel()


def _ramp(intervals: int) -> tb.Vector:
    """0 at the lower end, and 1 in the middle."""
    ramp = np.arange(0.0, 2 * intervals + 1, 2.0)
    ramp /= np.arange(intervals / 2, 1.5 * intervals + 0.5)
    return ramp
