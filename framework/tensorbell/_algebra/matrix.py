"""The matrices that linear solvers receive, and the few things that all of them can do."""

from __future__ import annotations

import functools
from typing import Protocol, Self, TypeAlias

import numpy as np
from attrs import evolve, frozen
from scipy import sparse

from tensorbell._algebra.sparse import SparseTensor
from tensorbell._base.arrays import EPSILON, Vector


@frozen(eq=False)
class Stencil:
    """The matrix `(L x)[i] = slack[i] x[i] + Σ weights[k, i] (x[i] - x[i + offsets[k]])`.

    On a fine grid an assembled diagonal would round the slack away, so the two stay apart and
    products are formed from differences. Weights are nonnegative, and 0 where they would point
    outside the vector. As a `TensorOperator` it has order 2.
    """

    offsets: tuple[int, ...]
    weights: Vector
    slack: Vector

    @property
    def order(self) -> int:
        return 2

    @property
    def size(self) -> int:
        return len(self.slack)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.slack), len(self.slack)

    def apply(self, x: Vector) -> Vector:
        result = self.slack * x
        for k, offset in enumerate(self.offsets):
            rows, columns = overlap(offset)
            flow, total = x[rows] - x[columns], result[rows]
            flow *= self.weights[k, rows]
            total += flow
        return result

    def jacobian(self, x: Vector) -> Self:
        return self

    def entries(self) -> SparseTensor:
        return SparseTensor.of(self.tocsr())

    def diagonal(self) -> Vector:
        return np.asarray(self.slack + self.weights.sum(axis=0), np.float64)

    def tocsr(self) -> sparse.csr_array[np.float64]:
        bands = [-w[overlap(k)[0]] for k, w in zip(self.offsets, self.weights, strict=True)]
        matrix = sparse.diags_array(
            [self.diagonal(), *bands], offsets=[0, *self.offsets], shape=self.shape
        )
        return sparse.csr_array(matrix)


Matrix: TypeAlias = Stencil | sparse.csr_array | Vector
"""A square matrix. A CSR one may have unsorted and repeated columns."""


class LinearSolve(Protocol):
    """The configured linear solver as a function, which factors each matrix once."""

    def __call__(self, matrix: Matrix, rhs: Vector, rtol: float, /) -> Vector: ...


@functools.lru_cache(maxsize=256)
def overlap(offset: int) -> tuple[slice, slice]:
    """The rows i for which `i + offset` exists, and those columns."""
    ahead, behind = slice(abs(offset), None), slice(None, -abs(offset))
    return (behind, ahead) if offset > 0 else (ahead, behind)


def as_csr(matrix: Matrix) -> sparse.csr_array[np.float64]:
    """The matrix in CSR form; itself, if it is."""
    if isinstance(matrix, Stencil):
        return matrix.tocsr()
    return matrix if isinstance(matrix, sparse.csr_array) else sparse.csr_array(matrix)


def multiply(matrix: Matrix, x: Vector) -> Vector:
    """The product with a vector."""
    return matrix.apply(x) if isinstance(matrix, Stencil) else np.asarray(matrix @ x, np.float64)


def subtract(left: Matrix, right: Matrix) -> Matrix:
    """`left - right`; a stencil minus a diagonal stays a stencil."""
    if isinstance(left, Stencil) and isinstance(right, Stencil) and not right.offsets:
        return evolve(left, slack=left.slack - right.slack)
    if isinstance(left, np.ndarray):
        return left - (right if isinstance(right, np.ndarray) else as_csr(right).toarray())
    return sparse.csr_array(as_csr(left) - as_csr(right))


def diagonal_matrix(diagonal: Vector) -> Stencil:
    return Stencil((), np.empty((0, len(diagonal))), diagonal)


def slack_of(matrix: Matrix) -> Vector:
    """The row sums of a Z-matrix, with those that are only rounding set to 0."""
    if isinstance(matrix, Stencil):
        return matrix.slack
    sums = multiply(matrix, np.ones(matrix.shape[1]))
    sums[np.abs(sums) <= 16 * EPSILON * np.abs(matrix.diagonal())] = 0
    return sums
