"""A tensor as a map."""

from typing import Protocol

from tensorbell._algebra.matrix import Matrix
from tensorbell._algebra.sparse import SparseTensor
from tensorbell._base.arrays import Vector


class TensorOperator(Protocol):
    """A tensor A, seen as the map from x to `A x^(m-1)`."""

    @property
    def order(self) -> float:
        """m."""

    @property
    def size(self) -> int:
        """n, the length of x."""

    def apply(self, x: Vector, /) -> Vector:
        """`A x^(m-1)`."""

    def jacobian(self, x: Vector, /) -> Matrix:
        """The derivative of `apply` at x."""

    def entries(self) -> SparseTensor:
        """The nonzero entries."""
