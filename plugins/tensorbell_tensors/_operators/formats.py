"""The ways to store a tensor that `[operator]` selects."""

from __future__ import annotations

import functools

import numpy as np
from attrs import frozen

import tensorbell as tb
from tensorbell.toolkit import Indices, require_memory

_BYTES_PER_ENTRY = 16  # the array, and that of the next policy
_MOST_BITS = 200  # of the number of entries: beyond any memory, yet within a double


@frozen(eq=False)
class DenseTensor:
    """A tensor as a C-ordered array. Its first axis may list the rows of several choices."""

    array: tb.Vector

    @property
    def order(self) -> int:
        """m, the number of axes."""
        return self.array.ndim

    @property
    def size(self) -> int:
        """n, the number of states."""
        return int(self.array.shape[-1])

    def apply(self, x: tb.Vector) -> tb.Vector:
        """`A x^(m-1)`.

        Parameters
        ----------
        x : ndarray, shape (n,)
            A value for each state.
        """
        result = self.array
        for _ in range(self.order - 1):
            result = result.reshape(-1, self.size) @ x
        return result

    def jacobian(self, x: tb.Vector) -> tb.Vector:
        """The derivative of `apply` at `x`.

        Parameters
        ----------
        x : ndarray, shape (n,)
            A value for each state.
        """
        # The last axis's share, then the same for the tensor with that axis contracted.
        rest = self.array
        height = len(rest)
        result = np.zeros((height, self.size))
        for middle in range(self.order - 2, 0, -1):
            weights = functools.reduce(np.multiply.outer, [x] * middle).ravel()
            result += weights @ rest.reshape(height, -1, self.size)
            rest = rest.reshape(-1, self.size) @ x
        return result + rest.reshape(height, self.size)

    def entries(self) -> tb.SparseTensor:
        """The nonzero entries."""
        return tb.SparseTensor.of(self.array, square=False)

    def diagonal(self, states: Indices) -> tb.Vector:
        """The diagonal entry of each row.

        Parameters
        ----------
        states : ndarray of int
            The state that each row belongs to.
        """
        own = (states,) * (self.order - 1)
        return np.asarray(self.array[(np.arange(len(states)), *own)])

    def take(self, rows: Indices) -> DenseTensor:
        """The tensor whose row i is this one's row `rows[i]`.

        Parameters
        ----------
        rows : ndarray of int
            The rows to take, in any order.
        """
        return DenseTensor(self.array[rows])


@frozen
class Dense:
    """Every entry in an array: n^m numbers."""

    def build(self, tensor: tb.SparseTensor) -> DenseTensor:
        """The tensor as an array, if memory allows.

        Parameters
        ----------
        tensor : SparseTensor
            The entries.
        """
        what = f"A dense tensor of order {tensor.order} and size {tensor.size:,}"
        bits = min(tensor.order * np.log2(tensor.size), _MOST_BITS)
        need = _BYTES_PER_ENTRY * 2**bits
        require_memory(need, what, 'Use operator.name = "sparse".')
        array = np.zeros((tensor.size,) * tensor.order)
        np.add.at(array, tuple(tensor.indices), tensor.values)
        return DenseTensor(array)


@frozen
class Sparse:
    """The nonzero entries alone, as indices and values."""

    def build(self, tensor: tb.SparseTensor) -> tb.SparseTensor:
        """The tensor as it is.

        Parameters
        ----------
        tensor : SparseTensor
            The entries.
        """
        return tensor
