"""A finite policy set with a row for each choice of each state."""

from __future__ import annotations

from functools import cached_property
from typing import Protocol

import numpy as np
from attrs import frozen

import tensorbell as tb
from tensorbell.toolkit import EPSILON, Indices, best_rows, largest


class Rows(tb.TensorOperator, Protocol):
    """An operator with any number of rows."""

    def take(self, rows: Indices, /) -> Rows:
        """The operator whose row i is this one's row `rows[i]`."""


@frozen(eq=False, slots=False)
class ChoiceTable:
    """State i chooses among rows `starts[i]` to `starts[i + 1]`, which a policy counts from 0.

    `diagonal` bounds each row's diagonal entry, and so sizes its rounding. For order 2, `slack`
    is at most any row's sum.
    """

    tensor: Rows
    rhs: tb.Vector
    starts: Indices
    diagonal: tb.Vector | float
    lower_order: tuple[Rows, ...] = ()
    sense: tb.Sense = "max"
    slack: float = 0.0
    start: tb.Policy | None = None

    def counts(self) -> Indices:
        return np.diff(self.starts)

    def first(self) -> tb.Policy:
        if self.start is not None:
            return self.start
        size = self.tensor.size
        return self.best(np.zeros(size), np.zeros(size, np.int32)).policy

    def rows(self, policy: tb.Policy) -> Indices:
        """The row that each state takes."""
        return self.starts[:-1] + policy.astype(np.intp)

    def equation(self, policy: tb.Policy) -> tb.Equation:
        if len(self.rhs) == len(policy):
            return self._all
        rows = self.rows(policy)
        lower = tuple(term.take(rows) for term in self.lower_order)
        return tb.Equation(
            self.tensor.take(rows), self.rhs[rows], lower, self.slack > 0, self._weight
        )

    def best(self, value: tb.Vector, policy: tb.Policy) -> tb.Best:
        residuals = self._all.residual(value)
        if len(residuals) == len(value):
            return tb.Best(policy, residuals)
        better = best_rows(residuals, self.starts, "min" if self.sense == "max" else "max")
        residual, current = residuals[better], self.rows(policy)
        diagonal = np.broadcast_to(self.diagonal, residuals.shape)
        noise = self.rounding(value) * (diagonal[current] + diagonal[better])
        rows = np.where(np.abs(residuals[current] - residual) > noise, better, current)
        return tb.Best((rows - self.starts[:-1]).astype(policy.dtype), residual)

    def rounding(self, value: tb.Vector) -> tb.Vector | float:
        """The rounding in a residual near the solution, for each unit of the row's diagonal."""
        degree = self._all.degree
        return 4 * degree * EPSILON * (largest(value) if degree == 1 else np.abs(value) ** degree)

    def bracket(self, value: tb.Vector, best: tb.Best) -> tb.Bracket | None:
        rounding = self.rounding(value) * self._heaviest
        if self._all.is_linear and self.slack > 0:
            return tb.Bracket.by_shifting(best.residual, largest(rounding), self.slack)
        if not (self._least_rhs.min() > 0 and value.min() > 0):
            return None
        low = float(((best.residual - rounding) / self._least_rhs).min())
        high = float(((best.residual + rounding) / self._least_rhs).max())
        below = max((term.order for term in self.lower_order), default=1)
        return tb.Bracket.by_scaling(value, low, high, self.tensor.order - below)

    @cached_property
    def _all(self) -> tb.Equation:
        return tb.Equation(self.tensor, self.rhs, self.lower_order, self.slack > 0, self._weight)

    @property
    def _weight(self) -> float:
        return self.diagonal if isinstance(self.diagonal, float) else 0.0

    @cached_property
    def _heaviest(self) -> tb.Vector | float:
        if isinstance(self.diagonal, float):
            return self.diagonal
        return np.maximum.reduceat(self.diagonal, self.starts[:-1])

    @cached_property
    def _least_rhs(self) -> tb.Vector:
        return np.minimum.reduceat(self.rhs, self.starts[:-1])
