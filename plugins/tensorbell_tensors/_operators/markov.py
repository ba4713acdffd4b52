"""The rows of a Markov decision process, which share the caller's transition matrix."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from attrs import define, frozen
from scipy import sparse

import tensorbell as tb
from tensorbell.toolkit import Indices, row_states
from tensorbell_tensors._operators.departures import Departures, departures_of

_SUM_ROUNDING = 1e-13  # probabilities that come this close to 1 are meant to add up to 1


@define(eq=False)
class ChainRows:
    """The `MarkovRows` that one policy takes, with what is known of them already."""

    departures: Departures
    discount: float
    row_sums: tb.Vector | float
    leaving: tb.Vector
    _matrix: sparse.csr_array | tb.Vector | None = None

    @property
    def order(self) -> int:
        return 2

    @property
    def size(self) -> int:
        return len(self.leaving)

    def apply(self, x: tb.Vector) -> tb.Vector:
        if not np.count_nonzero(x):  # where the first evaluation starts
            return np.zeros(len(x))
        return self.row_sums * x + self.discount * self.departures.falls(x, x)

    def jacobian(self, x: tb.Vector) -> sparse.csr_array | tb.Vector:
        if self._matrix is None:  # the same one each time, so that it is factored once
            states = np.arange(len(x))
            self._matrix = self.departures.assemble(-self.discount, self.leaving, states)
        return self._matrix

    def entries(self) -> tb.SparseTensor:
        return tb.SparseTensor.of(sparse.csr_array(self.jacobian(self.leaving)))

    def rates(self) -> tuple[sparse.csr_array, tb.Vector]:
        return _rates(self.departures, self.discount, self.row_sums)


def _rates(
    departures: Departures, discount: float, row_sums: tb.Vector | float
) -> tuple[sparse.csr_array, tb.Vector]:
    weights = sparse.csr_array(discount * departures.matrix)
    weights.sum_duplicates()
    weights.eliminate_zeros()
    return weights, np.full(weights.shape[0], row_sums)


@frozen(eq=False, slots=False)
class MarkovRows:
    """Row r is `x[i] - discount * (transitions @ x)[r]`, for the state i that it belongs to.

    The probability of staying is never read: it is whatever the other outcomes leave. So a state
    that is left with probability 1e-20 has that diagonal, where `1 - p` would be 0.

    Parameters
    ----------
    transitions : csr_array
        A row for each state-action pair, and a column for each state.
    discount : float
        The discount factor.
    starts : ndarray of int
        State i has the rows from `starts[i]` to `starts[i + 1]`.
    leaks : bool, default True
        Whether a row may end the process. If not, its transitions add up to 1.
    ending : ndarray, optional
        Each row's probability of ending the process. By default, what its transitions lack of 1,
        where that is more than rounding.
    """

    transitions: sparse.csr_array
    discount: float
    starts: Indices
    leaks: bool = True
    ending: tb.Vector | None = None

    @property
    def order(self) -> int:
        """2, the order of a matrix."""
        return 2

    @property
    def size(self) -> int:
        """The number of states."""
        return len(self.starts) - 1

    @cached_property
    def row_sums(self) -> tb.Vector | float:
        """What discounting and ending take from each row, or from all."""
        if self._ending is None:
            return 1.0 - self.discount
        return (1.0 - self.discount) + self.discount * self._ending

    @cached_property
    def leaving(self) -> tb.Vector:
        """The diagonal entry of each row: its sum, and the discounted probability of moving."""
        moving = self._departures.times(np.ones(self.size))
        return self.row_sums + self.discount * moving

    def apply(self, x: tb.Vector) -> tb.Vector:
        """The product with the vector `x`.

        Parameters
        ----------
        x : ndarray, shape (n,)
            A value for each state.
        """
        if len(self.leaving) == len(x):
            return self.apply_by_differences(x)
        result = self._departures.times(-self.discount * x)
        own = self._for_each_row(x)
        own *= self.leaving
        result += own
        return result

    def apply_by_differences(self, x: tb.Vector) -> tb.Vector:
        """The product, with rounding errors as small as the differences between states' values.

        It is slower, and lets iterative refinement recover a row sum that the diagonal rounds.

        Parameters
        ----------
        x : ndarray, shape (n,)
            A value for each state.
        """
        own = self._for_each_row(x)
        return self.row_sums * own + self.discount * self._departures.falls(own, x)

    def differences_size(self, x: tb.Vector) -> tb.Vector:
        """The sum of the absolute values of the terms that `apply_by_differences` adds up.

        Parameters
        ----------
        x : ndarray, shape (n,)
            A value for each state.
        """
        own = self._for_each_row(x)
        falls = self._departures.falls(own, x, absolute=True)
        return np.abs(self.row_sums * own) + self.discount * falls

    def absolute_sums(self, x: tb.Vector, rows: Indices) -> tb.Vector:
        """For these rows, the sum of the absolute values of the terms of the product with `x`.

        Parameters
        ----------
        x : ndarray, shape (n,)
            A value for each state.
        rows : ndarray of int
            The rows to sum.
        """
        size = np.abs(x)
        states = self.starts.searchsorted(rows, side="right") - 1
        elsewhere = self.discount * self._departures.take(rows).times(size)
        return np.asarray(self.leaving[rows] * size[states] + elsewhere, np.float64)

    def jacobian(self, x: tb.Vector) -> sparse.csr_array:
        """The rows as a matrix, whatever `x` is.

        Parameters
        ----------
        x : ndarray, shape (n,)
            A value for each state.
        """
        return self._matrix

    def entries(self) -> tb.SparseTensor:
        """The nonzero entries."""
        return tb.SparseTensor.of(self._matrix, square=False)

    def rates(self) -> tuple[sparse.csr_array, tb.Vector]:
        """The discounted probabilities of moving to other states, and the row sums."""
        return _rates(self._departures, self.discount, self.row_sums)

    def take(self, rows: Indices) -> MarkovRows:
        """One row for each state.

        Parameters
        ----------
        rows : ndarray of int
            One row for each state.
        """
        ending = None if self._ending is None else self._ending[rows]
        starts = np.arange(len(rows) + 1)
        return MarkovRows(self.transitions[rows], self.discount, starts, self.leaks, ending)

    def chain(self, rows: Indices) -> tb.TensorOperator:
        """The operator of `take`, in the form that is the fastest to evaluate a policy with.

        Parameters
        ----------
        rows : ndarray of int
            One row for each state.
        """
        row_sums = self.row_sums
        if isinstance(row_sums, np.ndarray):
            row_sums = row_sums[rows]
        return ChainRows(self._departures.take(rows), self.discount, row_sums, self.leaving[rows])

    def _for_each_row(self, x: tb.Vector) -> tb.Vector:
        return x.repeat(self.starts[1:] - self.starts[:-1])

    @cached_property
    def _ending(self) -> tb.Vector | None:
        if self.ending is not None or not self.leaks:
            return self.ending
        shortfall = 1 - self.transitions @ np.ones(self.size)
        return np.where(np.abs(shortfall) > _SUM_ROUNDING, shortfall, 0.0)

    @cached_property
    def _departures(self) -> Departures:
        return departures_of(self.transitions, self.starts)

    @cached_property
    def _matrix(self) -> sparse.csr_array:
        matrix = self._departures.assemble(-self.discount, self.leaving, row_states(self.starts))
        return sparse.csr_array(matrix)
