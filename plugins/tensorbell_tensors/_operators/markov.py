"""The rows of a Markov decision process, which share the caller's transition matrix."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from attrs import frozen
from scipy import sparse

import tensorbell as tb
from tensorbell.toolkit import Indices, row_states


@frozen(eq=False, slots=False)
class MarkovRows:
    """Row r is `x[i] - discount * (transitions @ x)[r]`, for the state i that it belongs to.

    State i has the rows from `starts[i]` to `starts[i + 1]`. Unless it `leaks`, a row's
    transitions add up to 1.
    """

    transitions: sparse.csr_array
    discount: float
    starts: Indices
    leaks: bool = True

    @property
    def order(self) -> int:
        """2, the order of a matrix."""
        return 2

    @property
    def size(self) -> int:
        """n, the number of states."""
        return len(self.starts) - 1

    def apply(self, x: tb.Vector) -> tb.Vector:
        """`A x^(m-1)`.

        Parameters
        ----------
        x : ndarray, shape (n,)
            A value for each state.
        """
        result = np.asarray(self.transitions @ x, np.float64)
        result *= -self.discount
        result += x if len(result) == len(x) else np.repeat(x, np.diff(self.starts))
        return result

    def jacobian(self, x: tb.Vector) -> sparse.csr_array:
        """The derivative of `apply` at `x`.

        Parameters
        ----------
        x : ndarray, shape (n,)
            A value for each state.
        """
        return self._matrix

    def entries(self) -> tb.SparseTensor:
        """The nonzero entries."""
        return tb.SparseTensor.of(self._matrix, square=False)

    def take(self, rows: Indices) -> MarkovRows:
        """The rows of one policy.

        Parameters
        ----------
        rows : ndarray of int
            One row for each state.
        """
        return MarkovRows(self.transitions[rows], self.discount, np.arange(len(rows) + 1))

    @cached_property
    def _matrix(self) -> sparse.csr_array:
        height, kind = self.transitions.shape[0], self.transitions.indices.dtype
        own = row_states(self.starts).astype(kind)
        identity = sparse.csr_array(
            (np.ones(height), own, np.arange(height + 1, dtype=kind)), self.transitions.shape
        )
        return sparse.csr_array(identity - self.discount * self.transitions)
