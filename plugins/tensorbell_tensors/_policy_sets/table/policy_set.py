"""A finite policy set with a row for each choice of each state."""

from __future__ import annotations

from functools import cached_property, partial
from typing import Protocol

import numpy as np
from attrs import frozen

import tensorbell as tb
from tensorbell.toolkit import Indices, largest
from tensorbell_tensors._operators.markov import MarkovRows
from tensorbell_tensors._policy_sets.table.bound import SmallValues, residual_range
from tensorbell_tensors._policy_sets.table.improvement import (
    Comparison,
    Scores,
    compare_by_diagonal,
    improve_rows,
)
from tensorbell_tensors._policy_sets.table.rounding import (
    ROW_ROUNDING,
    row_rounding,
    table_residual_rounding,
    widest_markov_tie,
)


class Rows(tb.TensorOperator, Protocol):
    """An operator with any number of rows."""

    def take(self, rows: Indices, /) -> Rows:
        """The operator whose row i is this one's row `rows[i]`."""


@frozen(eq=False)
class _Scored(tb.Best):
    """With the residual of every row, which spares `bracket` a product."""

    row_residuals: tb.Vector


@frozen(eq=False, slots=False)
class ChoiceTable:
    """A `PolicySet` that lists a row of the equation for each state-action pair.

    A policy is an integer vector that counts each state's choice from 0.

    Parameters
    ----------
    tensor : TensorOperator
        The rows of all the choices, state by state, such as a `SparseTensor` or `MarkovRows`.
        Its method `take(rows)` must give the operator that has only those rows.
    rhs : ndarray
        The right side of each row.
    starts : ndarray of int
        State i has the rows from `starts[i]` up to `starts[i + 1]`, and needs at least one.
    diagonal : ndarray or float
        An upper bound on the diagonal entry of each row, or of all. It sizes rounding errors.
        If each row has its own, it also is the row's unit: multiplying a row by a positive number
        then changes no step of policy iteration. `MarkovRows` know their own.
    lower_order : tuple of TensorOperator, optional
        Nonnegative terms of lower order, which are subtracted. They have the rows of `tensor`.
    sense : {"max", "min"}, default "max"
        Whether the value is maximised or minimised.
    slack : float, default 0
        For order 2, a lower bound on every row sum: 1 less the discount factor of a decision
        process. If it is positive, every policy is proper.
    start : ndarray of int, optional
        The initial policy. By default, the best at a value of 0.

    Examples
    --------
    At a discount factor of 1/2, state 0 can stay for a reward of 1, or move for nothing to state 1,
    which pays 3 for ever. The value is (3, 6), so policy improvement moves, and leaves no residual.

    >>> import numpy as np
    >>> from scipy import sparse
    >>> from tensorbell_tensors import ChoiceTable, MarkovRows
    >>> transitions = sparse.csr_array([[1.0, 0.0], [0.0, 1.0], [0.0, 1.0]])
    >>> starts = np.array([0, 2, 3])
    >>> rows = MarkovRows(transitions, 0.5, starts)
    >>> table = ChoiceTable(rows, np.array([1.0, 0.0, 3.0]), starts, diagonal=1.0, slack=0.5)
    >>> table.first().tolist()
    [0, 0]
    >>> best = table.best(np.array([3.0, 6.0]), table.first())
    >>> best.policy.tolist(), best.residual.tolist()
    ([1, 0], [0.0, 0.0])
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
        """Count the choices.

        Returns
        -------
        ndarray of int
            The number of choices of each state.
        """
        return np.diff(self.starts)

    def first(self) -> tb.Policy:
        """Choose the initial policy.

        Returns
        -------
        ndarray of int
            `start` if it is given, or else the best policy at a value of 0.
        """
        if self.start is not None:
            return self.start
        size = self.tensor.size
        if not self._has_units:
            return self.best(np.zeros(size), np.zeros(size, np.int32)).policy
        rounding = row_rounding(np.zeros(len(self.rhs)), self.rhs, degree=1)
        scores = Scores(-self._sign * self.rhs, rounding, self._diagonals, self.starts)
        chosen, _ = compare_by_diagonal(scores, self.starts[:-1])
        return (chosen - self.starts[:-1]).astype(np.int32)

    def rows(self, policy: tb.Policy) -> Indices:
        """Find the row that each state takes.

        Parameters
        ----------
        policy : ndarray of int
            The choice of each state.

        Returns
        -------
        ndarray of int
            Indices into the rows of `tensor` and `rhs`.
        """
        return self.starts[:-1] + policy.astype(np.intp)

    def equation(self, policy: tb.Policy) -> tb.Equation:
        """Assemble the equation that policy evaluation solves.

        Parameters
        ----------
        policy : ndarray of int
            The choice of each state.

        Returns
        -------
        Equation
            The rows that the policy takes.
        """
        if len(self.rhs) == len(policy):  # no state has a second choice
            return self._all_rows
        rows = self.rows(policy)
        every = self.tensor
        tensor = every.chain(rows) if isinstance(every, MarkovRows) else every.take(rows)
        lower_order = tuple([term.take(rows) for term in self.lower_order])
        return self._equation_of(tensor, self.rhs[rows], lower_order)

    def best(self, value: tb.Vector, policy: tb.Policy) -> tb.Best:
        """Improve a policy.

        Parameters
        ----------
        value : ndarray
            The value at which choices are compared.
        policy : ndarray of int
            The current choices, which are kept where they tie with the best up to rounding.

        Returns
        -------
        Best
            The best choices, and the residual of the Bellman equation. Where the value solves a
            state's current row, its rows are compared after division by their diagonals.
        """
        residuals = self._all_rows.residual(value)
        if len(residuals) == len(value):  # no state has a second choice
            return _Scored(policy, residuals, residuals)
        shortfall = residuals if self.sense == "max" else -residuals
        comparison = self._comparison(value, residuals)
        chosen, least = improve_rows(shortfall, self.starts, self.rows(policy), comparison)
        improved = (chosen - self.starts[:-1]).astype(policy.dtype)
        return _Scored(improved, least if self.sense == "max" else -least, residuals)

    def rounding(self, value: tb.Vector) -> tb.Vector | float:
        """Estimate the rounding error in a residual, for each unit of the row's diagonal.

        Parameters
        ----------
        value : ndarray
            A value near the solution.

        Returns
        -------
        ndarray or float
            One estimate for all states at order 2; above it, one for each state.
        """
        return table_residual_rounding(value, self._all_rows.degree)

    def bracket(self, value: tb.Vector, best: tb.Best) -> tb.Bracket | None:
        """Enclose the solution between a subsolution and a supersolution, with no linear solve.

        Parameters
        ----------
        value : ndarray
            An approximate solution.
        best : Best
            The result of `best` at that value.

        Returns
        -------
        Bracket or None
            The enclosure. It needs linear rows with a positive `slack`, or else positive right
            sides and a positive value.
        """
        is_shiftable = self._all_rows.is_linear and self.slack > 0
        if is_shiftable and not self._has_units:
            rounding = self.rounding(value) * self._max_diagonal
            uniform = tb.Bracket.by_shifting(best.residual, largest(rounding), self.slack)
            if not isinstance(self.tensor, MarkovRows):
                return uniform
            small_values = SmallValues(self.tensor, self.rhs, self._sign)
            return small_values.narrow(uniform, value, best.policy)
        if not (is_shiftable or (self.rhs.min() > 0 and value.min() > 0)):
            return None
        # Each row is measured against itself, so that the enclosure does not depend on units.
        if isinstance(best, _Scored):
            residuals = best.row_residuals
        else:
            residuals = self._all_rows.residual(value)
        errors = 2 * self._rounding_of(value, residuals, np.arange(len(residuals)))
        units = self._row_sums if is_shiftable else self.rhs
        low, high = residual_range(residuals / units, errors / units, self.starts, self.sense)
        if is_shiftable:
            return tb.Bracket(max(high, 0.0), max(-low, 0.0))
        next_order = max((term.order for term in self.lower_order), default=1)
        return tb.Bracket.by_scaling(value, low, high, self.tensor.order - next_order)

    def _comparison(self, value: tb.Vector, residuals: tb.Vector) -> Comparison:
        is_markov = isinstance(self.tensor, MarkovRows) and not self.lower_order
        widest_tie = widest_markov_tie(largest(value)) if is_markov else np.inf
        rounding_of = partial(self._rounding_of, value, residuals)
        return Comparison(rounding_of, widest_tie, self._diagonals, self._has_units)

    def _rounding_of(self, value: tb.Vector, residuals: tb.Vector, rows: Indices) -> tb.Vector:
        """The rounding errors in these rows. `residuals` are those of all rows at `value`."""
        if isinstance(self.tensor, MarkovRows):
            absolute_sums = self.tensor.absolute_sums(value, rows)
        else:
            # Every term on the left side is negative, except the diagonal one.
            size = np.abs(value)
            if value.min() < 0:
                residuals = self._all_rows.residual(size)
            powers = np.repeat(size**self._all_rows.degree, self.counts())
            absolute_sums = np.abs(2 * self._diagonals * powers - residuals - self.rhs)[rows]
        return row_rounding(absolute_sums, self.rhs[rows], self._all_rows.degree)

    def _equation_of(
        self, tensor: tb.TensorOperator, rhs: tb.Vector, lower_order: tuple[Rows, ...]
    ) -> tb.Equation:
        # One bound for all rows, as in `I - discount * P`, is also the size of the terms whose
        # difference is the diagonal. Markov rows take no such difference.
        weight = 0.0
        if isinstance(self.diagonal, float) and not isinstance(self.tensor, MarkovRows):
            weight = self.diagonal
        return tb.Equation(tensor, rhs, lower_order, is_dominant=self.slack > 0, weight=weight)

    @cached_property
    def _all_rows(self) -> tb.Equation:
        """The rows of every choice, whose residuals one product gives."""
        return self._equation_of(self.tensor, self.rhs, self.lower_order)

    @cached_property
    def _max_diagonal(self) -> tb.Vector | float:
        """Over the choices of each state."""
        if isinstance(self.diagonal, float):
            return self.diagonal
        return np.maximum.reduceat(self.diagonal, self.starts[:-1])

    @cached_property
    def _diagonals(self) -> tb.Vector:
        """Of each row."""
        if isinstance(self.tensor, MarkovRows):
            return self.tensor.leaving
        return np.broadcast_to(self.diagonal, self.rhs.shape)

    @cached_property
    def _row_sums(self) -> tb.Vector:
        """A lower bound for each row, at order 2."""
        sums = self.tensor.apply(np.ones(self.tensor.size))
        errors = 2 * ROW_ROUNDING * np.abs(2 * self._diagonals - sums)
        return np.maximum(sums - errors, self.slack)

    @property
    def _has_units(self) -> bool:
        return not isinstance(self.tensor, MarkovRows) and np.ndim(self.diagonal) > 0

    @property
    def _sign(self) -> float:
        """The value is maximised by the row with the least residual, and the reverse."""
        return 1.0 if self.sense == "max" else -1.0
