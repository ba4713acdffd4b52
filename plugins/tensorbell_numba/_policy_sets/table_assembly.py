"""The equation `(I - discount * P) u = rewards` of one policy of a decision process.

`transitions` has a row for each state-action pair, and P has the `rows` that the policy takes. As
in `MarkovRows`, a diagonal is the row's sum plus its weights on other states, never `1 - p`.
"""

from typing import NamedTuple

import numpy as np
from attrs import frozen
from scipy import sparse

import tensorbell as tb
from tensorbell.toolkit import Indices
from tensorbell_numba._base.compile import in_threads, kernel
from tensorbell_numba._base.csr import Csr, CsrIndices, csr_arrays
from tensorbell_numba._base.marks import CompiledMatrix, CompiledStencil
from tensorbell_numba._policy_sets.equation import FusedEquation
from tensorbell_tensors import ChoiceTable, MarkovRows

_MAX_INT32 = 2**31 - 1


class Chain(NamedTuple):
    """The rows that a policy takes, and the sum of each in `I - discount * P`."""

    transitions: Csr
    discount: float
    rows: Indices
    row_sums: tb.Vector


def row_sums_of(rows: MarkovRows) -> tb.Vector:
    """The sum of each row, as kernels take them: where all are the same, just one."""
    return np.atleast_1d(np.asarray(rows.row_sums, np.float64))


def select(
    table: ChoiceTable, transitions: Csr, discount: float, row_sums: tb.Vector, policy: tb.Policy
) -> tuple[Chain, tb.Vector]:
    """The chain of a policy, and its rewards. `row_sums` are those of `row_sums_of`."""
    size = len(policy)
    rows = np.empty(size, np.intp)
    rewards = np.empty(size)
    _write_rows(table.starts, table.rhs, policy, rows, rewards)
    sums = row_sums[rows] if len(row_sums) > 1 else np.full(size, row_sums[0])
    return Chain(transitions, discount, rows, sums), rewards


def tridiagonal_equation(chain: Chain, rewards: tb.Vector) -> tb.Equation:
    """The equation as a stencil, for a discounted process that moves only to neighbours."""
    transitions, discount, rows, row_sums = chain
    size = len(rows)
    weights = np.empty((2, size))
    in_threads(_write_stencil, size, 3 * size, transitions, discount, rows, weights)
    return FusedEquation(CompiledStencil((-1, 1), weights, row_sums), rewards, is_dominant=True)


def sparse_equation(chain: Chain, rewards: tb.Vector, *, is_dominant: bool) -> tb.Equation:
    """The equation with a CSR matrix. Each row starts with its diagonal; a self-loop leaves a 0."""
    transitions, discount, rows, row_sums = chain
    size = len(rows)
    index_type = transitions.indptr.dtype
    if len(transitions.data) + size > _MAX_INT32:
        index_type = np.dtype(np.int64)
    indptr = np.empty(size + 1, index_type)
    _write_indptr(transitions.indptr, rows, indptr)
    entries = int(indptr[-1])
    arrays = Csr(indptr, np.empty(entries, index_type), np.empty(entries))
    in_threads(_write_entries, size, entries, transitions, discount, rows, row_sums, arrays)
    matrix = CompiledMatrix((arrays.data, arrays.indices, arrays.indptr), (size, size))
    return tb.Equation(_MatrixOperator(matrix, row_sums), rewards, is_dominant=is_dominant)


@frozen(eq=False)
class _MatrixOperator:
    """A matrix as a `TensorOperator` with a threaded product, formed from differences."""

    matrix: CompiledMatrix
    row_sums: tb.Vector

    @property
    def order(self) -> int:
        return 2

    @property
    def size(self) -> int:
        return int(self.matrix.shape[0])

    def apply(self, x: tb.Vector) -> tb.Vector:
        product = np.empty(len(x))
        arrays = csr_arrays(self.matrix)
        in_threads(_multiply, len(x), len(arrays.data), arrays, self.row_sums, x, product)
        return product

    def jacobian(self, x: tb.Vector) -> tb.Matrix:
        return self.matrix

    def entries(self) -> tb.SparseTensor:
        return tb.SparseTensor.of(self.matrix)

    def rates(self) -> tuple[sparse.csr_array, tb.Vector]:
        """As `MarkovRows.rates`."""
        weights = sparse.csr_array(-self.matrix)
        weights.data[weights.indptr[:-1]] = 0
        weights.sum_duplicates()
        weights.eliminate_zeros()
        return weights, self.row_sums


@kernel
def _multiply(
    start: int, stop: int, matrix: Csr, row_sums: tb.Vector, x: tb.Vector, out: tb.Vector
) -> None:
    indptr, indices, data = matrix
    for state in range(start, stop):
        own = x[state]
        total = 0.0
        for k in range(np.uintp(indptr[state]), np.uintp(indptr[state + 1])):
            total += data[k] * (x[np.uintp(indices[k])] - own)
        out[state] = row_sums[state] * own + total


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
def _write_rows(
    starts: Indices, all_rewards: tb.Vector, policy: tb.Policy, rows: Indices, rewards: tb.Vector
) -> None:
    for state in range(len(policy)):
        row = starts[state] + np.intp(policy[state])
        rows[state] = row
        rewards[state] = all_rewards[np.uintp(row)]


@kernel
def _write_stencil(
    start: int,
    stop: int,
    transitions: Csr,
    discount: float,
    rows: Indices,
    weights: tb.Vector,
) -> None:
    indptr, indices, probabilities = transitions
    for state in range(start, stop):
        row = np.uintp(rows[state])
        down = up = 0.0
        for k in range(np.uintp(indptr[row]), np.uintp(indptr[row + np.uintp(1)])):
            down += probabilities[k] if indices[k] < state else 0.0
            up += probabilities[k] if indices[k] > state else 0.0
        weights[0, state] = discount * down
        weights[1, state] = discount * up


@kernel
def _write_indptr(transitions_indptr: CsrIndices, rows: Indices, indptr: CsrIndices) -> None:
    indptr[0] = 0
    for state, row in enumerate(rows):
        successors = transitions_indptr[row + 1] - transitions_indptr[row]
        indptr[state + 1] = indptr[state] + 1 + successors


@kernel
def _write_entries(
    start: int,
    stop: int,
    transitions: Csr,
    discount: float,
    rows: Indices,
    row_sums: tb.Vector,
    matrix: Csr,
) -> None:
    transitions_indptr, successors, probabilities = transitions
    indptr, indices, data = matrix
    for state in range(start, stop):
        diagonal = np.uintp(indptr[state])
        indices[diagonal] = state
        source = np.uintp(transitions_indptr[rows[state]])
        target = diagonal + np.uintp(1)
        for k in range(np.uintp(indptr[state + 1] - indptr[state] - 1)):
            indices[target + k] = successors[source + k]
            data[target + k] = -discount * probabilities[source + k]

    # The loop above waits for memory, and the less it does the more rows it fetches at once.
    for state in range(start, stop):
        diagonal = np.uintp(indptr[state])
        leaving = row_sums[state]
        for k in range(diagonal + np.uintp(1), np.uintp(indptr[state + 1])):
            if indices[k] == state:
                data[k] = 0.0
            leaving -= data[k]
        data[diagonal] = leaving
