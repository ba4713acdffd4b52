"""The protocol of a way to store tensors."""

from typing import Protocol

from tensorbell._algebra.operator import TensorOperator
from tensorbell._algebra.sparse import SparseTensor


class OperatorFormat(Protocol):
    """A way to store tensors, which `[operator]` selects."""

    def build(self, tensor: SparseTensor, /) -> TensorOperator:
        """Store a tensor.

        Parameters
        ----------
        tensor : SparseTensor
            The entries, which must not be changed.

        Returns
        -------
        TensorOperator
            An operator with these entries.
        """
