"""A policy set on a grid, whose choices are a product of controls that is never expanded."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Literal, TypeAlias

import numpy as np
from attrs import Factory, field, frozen

import tensorbell as tb
from tensorbell.toolkit import EPSILON, Indices, guarded_power, largest, least, overlap
from tensorbell_tensors._product_graph import ending

Part: TypeAlias = int | Literal["slack", "rhs", "coefficient"]
Terms: TypeAlias = Mapping[Part, tb.Vector]
"""Parts of the rows `slack u + Σ weight (u - u[i + offset]) - rhs - coefficient u^exponent`.

A weight stands under its offset. Each array has the shape (choices, nodes), with 1 for an axis
along which it is constant. A right side of ∓inf forbids a choice.
"""

_BLOCK = 1 << 16  # residuals at a time, so that they stay in the cache


@frozen(eq=False)
class _Extent:
    """Bounds on the rows over all choices, which do not depend on the right side.

    `diagonal` has one entry for each node, or one for all.
    """

    offsets: tuple[int, ...]
    choices: tuple[int, ...]
    diagonal: tb.Vector
    heaviest: float
    least_slack: float
    most_slack: float

    @classmethod
    def of(cls, product: ControlProduct) -> _Extent:
        groups = (product.common, *product.factors)
        offsets = sorted({part for terms in groups for part in terms if isinstance(part, int)})
        slacks = [terms["slack"] for terms in groups if "slack" in terms]
        weights = [terms[part] for terms in groups for part in offsets if part in terms]
        most = sum((np.abs(slack).max(axis=0) for slack in slacks), np.zeros(1))
        lowest = sum((slack.min(axis=0) for slack in slacks), np.zeros(1))
        diagonal = sum((weight.max(axis=0) for weight in weights), most)
        heaviest = largest(diagonal) or 1.0
        diagonal = np.where(diagonal > 0, diagonal, heaviest)
        choices = tuple(max(map(len, terms.values())) for terms in product.factors)
        return cls(tuple(offsets), choices, diagonal, heaviest, least(lowest), largest(most))


@frozen(eq=False)
class ControlProduct:
    """Each node's row is `common` plus one choice from each of `factors`.

    So each factor is optimised alone, and a policy has a column for each. With `stopping` a
    last column is 1 where the node takes that value. The nodes `fixed` take `fixed_values`.
    Rows that set a value are scaled like the others, so that their residuals compare.
    """

    size: int
    common: Terms
    factors: tuple[Terms, ...]
    fixed: Indices
    fixed_values: tb.Vector
    stopping: tb.Vector | None = None
    exponent: float | None = None
    sense: tb.Sense = "max"
    extent: _Extent = field(default=Factory(_Extent.of, takes_self=True), repr=False)

    def plus(self, part: Literal["slack", "rhs"], amount: tb.Vector | float) -> ControlProduct:
        """The same choices, with `amount` added to a part of every row."""
        common = {**self.common, part: np.atleast_2d(self.common.get(part, 0.0) + amount)}
        rest = self.fixed, self.fixed_values, self.stopping, self.exponent, self.sense
        if part == "rhs":
            return ControlProduct(self.size, common, self.factors, *rest, self.extent)
        return ControlProduct(self.size, common, self.factors, *rest)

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
        return self.equation_of(self._gather(policy), policy, tb.Equation, tb.Stencil)

    def equation_of(
        self,
        rows: tb.Vector,
        policy: tb.Policy,
        equation: type[tb.Equation],
        stencil: type[tb.Stencil],
    ) -> tb.Equation:
        """The equation, from the factors' summed `rows`. Compiled kernels share this step."""
        weights, slack, rhs, coefficient = rows[:-3], rows[-3], rows[-2], rows[-1]
        if self.stopping is not None:
            stopped = np.flatnonzero(policy[:, -1])
            rows[:, stopped] = 0
            slack[stopped] = scale = self.extent.diagonal.take(stopped, mode="clip")
            rhs[stopped] = scale * self.stopping[stopped]
        rows[:, self.fixed] = 0
        slack[self.fixed] = self.extent.heaviest
        rhs[self.fixed] = self.extent.heaviest * self.fixed_values
        power = () if self.exponent is None else (tb.Power(coefficient, self.exponent),)
        return equation(stencil(self.extent.offsets, weights, slack), rhs, power)

    @property
    def parts(self) -> tuple[Part, ...]:
        return (*self.extent.offsets, "slack", "rhs", "coefficient")

    def _gather(self, policy: tb.Policy) -> tb.Vector:
        """The policy's rows, with a line for each of `parts`."""
        rows = np.zeros((len(self.extent.offsets) + 3, self.size))
        lines = dict(zip(self.parts, rows, strict=True))
        for part, array in self.common.items():
            lines[part][:] = array[0]
        for column, terms in enumerate(self.factors):
            choice = policy[:, column].astype(np.intp)
            for part, array in terms.items():
                lines[part] += _pick(array, choice)
        return rows

    def best(self, value: tb.Vector, policy: tb.Policy) -> tb.Best:
        scale, chosen = largest(value), np.array(policy, order="F")
        return self.best_of(value, scale, policy, chosen, self._improve(value, scale, chosen))

    def best_of(
        self,
        value: tb.Vector,
        scale: float,
        policy: tb.Policy,
        chosen: tb.Policy,
        residual: tb.Vector,
    ) -> tb.Best:
        """The best choices, from the factors' `chosen` ones. Compiled kernels share this step."""
        if self.stopping is not None:
            stop = self.extent.diagonal * (value - self.stopping)
            gain = residual - stop if self.sense == "max" else stop - residual
            decided = np.abs(gain) > (2 * EPSILON * scale) * self.extent.diagonal
            np.copyto(chosen[:, -1], gain > 0, where=decided)
            residual = (np.minimum if self.sense == "max" else np.maximum)(residual, stop)
        chosen[self.fixed] = policy[self.fixed]
        residual[self.fixed] = self.extent.heaviest * (value[self.fixed] - self.fixed_values)
        return tb.Best(chosen, residual)

    def _improve(self, value: tb.Vector, scale: float, policy: tb.Policy) -> tb.Vector:
        """Switch `policy`, in place, to the best choice of each factor; give its residual."""
        features: dict[Part, tb.Vector] = {"slack": value}
        for offset in self.extent.offsets:
            rows, columns = overlap(offset)
            features[offset] = np.zeros(self.size)
            np.subtract(value[rows], value[columns], out=features[offset][rows])
        if self.exponent is not None:
            features["coefficient"] = guarded_power(value, self.exponent)
        residual = np.empty(self.size)
        step = max(256, _BLOCK // max(self.extent.choices, default=1))
        for start in range(0, self.size, step):
            nodes = slice(start, start + step)
            total = _residuals(self.common, 1, features, nodes)[0]
            for column, terms in enumerate(self.factors):
                table = _residuals(terms, self.extent.choices[column], features, nodes)
                total += self._switch(terms, table, policy[nodes, column], start, scale)
            residual[nodes] = total
        return residual

    def _switch(
        self, terms: Terms, table: tb.Vector, choice: tb.Policy, start: int, scale: float
    ) -> tb.Vector:
        """Switch `choice` where a line of `table` is better by more than rounding."""
        best = table.min(axis=0) if self.sense == "max" else table.max(axis=0)
        gain = _pick(table, choice.astype(np.intp)) - best
        moved = gain.nonzero()[0]
        if len(moved):
            better = (table[:, moved] == best[moved]).argmax(axis=0)
            # Rounding u moves two rows' residuals apart only as far as their weights differ. A
            # tolerance by the whole diagonal would be far too wide on a fine grid.
            spread = np.full(len(moved), 4 * self.extent.most_slack)
            current = choice[moved].astype(np.intp)
            for part, array in terms.items():
                if isinstance(part, int) and len(array) > 1:
                    at = moved + start if array.shape[1] > 1 else 0
                    spread += np.abs(array[better, at] - array[current, at])
            clear = np.abs(gain[moved]) > EPSILON * (scale * spread + 4 * np.abs(best[moved]))
            choice[moved[clear]] = better[clear]
        return np.asarray(best)

    def bracket(self, value: tb.Vector, best: tb.Best) -> tb.Bracket | None:
        extent, scale = self.extent, largest(value)
        pairs = map(overlap, {abs(offset) for offset in extent.offsets})
        jump = max((largest(value[rows] - value[columns]) for rows, columns in pairs), default=0)
        rounding = 8 * EPSILON * (extent.heaviest * jump + extent.most_slack * scale)
        if (found := self._by_scaling(value, scale, best.residual, rounding)) is not None:
            return found
        if extent.least_slack > 0 and (self.exponent is None or self.exponent <= 0):
            found = tb.Bracket.by_shifting(best.residual, rounding, extent.least_slack)
            return tb.Bracket(
                found.below, found.above, extent.least_slack > 0.01 * extent.most_slack
            )
        return None

    def _by_scaling(
        self, value: tb.Vector, scale: float, residual: tb.Vector, rounding: float
    ) -> tb.Bracket | None:
        """The bound for a power with nonnegative rewards, if the fixed nodes are exact."""
        if self.exponent is None or self.stopping is not None or residual[self.fixed].any():
            return None
        source, reward = guarded_power(value, self.exponent), self._least("rhs")
        source *= self._least("coefficient")
        source += reward
        source[self.fixed] = most = source.item(source.argmax())
        if least(reward) < 0 or not (smallest := least(source)) > 0:
            return None
        shares, margin = np.divide(residual, source, out=source), rounding / smallest
        low, high = least(shares) - margin, shares.item(shares.argmax()) + margin
        found = tb.Bracket.by_scaling(scale, low, high, 1 - max(self.exponent, 0))
        return found and tb.Bracket(found.below, found.above, smallest > 0.01 * most)

    def _least(self, part: Part) -> tb.Vector:
        """The least of a part over the choices that are not forbidden."""
        arrays = [terms[part] for terms in (self.common, *self.factors) if part in terms]
        lines = [
            a[0] if len(a) == 1 else a.min(axis=0, where=np.isfinite(a), initial=np.inf)
            for a in arrays
        ]
        return sum(lines[1:], lines[0]) if lines else np.zeros(1)


def _pick(array: tb.Vector, choice: Indices) -> tb.Vector:
    """`array[choice[i], i]` for each node i, where either axis may have length 1."""
    if len(array) == 1:
        return array[0, :]
    if array.shape[1] == 1:
        return array.take(choice)
    return array.take(choice * len(choice) + np.arange(len(choice)))


def _residuals(
    terms: Terms, count: int, features: Mapping[Part, tb.Vector], nodes: slice
) -> tb.Vector:
    """What each choice adds to the residual of some nodes."""
    table = np.zeros((count, len(features["slack"][nodes])))
    for part, array in terms.items():
        factor = array[:, nodes] if array.shape[1] > 1 else array
        if part == "rhs":
            table -= factor
        elif part == "coefficient":
            table -= factor * features[part][nodes]
        else:
            table += factor * features[part][nodes]
    return table
