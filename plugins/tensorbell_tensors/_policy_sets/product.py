"""A policy set on a grid, whose choices are a product of controls that is never expanded."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal

import numpy as np
from attrs import evolve, field, frozen

import tensorbell as tb
from tensorbell.toolkit import EPSILON, Indices, largest
from tensorbell_tensors._policy_sets.product_best import improve
from tensorbell_tensors._policy_sets.product_bound import bracket
from tensorbell_tensors._policy_sets.product_graph import ending, idle_nodes
from tensorbell_tensors._policy_sets.terms import Extent, Terms, pick


@frozen(eq=False)
class ControlProduct:
    """Each node's row is `common` plus one choice from each of `factors`.

    So each factor is optimised alone, and a policy has a column for each. With `stopping` a
    last column is 1 where the node takes that value. The nodes `fixed` take `fixed_values`.
    Rows that set a value are scaled like the others, so that their residuals compare.
    """

    size: int
    common: Terms
    factors: Sequence[Terms]
    fixed: Indices
    fixed_values: tb.Vector
    stopping: tb.Vector | None = None
    exponent: float | None = None
    sense: tb.Sense = "max"
    extent: Extent = field(repr=False)

    @extent.default
    def _measure(self) -> Extent:
        return Extent.of(self.common, self.factors)

    def plus(self, part: Literal["slack", "rhs"], amount: tb.Vector | float) -> ControlProduct:
        """The same choices, with `amount` added to a part of every row."""
        common = {**self.common, part: np.atleast_2d(self.common.get(part, 0.0) + amount)}
        rest = self.fixed, self.fixed_values, self.stopping, self.exponent, self.sense
        if part == "rhs":
            return ControlProduct(self.size, common, self.factors, *rest, self.extent)
        return ControlProduct(self.size, common, self.factors, *rest)

    def with_idling(self) -> ControlProduct:
        """The same, where going on for ever for nothing is worth 0: as if one could stop for 0."""
        if self.extent.least_slack > 0 or not (idle := idle_nodes(self)).any():
            return self
        better, worst = (np.maximum, -np.inf) if self.sense == "max" else (np.minimum, np.inf)
        given = worst if self.stopping is None else self.stopping
        return evolve(self, stopping=better(np.where(idle, 0.0, worst), given))

    def counts(self) -> Indices:
        columns = [np.full(self.size, count) for count in self.extent.choices]
        if self.stopping is not None:
            columns.append(1 + np.isfinite(self.stopping))
        counts = np.reshape(columns, (len(columns), self.size)).T.astype(np.intp)
        counts[self.fixed] = 1
        return counts

    def blank(self) -> tb.Policy:
        """The policy of every node's first choice."""
        shape = self.size, len(self.factors) + (self.stopping is not None)
        return np.zeros(shape, np.min_scalar_type(max(self.extent.choices, default=1)), order="F")

    def first(self) -> tb.Policy:
        return self.ending(self.best(np.ones(self.size), self.blank()).policy)

    def ending(self, policy: tb.Policy) -> tb.Policy:
        """`policy`, changed where it would go on for ever without a discount."""
        return policy if self.extent.least_slack > 0 else ending(self, policy)

    def allowed(self, policy: tb.Policy) -> tb.Policy:
        """`policy`, from another grid or time, with what is forbidden here replaced."""
        policy = np.array(policy, order="F")
        for column, terms in enumerate(self.factors):
            if "rhs" in terms and np.isinf(terms["rhs"]).any():
                finite = np.broadcast_to(np.isfinite(terms["rhs"]), (len(terms["rhs"]), self.size))
                banned = ~finite[policy[:, column].astype(np.intp), np.arange(self.size)]
                policy[banned, column] = finite[:, banned].argmax(axis=0)
        if self.stopping is not None:
            policy[np.isinf(self.stopping), -1] = 0
        policy[self.fixed] = 0
        return policy

    def equation(self, policy: tb.Policy) -> tb.Equation:
        extent, fixed, rows = self.extent, self.fixed, self._gather(policy)
        slack, rhs = rows[-3], rows[-2]
        if self.stopping is not None:
            stopped = policy[:, -1].nonzero()[0]
            rows[:, stopped] = 0
            slack[stopped] = scale = extent.diagonal.take(stopped, mode="clip")
            rhs[stopped] = scale * self.stopping[stopped]
        rows[:, fixed] = 0
        slack[fixed], rhs[fixed] = extent.heaviest, extent.heaviest * self.fixed_values
        power = () if self.exponent is None else (tb.Power(rows[-1], self.exponent),)
        return tb.Equation(tb.Stencil(extent.offsets, rows[:-3], slack), rhs, power)

    def best(self, value: tb.Vector, policy: tb.Policy) -> tb.Best:
        extent, fixed, scale, chosen = self.extent, self.fixed, largest(value), policy.copy("F")
        residual = improve(self, value, scale, chosen)
        if self.stopping is not None:
            stop = extent.diagonal * (value - self.stopping)
            gain = residual - stop if self.sense == "max" else stop - residual
            decided = np.abs(gain) > (2 * EPSILON * scale) * extent.diagonal
            np.copyto(chosen[:, -1], gain > 0, where=decided)
            residual = (np.minimum if self.sense == "max" else np.maximum)(residual, stop)
        chosen[fixed], residual[fixed] = 0, extent.heaviest * (value[fixed] - self.fixed_values)
        return tb.Best(chosen, residual)

    def bracket(self, value: tb.Vector, best: tb.Best) -> tb.Bracket | None:
        return bracket(self, value, best.residual)

    def _gather(self, policy: tb.Policy) -> tb.Vector:
        """The policy's rows, with a line for each part."""
        lines = self.extent.lines
        rows = np.zeros((len(lines), self.size))
        for part, array in self.common.items():
            rows[lines[part]] = array
        for column, terms in enumerate(self.factors):
            choice = policy[:, column].astype(np.intp)
            for part, array in terms.items():
                line = rows[lines[part]]
                line += pick(array, choice)
        return rows
