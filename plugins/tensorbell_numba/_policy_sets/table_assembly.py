"""The equation `(I - discount * P) u = rewards` of one policy of a decision process.

`transitions` has a row for each state-action pair, and P has the `rows` that the policy takes.
"""

import numpy as np
from attrs import frozen

import tensorbell as tb
from tensorbell.toolkit import Indices
from tensorbell_numba._base.compile import in_threads, kernel
from tensorbell_numba._base.csr import Csr, CsrIndices, csr_arrays, multiply
from tensorbell_numba._base.marks import CompiledMatrix, CompiledStencil
from tensorbell_numba._policy_sets.equation import FusedEquation

_MAX_INT32 = 2**31 - 1


def tridiagonal_equation(
    transitions: Csr, discount: float, rows: Indices, rewards: tb.Vector
) -> tb.Equation:
    """The equation as a stencil, for a discounted process that moves only to neighbours."""
    size = len(rows)
    weights = np.empty((2, size))
    row_sum = np.empty(size)
    in_threads(_write_stencil, size, 3 * size, transitions, discount, rows, weights, row_sum)
    stencil = CompiledStencil((-1, 1), weights, row_sum)
    return FusedEquation(stencil, rewards, is_dominant=True, weight=1.0)


def sparse_equation(
    transitions: Csr, discount: float, rows: Indices, rewards: tb.Vector, is_dominant: bool
) -> tb.Equation:
    """The equation with a CSR matrix. Each row starts with its 1, apart from any self-loop."""
    size = len(rows)
    index_type = transitions.indptr.dtype
    if len(transitions.data) + size > _MAX_INT32:
        index_type = np.dtype(np.int64)
    indptr = np.empty(size + 1, index_type)
    _write_indptr(transitions.indptr, rows, indptr)
    entries = int(indptr[-1])
    arrays = Csr(indptr, np.empty(entries, index_type), np.empty(entries))
    in_threads(_write_entries, size, entries, transitions, discount, rows, arrays)
    matrix = CompiledMatrix((arrays.data, arrays.indices, arrays.indptr), (size, size))
    return tb.Equation(_MatrixOperator(matrix), rewards, is_dominant=is_dominant, weight=1.0)


@frozen(eq=False)
class _MatrixOperator:
    """A matrix as a `TensorOperator` with a threaded product."""

    matrix: CompiledMatrix

    @property
    def order(self) -> int:
        return 2

    @property
    def size(self) -> int:
        return int(self.matrix.shape[0])

    def apply(self, x: tb.Vector) -> tb.Vector:
        product = np.empty(len(x))
        multiply(csr_arrays(self.matrix), x, product)
        return product

    def jacobian(self, x: tb.Vector) -> tb.Matrix:
        return self.matrix

    def entries(self) -> tb.SparseTensor:
        return tb.SparseTensor.of(self.matrix)


@kernel
def moves_to_neighbours(transitions: Csr, starts: Indices) -> bool:
    """Whether no action moves by more than one state. State i has the rows from `starts[i]`."""
    indptr, indices, _ = transitions
    for state in range(len(starts) - 1):
        for k in range(indptr[starts[state]], indptr[starts[state + 1]]):
            if abs(indices[k] - state) > 1:
                return False
    return True


@kernel
def _write_stencil(
    start: int,
    stop: int,
    transitions: Csr,
    discount: float,
    rows: Indices,
    weights: tb.Vector,
    row_sum: tb.Vector,
) -> None:
    indptr, indices, probabilities = transitions
    for state in range(start, stop):
        row = np.uintp(rows[state])
        total = down = up = 0.0
        for k in range(np.uintp(indptr[row]), np.uintp(indptr[row + np.uintp(1)])):
            total += probabilities[k]
            down += probabilities[k] * (indices[k] < state)
            up += probabilities[k] * (indices[k] > state)
        weights[0, state] = discount * down
        weights[1, state] = discount * up
        row_sum[state] = 1 - discount * total


@kernel
def _write_indptr(transitions_indptr: CsrIndices, rows: Indices, indptr: CsrIndices) -> None:
    indptr[0] = 0
    for state, row in enumerate(rows):
        successors = transitions_indptr[row + 1] - transitions_indptr[row]
        indptr[state + 1] = indptr[state] + 1 + successors


@kernel
def _write_entries(
    start: int, stop: int, transitions: Csr, discount: float, rows: Indices, matrix: Csr
) -> None:
    transitions_indptr, successors, probabilities = transitions
    indptr, indices, data = matrix
    for state in range(start, stop):
        diagonal = np.uintp(indptr[state])
        indices[diagonal] = state
        data[diagonal] = 1.0
        source = np.uintp(transitions_indptr[rows[state]])
        target = diagonal + np.uintp(1)
        for k in range(np.uintp(indptr[state + 1] - indptr[state] - 1)):
            indices[target + k] = successors[source + k]
            data[target + k] = -discount * probabilities[source + k]
