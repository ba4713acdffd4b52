"""Sparse matrices as kernels take them, and their product with a vector."""

from __future__ import annotations

from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

import tensorbell as tb
from tensorbell_numba._base.compile import in_threads, inlined, kernel

CsrIndices: TypeAlias = NDArray[np.int32 | np.int64]


class Csr(NamedTuple):
    """The arrays of a matrix in compressed sparse row form, under SciPy's names."""

    indptr: CsrIndices
    indices: CsrIndices
    data: tb.Vector


def csr_arrays(matrix: sparse.csr_array) -> Csr:
    """The matrix's own arrays, not copies."""
    return Csr(matrix.indptr, matrix.indices, matrix.data)


def multiply(matrix: Csr, x: NDArray[np.floating], out: tb.Vector) -> None:
    """Write `matrix @ x` to `out`."""
    in_threads(_multiply, len(out), len(matrix.data), *matrix, x, out)


@inlined
def row_times(
    indptr: CsrIndices, indices: CsrIndices, data: tb.Vector, row: int, x: tb.Vector
) -> float:
    """The product of one row of a CSR matrix with `x`."""
    total = 0.0
    for k in range(np.uintp(indptr[np.uintp(row)]), np.uintp(indptr[np.uintp(row + 1)])):
        total += data[k] * x[np.uintp(indices[k])]
    return total


@kernel
def _multiply(
    start: int,
    stop: int,
    indptr: CsrIndices,
    indices: CsrIndices,
    data: tb.Vector,
    x: tb.Vector,
    out: tb.Vector,
) -> None:
    for row in range(start, stop):
        out[row] = row_times(indptr, indices, data, row, x)


@kernel
def longest_row(indptr: NDArray[np.integer]) -> int:
    """The most entries in one row."""
    longest = 0
    for row in range(len(indptr) - 1):
        longest = max(longest, indptr[row + 1] - indptr[row])
    return longest
