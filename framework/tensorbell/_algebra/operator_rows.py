"""Some rows and states of operators that are not expanded into entries."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from attrs import evolve, frozen
from scipy import sparse

from tensorbell._algebra.implicit import ImplicitMatrix
from tensorbell._algebra.matrix import Matrix, as_csr, multiply
from tensorbell._algebra.operator import MatrixFreeOperator, image_of, jacobian_of
from tensorbell._algebra.sparse import SparseTensor, entries_of
from tensorbell._base.arrays import Indices, Mask, Vector


@frozen(eq=False, slots=False)
class OperatorRows:
    """An operator whose rows are picked from those of other operators, of one order and size.

    Parameters
    ----------
    operators : tuple of MatrixFreeOperator
        Their rows are numbered one operator after another.
    rows_each : int
        How many rows each operator has.
    rows : ndarray of int
        The numbers of the rows that are picked.
    states : ndarray of bool
        The states that are kept. All others are held at 0.
    """

    operators: tuple[MatrixFreeOperator, ...]
    rows_each: int
    rows: Indices
    states: Mask

    @classmethod
    def stack(cls, operators: Sequence[MatrixFreeOperator], rows_each: int) -> OperatorRows:
        """All the rows of several operators, one operator after another.

        Parameters
        ----------
        operators : sequence of MatrixFreeOperator
            Of one order and size.
        rows_each : int
            How many rows each has.
        """
        rows = np.arange(len(operators) * rows_each)
        return cls(tuple(operators), rows_each, rows, np.ones(operators[0].size, np.bool_))

    @property
    def order(self) -> int:
        """The order of the operators."""
        return int(self.operators[0].order)

    @cached_property
    def size(self) -> int:
        """The number of states that are kept."""
        return int(np.count_nonzero(self.states))

    def apply(self, x: Vector) -> Vector:
        """`A x^(m-1)`.

        Parameters
        ----------
        x : ndarray, shape (n,)
            A value for each state.
        """
        padded = self._padded(x)
        images = [image_of(operator, padded, self.rows_each) for operator in self.operators]
        return np.concatenate(images)[self.rows]

    def jacobian(self, x: Vector) -> Matrix:
        """The derivative of `apply` at `x`. It has entries if those of all operators have.

        Parameters
        ----------
        x : ndarray, shape (n,)
            A value for each state.
        """
        if self.order == 2:
            return self._constant_jacobian
        return self._jacobian(x)

    def entries(self) -> SparseTensor:
        """The nonzero entries. Raises `InputError` unless every operator can list its own."""
        picked = SparseTensor.stack([entries_of(part) for part in self.operators]).take(self.rows)
        return picked.restrict(self.states, np.ones(len(self.rows), np.bool_))

    def take(self, rows: Indices) -> OperatorRows:
        """The operator whose row i is this one's row `rows[i]`.

        Parameters
        ----------
        rows : ndarray of int
            The rows to take, in any order.
        """
        owners, places = np.divmod(self.rows[rows], self.rows_each)
        used, renumbered = np.unique(owners, return_inverse=True)
        operators = tuple(self.operators[owner] for owner in used)
        return evolve(self, operators=operators, rows=renumbered * self.rows_each + places)

    def restrict(self, states: Mask, rows: Mask | None = None) -> OperatorRows:
        """The operator on `states` and their `rows` alone, renumbered: all other states are 0.

        Parameters
        ----------
        states : ndarray of bool
            The states to keep.
        rows : ndarray of bool, optional
            The rows to keep, if there are several for a state. By default, `states`.
        """
        kept = self.states.copy()
        kept[self.states] = states
        return evolve(self, rows=self.rows[states if rows is None else rows], states=kept)

    @cached_property
    def _constant_jacobian(self) -> Matrix:
        """One object, so that it is probed and factored once."""
        return self._jacobian(np.ones(self.size))

    def _jacobian(self, x: Vector) -> Matrix:
        padded = self._padded(x)
        parts = [jacobian_of(operator, padded, self.rows_each) for operator in self.operators]
        if any(isinstance(part, ImplicitMatrix) for part in parts):
            return self._implicit(parts, x)
        arrays = [part for part in parts if isinstance(part, np.ndarray)]
        picked: Vector | sparse.csr_array
        if len(arrays) == len(parts):
            picked = (arrays[0] if len(arrays) == 1 else np.vstack(arrays))[self.rows]
        else:
            picked = sparse.csr_array(sparse.vstack([as_csr(part) for part in parts]))[self.rows]
        if self.size < len(self.states):
            return picked[:, np.flatnonzero(self.states)]
        return picked

    def _implicit(self, parts: list[Matrix], x: Vector) -> ImplicitMatrix:
        def product(vector: Vector) -> Vector:
            padded = self._padded(vector)
            return np.concatenate([multiply(part, padded) for part in parts])[self.rows]

        scale = x if x.min() > 0 else None
        return ImplicitMatrix(product, (len(self.rows), self.size), scale)

    def _padded(self, x: Vector) -> Vector:
        if len(x) == len(self.states):
            return x
        padded = np.zeros(len(self.states))
        padded[self.states] = x
        return padded


def restricted_operator(
    operator: MatrixFreeOperator, states: Mask, rows: Mask | None = None
) -> SparseTensor | OperatorRows:
    """Any operator on some of its states alone, with all others held at 0. Nothing is expanded.

    Parameters
    ----------
    operator : MatrixFreeOperator
        A tensor of integer order.
    states : ndarray of bool
        The states to keep, which are renumbered.
    rows : ndarray of bool, optional
        The rows to keep, if the operator has the rows of several choices. By default, `states`.
    """
    if isinstance(operator, SparseTensor | OperatorRows):
        return operator.restrict(states, rows)
    height = len(states if rows is None else rows)
    return OperatorRows.stack([operator], height).restrict(states, rows)
