"""The elimination of Grassmann, Taksar and Heyman (GTH), which never subtracts.

Eliminating a state passes its weights, row sum and right side on to the states that lead to it.
Each pivot is then formed as a row sum plus weights, never as a difference. So every entry of the
solution is accurate to nearly full precision, however long the chain takes to end.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from tensorbell._base.arrays import EPSILON, Indices, Mask, Vector
from tensorbell._base.errors import LinearSolveError

_SMALL = 48  # up to this many states, a round of sparse products costs more than dense arrays
_DENSE_SHARE = 0.05  # with this share of nonzeros, few states can be eliminated together
_MOST_WEIGHTS = 30_000_000  # about a gigabyte, with the products that form them
_ROUNDINGS_PER_STATE = 8


class _Round(NamedTuple):
    """Eliminated states, whose solution is `constant + weights @ x` in terms of the kept ones."""

    eliminated: Indices
    kept: Indices
    weights: sparse.csr_array
    constant: Vector


def gth_solve(weights: sparse.csr_array | Vector, row_sums: Vector, rhs: Vector) -> Vector:
    """Solve `row_sums[i] x[i] + Σ weights[i, j] (x[i] - x[j]) = rhs[i]` by GTH elimination.

    Parameters
    ----------
    weights : csr_array or ndarray
        Nonnegative rates or probabilities of moving. The diagonal is ignored.
    row_sums : ndarray
        The nonnegative rate or probability with which each state ends the chain.
    rhs : ndarray
        One right side, or one in each column.

    Returns
    -------
    ndarray
        x, shaped as `rhs`. Each entry's error is at most `gth_error(n)` times that entry of the
        solution for `abs(rhs)`.

    Raises
    ------
    LinearSolveError
        If the chain never ends from some state, or the elimination fills in too much.

    Examples
    --------
    Two states that pass the chain to and fro, one of which ends it once in 1e30 times:

    >>> import numpy as np
    >>> weights = np.array([[0.0, 1.0], [1.0, 0.0]])
    >>> gth_solve(weights, np.array([1e-30, 0.0]), np.ones(2)) / 1e30
    array([2., 2.])
    """
    # The row sums are passed on just as a right side is, so they travel as its first column.
    columns = np.column_stack([row_sums, rhs])
    rounds = []
    with np.errstate(over="ignore", invalid="ignore"):
        while not isinstance(weights, np.ndarray):
            weights, columns = _normalised(weights, columns)
            size = len(columns)
            if size <= _SMALL or weights.nnz > _DENSE_SHARE * size**2:
                _require_room(size**2)
                weights = weights.toarray()
            else:
                step, weights, columns = _eliminate(weights, columns, _independent_set(weights))
                rounds.append(step)
        solution = _solve_dense(weights, columns[:, 0], columns[:, 1:])
        for step in reversed(rounds):
            known = solution
            solution = np.empty((len(step.kept) + len(step.eliminated), known.shape[1]))
            solution[step.kept] = known
            solution[step.eliminated] = step.constant + step.weights @ known
    return solution.reshape(rhs.shape)


def gth_visits(weights: sparse.csr_array, row_sums: Vector, start: Vector) -> Vector:
    """The expected time that a chain spends in each state: `gth_solve`'s system, transposed.

    Parameters
    ----------
    weights, row_sums
        As for `gth_solve`.
    start : ndarray
        The nonnegative mass that starts in each state.

    Returns
    -------
    ndarray
        The times, each with a relative error of at most `gth_error(n)`.

    Raises
    ------
    LinearSolveError
        If the chain never ends from some state, or the elimination fills in too much.

    Examples
    --------
    State 0 moves to state 1 at the rate 1/2, and state 1 ends the chain at the rate 1/4:

    >>> import numpy as np
    >>> from scipy import sparse
    >>> weights = sparse.csr_array([[0.0, 0.5], [0.0, 0.0]])
    >>> gth_visits(weights, np.array([0.0, 0.25]), np.array([1.0, 0.0]))
    array([2., 4.])
    """
    rounds = []
    with np.errstate(over="ignore", invalid="ignore"):
        while True:
            size = len(start)
            weights, columns = _normalised(weights, np.column_stack([row_sums, np.ones(size)]))
            holding_times = columns[:, 1]
            if size <= _SMALL or weights.nnz > _DENSE_SHARE * size**2:
                break
            step, merged, columns = _eliminate(weights, columns[:, :1], _independent_set(weights))
            inward = weights[step.kept][:, step.eliminated]
            rounds.append((step, inward, start[step.eliminated], holding_times))
            start = start[step.kept] + start[step.eliminated] @ step.weights
            weights = merged
            row_sums = columns[:, 0]
        _require_room(size**2)
        arrivals = start @ _solve_dense(weights.toarray(), columns[:, 0], np.eye(size))
        times: Vector = arrivals * holding_times
        for step, inward, started, holding_times in reversed(rounds):
            arrivals = np.empty(len(holding_times))
            arrivals[step.kept] = times
            arrivals[step.eliminated] = started + times @ inward
            times = arrivals * holding_times
    return times


def gth_error(size: int) -> float:
    """The relative error of `gth_solve`.

    A relative change of δ in the data of one row moves the solution by at most about 2δ,
    relatively, and each row is rounded a few times.

    Parameters
    ----------
    size : int
        The number of states.
    """
    return _ROUNDINGS_PER_STATE * size * EPSILON


def _normalised(weights: sparse.csr_array, columns: Vector) -> tuple[sparse.csr_array, Vector]:
    """The rows without their diagonal, each divided by its pivot, which keeps underflow away."""
    size = len(columns)
    rows = np.repeat(np.arange(size), np.diff(weights.indptr))
    moves = (weights.indices != rows) & (weights.data != 0)
    rows = rows[moves]
    data = weights.data[moves]
    pivots = columns[:, 0] + np.bincount(rows, data, size)
    if not pivots.min() > 0:
        raise _singular()
    starts = np.searchsorted(rows, np.arange(size + 1))
    scaled = sparse.csr_array((data / pivots[rows], weights.indices[moves], starts), (size, size))
    return scaled, columns / pivots[:, None]


def _independent_set(weights: sparse.csr_array) -> Mask:
    """States with no edges among them, each of which causes less fill than its neighbours."""
    size = weights.shape[0]
    outgoing = np.diff(weights.indptr)
    rows = np.repeat(np.arange(size), outgoing)
    columns = weights.indices
    fill = outgoing * np.bincount(columns, minlength=size)
    rank = fill + np.random.default_rng(0).random(size)  # breaks ties
    independent = np.ones(size, np.bool_)
    independent[np.where(rank[rows] > rank[columns], rows, columns)] = False
    independent[rank.argmax()] = False  # so that a state is left for the dense part
    return independent


def _eliminate(
    weights: sparse.csr_array, columns: Vector, independent: Mask
) -> tuple[_Round, sparse.csr_array, Vector]:
    """One round, and the weights and columns of the states that it keeps."""
    eliminated = np.flatnonzero(independent)
    kept = np.flatnonzero(~independent)
    onward = weights[eliminated][:, kept]
    remaining = weights[kept]
    inward = remaining[:, eliminated]
    _require_room(remaining.nnz + int(np.diff(onward.indptr)[inward.indices].sum()))
    step = _Round(eliminated, kept, onward, columns[eliminated, 1:])
    merged = sparse.csr_array(remaining[:, kept] + inward @ onward)
    return step, merged, columns[kept] + inward @ columns[eliminated]


def _solve_dense(weights: Vector, row_sums: Vector, rhs: Vector) -> Vector:
    """Eliminate the first half of the states, and solve for the second."""
    if len(row_sums) == 1:
        if not row_sums[0] > 0:
            raise _singular()
        solution: Vector = rhs / row_sums[0]
        return solution
    half = len(row_sums) // 2
    rest = len(row_sums) - half
    onward = weights[:half, half:]
    # Within the first half, a move to the second counts as an end.
    first = _solve_dense(
        weights[:half, :half],
        row_sums[:half] + onward.sum(axis=1),
        np.column_stack([onward, row_sums[:half], rhs[:half]]),
    )
    passed = weights[half:, :half] @ first
    second = _solve_dense(
        weights[half:, half:] + passed[:, :rest],
        row_sums[half:] + passed[:, rest],
        rhs[half:] + passed[:, rest + 1 :],
    )
    return np.vstack([first[:, rest + 1 :] + first[:, :rest] @ second, second])


def _require_room(weights: int) -> None:
    if weights > _MOST_WEIGHTS:
        raise LinearSolveError(f"GTH elimination would fill in to {weights:,} entries.")


def _singular() -> LinearSolveError:
    return LinearSolveError("The matrix is singular: from some state the chain never ends.")
