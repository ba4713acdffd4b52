"""The probabilities with which the rows of a decision process move to other states.

A small process keeps them in a plain array: to make one SciPy matrix takes longer than all the
arithmetic of its policy iteration.
"""

from __future__ import annotations

import copy
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

import tensorbell as tb
from tensorbell.toolkit import Indices, row_states

# Up to both limits, dense products and factors are the faster however few the transitions are.
_MOST_DENSE_STATES = 100
_MOST_DENSE_ENTRIES = 100_000


class SparseDepartures(NamedTuple):
    """A row for each choice and a column for each state, with 0 for staying."""

    matrix: sparse.csr_array

    def take(self, rows: Indices) -> SparseDepartures:
        return SparseDepartures(self.matrix[rows])

    def times(self, x: tb.Vector) -> tb.Vector:
        return np.asarray(self.matrix @ x, np.float64)

    def falls(self, own: tb.Vector, x: tb.Vector, *, absolute: bool = False) -> tb.Vector:
        """For each row, the expectation of its `own` value less the next state's `x`."""
        matrix = self.matrix
        flows = np.asarray(own, np.float64).repeat(np.diff(matrix.indptr))
        flows -= x.take(matrix.indices)
        flows *= matrix.data
        if absolute:
            np.abs(flows, out=flows)
        return np.asarray(_with_entries(matrix, flows) @ np.ones(len(x)), np.float64)

    def assemble(self, factor: float, diagonal: tb.Vector, states: Indices) -> sparse.csr_array:
        """`factor` times the probabilities, with `diagonal` in the column of each row's state."""
        matrix = self.matrix
        kind = matrix.indices.dtype
        pointers = np.arange(len(diagonal) + 1, dtype=kind)
        own = sparse.csr_array((diagonal, states.astype(kind), pointers), matrix.shape)
        total: sparse.csr_array = own + _with_entries(matrix, factor * matrix.data)
        return total


class DenseDepartures(NamedTuple):
    """As `SparseDepartures`, in a plain array."""

    matrix: tb.Vector

    def take(self, rows: Indices) -> DenseDepartures:
        return DenseDepartures(self.matrix.take(rows, axis=0))

    def times(self, x: tb.Vector) -> tb.Vector:
        product: tb.Vector = self.matrix.dot(x)
        return product

    def falls(self, own: tb.Vector, x: tb.Vector, *, absolute: bool = False) -> tb.Vector:
        flows = self.matrix * (own[:, None] - x)
        if absolute:
            np.abs(flows, out=flows)
        totals: tb.Vector = np.add.reduce(flows, axis=1)
        return totals

    def assemble(self, factor: float, diagonal: tb.Vector, states: Indices) -> tb.Vector:
        total = factor * self.matrix
        total[np.arange(len(states)), states] = diagonal
        return total


Departures: TypeAlias = SparseDepartures | DenseDepartures


def departures_of(transitions: sparse.csr_array, starts: Indices) -> Departures:
    """The transitions without the probabilities of staying. State i's rows begin at `starts[i]`."""
    height, size = transitions.shape
    if size <= _MOST_DENSE_STATES and height * size <= _MOST_DENSE_ENTRIES:
        array = transitions.toarray().astype(np.float64, copy=False)
        array[np.arange(height), row_states(starts)] = 0
        return DenseDepartures(array)
    states = np.arange(size, dtype=transitions.indices.dtype)
    stays = states.repeat(np.diff(transitions.indptr[starts])) == transitions.indices
    if not stays.any():
        return SparseDepartures(transitions)
    data = transitions.data.astype(np.float64)
    data[stays] = 0
    return SparseDepartures(_with_entries(transitions, data))


def _with_entries(matrix: sparse.csr_array, data: tb.Vector) -> sparse.csr_array:
    """A matrix that shares the pattern, which SciPy's constructor would check once more."""
    changed = copy.copy(matrix)
    changed.data = data
    return changed
