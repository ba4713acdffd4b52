"""The ways to store a tensor that `[operator]` selects."""

from __future__ import annotations

import functools

import numpy as np
from attrs import frozen

import tensorbell as tb
from tensorbell.toolkit import Indices, require_memory


@frozen(eq=False)
class DenseTensor:
    """A tensor as a C-ordered array. Its first axis may list the rows of several choices."""

    array: tb.Vector

    @property
    def order(self) -> int:
        return self.array.ndim

    @property
    def size(self) -> int:
        return int(self.array.shape[-1])

    def apply(self, x: tb.Vector) -> tb.Vector:
        result = self.array
        for _ in range(self.order - 1):
            result = result.reshape(-1, self.size) @ x
        return result

    def jacobian(self, x: tb.Vector) -> tb.Vector:
        # The last axis's share, then the same for the tensor with that axis contracted.
        rest, height = self.array, len(self.array)
        result = np.zeros((height, self.size))
        for middle in range(self.order - 2, 0, -1):
            weights = functools.reduce(np.multiply.outer, [x] * middle).ravel()
            result += weights @ rest.reshape(height, -1, self.size)
            rest = rest.reshape(-1, self.size) @ x
        return result + rest.reshape(height, self.size)

    def entries(self) -> tb.SparseTensor:
        return tb.SparseTensor.of(self.array, square=False)

    def diagonal(self, states: Indices) -> tb.Vector:
        """The diagonal entry of each row, where row r belongs to `states[r]`."""
        own = (states,) * (self.order - 1)
        return np.asarray(self.array[(np.arange(len(states)), *own)])

    def take(self, rows: Indices) -> DenseTensor:
        return DenseTensor(self.array[rows])


@frozen
class Dense:
    """Every entry in an array: n^m numbers."""

    def build(self, tensor: tb.SparseTensor) -> DenseTensor:
        what = f"A dense tensor of order {tensor.order} and size {tensor.size:,}"
        need = 16 * 2 ** min(tensor.order * np.log2(tensor.size), 200)
        require_memory(need, what, 'Use operator.name = "sparse".')
        array = np.zeros((tensor.size,) * tensor.order)
        np.add.at(array, tuple(tensor.indices), tensor.values)
        return DenseTensor(array)


@frozen
class Sparse:
    """The nonzero entries alone, as indices and values."""

    def build(self, tensor: tb.SparseTensor) -> tb.SparseTensor:
        return tensor
