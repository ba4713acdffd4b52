"""The rows of a Markov decision process, which share the caller's transition matrix."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from attrs import frozen
from scipy import sparse

import tensorbell as tb
from tensorbell.toolkit import Indices, row_states

_SUM_ROUNDING = 1e-13  # probabilities that come this close to 1 are meant to add up to 1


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
        moving = self._moves @ np.ones(self.size)
        return np.asarray(self.row_sums + self.discount * moving, np.float64)

    def apply(self, x: tb.Vector) -> tb.Vector:
        """The product with the vector `x`.

        Parameters
        ----------
        x : ndarray, shape (n,)
            A value for each state.
        """
        if self.transitions.shape[0] == len(x):
            return self.apply_by_differences(x)
        result = np.asarray(self._moves @ (-self.discount * x), np.float64)
        own = np.repeat(x, np.diff(self.starts))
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
        own = np.repeat(x, np.diff(self.starts))
        return self.row_sums * own + self._total(self._flows(x, own))

    def differences_size(self, x: tb.Vector) -> tb.Vector:
        """The sum of the absolute values of the terms that `apply_by_differences` adds up.

        Parameters
        ----------
        x : ndarray, shape (n,)
            A value for each state.
        """
        own = np.repeat(x, np.diff(self.starts))
        return np.abs(self.row_sums * own) + self._total(np.abs(self._flows(x, own)))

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
        states = np.searchsorted(self.starts, rows, side="right") - 1
        elsewhere = self.discount * (self._moves[rows] @ size)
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
        weights = sparse.csr_array(self.discount * self._moves)
        weights.sum_duplicates()
        weights.eliminate_zeros()
        return weights, np.full(weights.shape[0], self.row_sums)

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

    def _flows(self, x: tb.Vector, own: tb.Vector) -> tb.Vector:
        """For each transition, its probability times the fall in `x`."""
        flows = np.repeat(np.asarray(own, np.float64), np.diff(self.transitions.indptr))
        flows -= x[self.transitions.indices]
        flows *= self.transitions.data
        return flows

    def _total(self, flows: tb.Vector) -> tb.Vector:
        """The discounted sum over each row's transitions."""
        return np.asarray(self.discount * (self._with(flows) @ np.ones(self.size)), np.float64)

    def _with(self, data: tb.Vector) -> sparse.csr_array:
        """The transitions' pattern with other entries."""
        matrix = self.transitions
        return sparse.csr_array((data, matrix.indices, matrix.indptr), matrix.shape)

    @cached_property
    def _ending(self) -> tb.Vector | None:
        if self.ending is not None or not self.leaks:
            return self.ending
        shortfall = 1 - self.transitions @ np.ones(self.size)
        return np.where(np.abs(shortfall) > _SUM_ROUNDING, shortfall, 0.0)

    @cached_property
    def _moves(self) -> sparse.csr_array:
        """The transitions, with 0 for each probability of staying."""
        matrix = self.transitions
        states = np.arange(self.size, dtype=matrix.indices.dtype)
        stays = np.repeat(states, np.diff(matrix.indptr[self.starts])) == matrix.indices
        if not stays.any():
            return matrix
        data = matrix.data.astype(np.float64)
        data[stays] = 0
        return self._with(data)

    @cached_property
    def _matrix(self) -> sparse.csr_array:
        height, kind = self.transitions.shape[0], self.transitions.indices.dtype
        own = row_states(self.starts).astype(kind)
        diagonal = sparse.csr_array(
            (self.leaving, own, np.arange(height + 1, dtype=kind)), self.transitions.shape
        )
        return sparse.csr_array(diagonal - self.discount * self._moves)
