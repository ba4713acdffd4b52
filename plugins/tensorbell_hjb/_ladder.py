"""Solving on a grid from the answer on a coarser one, so that iterations do not grow with it."""

from __future__ import annotations

import math
from contextlib import suppress
from functools import cached_property

import numpy as np
from attrs import define, evolve, field

import tensorbell as tb
from tensorbell.toolkit import largest
from tensorbell_hjb._assembly import Assembly
from tensorbell_tensors import ControlProduct


@define(eq=False, slots=False)
class Ladder:
    """One grid's equation, and below it the ladder of coarser ones."""

    assembly: Assembly
    _shifted: tuple[ControlProduct, float, ControlProduct] | None = field(default=None, init=False)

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
        if self._coarser is not None:
            coarse = self._coarser.assembly.grid
            # A coarse grid only helps: what goes wrong there alone must not stop the fine one.
            with suppress(tb.InputError, tb.NoSolutionError):
                rest = None if carry is None else coarse.values_from(grid, carry)
                rough = self._coarser.solve(engine, time, rate, rest, rtol, bound=False)
                guess = grid.values_from(coarse, rough.value)
                if rough.policy.shape[1] == policies.blank().shape[1]:
                    policy = policies.allowed(grid.policy_from(coarse, rough.policy))
        if guess is None:
            guess = self._first_guess(policies) if carry is None else carry / rate
        guess[policies.fixed] = policies.fixed_values
        if policy is None and policies.extent.least_slack > 0:  # then any policy may start
            policy = engine.prepare(policies).best(guess, policies.blank()).policy
        return engine.solve(policies, policy=policy, guess=guess, rtol=rtol, bound=bound)

    @cached_property
    def creeps(self) -> bool:
        """Whether a switching point may move by only one node in each iteration."""
        model = self.assembly.model
        return model.stopping is not None or (bool(model.controls) and self.assembly.is_degenerate)

    @cached_property
    def _coarser(self) -> Ladder | None:
        model, grid = self.assembly.model, self.assembly.grid
        longest = max(grid.intervals)
        if longest > 128 and self.creeps:
            factor = 2 if model.stopping is not None else 4
        elif (
            grid.size > (20_000 if len(grid.axes) == 1 else 2000)
            and longest > 16
            and (model.controls or model.exponent is not None)
        ):
            factor = 16 if len(grid.axes) == 1 else 4
        else:
            return None
        return Ladder(evolve(self.assembly, grid=grid.coarsened(factor)))

    def _first_guess(self, policies: ControlProduct) -> tb.Vector:
        """A level at which the power about balances the losses, bent to meet the boundary."""
        if policies.exponent is None:
            return np.zeros(policies.size)
        model, grid, extent = self.assembly.model, self.assembly.grid, policies.extent
        groups = (policies.common, *policies.factors)
        source = sum(largest(terms["coefficient"]) for terms in groups if "coefficient" in terms)
        loss = extent.most_slack + 4 * extent.heaviest / max(grid.intervals) ** 2
        exponent = math.log((source or loss) / loss) / (1 - policies.exponent)
        edge, bump = largest(policies.fixed_values), np.ones((1, *grid.shape))
        for side in model.sides:
            if side.kind == "value":
                steps = (
                    np.arange(grid.shape[side.axis])[:: -side.outward] / grid.intervals[side.axis]
                )
                bump *= grid.along(side.axis, 2 * steps / (0.5 + steps))
        return edge + max(math.exp(min(max(exponent, -200), 200)) - edge, 0) * bump.ravel()
