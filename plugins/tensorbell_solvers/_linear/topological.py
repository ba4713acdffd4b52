"""Stencils without diffusion, which are triangular, or nearly so, in topological order."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np
from attrs import frozen
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

import tensorbell as tb
from tensorbell.toolkit import Cost, Indices, as_csr, components, row_states, stored_entries
from tensorbell_solvers._linear.krylov import Iteration, positive_diagonal
from tensorbell_solvers._linear.lu import ExactFactor
from tensorbell_solvers._linear.singular import superlu, without_zeros

_PRIORITY = 25  # after a narrow band, and before multigrid
_SPARSE_PRIORITY = 85
_SMALL_COMPONENT = 64  # states: so few fill in little, whatever their order
_LITTLE_WORK = _SMALL_COMPONENT**2  # multiplications for each state, as in such a component
_FILL_COST = 0.5  # for each multiplication of the bound on the elimination
_MOST_PLANAR_DIRECTIONS = 2  # with more variables than this, the factors of a large one fill in
_MOST_ITERATIONS = 300
_EXIT_SHARE = 0.5  # of the diagonal: a row with a larger sum hardly depends on any other


@frozen
class Topological(tb.Options):
    """Substitution in topological order: two or three variables with drift and no volatility."""

    one_way_only: bool = tb.option(False, "Give up if a node has weight on opposite neighbours.")

    def bids(self, matrix: tb.Matrix) -> Iterator[tuple[float, tb.LinearSolver]]:
        """Offer `auto` a priority for a sparse matrix, and for a stencil without diffusion.

        Parameters
        ----------
        matrix : Matrix
            The matrix to solve with.
        """
        if _is_one_way(matrix):
            yield _PRIORITY, Topological(one_way_only=True)
        elif isinstance(matrix, sparse.csr_array):
            yield _SPARSE_PRIORITY, self

    def cost(self, matrix: tb.Matrix, is_thorough: bool) -> Cost:
        """Estimate the substitution for `auto`.

        Parameters
        ----------
        matrix : Matrix
            The matrix to solve with.
        is_thorough : bool
            Whether the estimate may search the matrix's graph.
        """
        work = stored_entries(matrix) + 3 * matrix.shape[0]
        if not isinstance(matrix, sparse.csr_array):
            is_planar = (
                stored_entries(matrix) <= (1 + 2 * _MOST_PLANAR_DIRECTIONS) * matrix.shape[0]
            )
            return Cost(9e5 + (70 if is_planar else 300) * work, 5e4 + 8 * work)
        fill = 0.0
        if is_thorough:
            tidy = without_zeros(matrix)
            labels = components(tidy)
            elimination = _elimination_work(tidy, labels)
            if not (_are_small(labels) or elimination <= _LITTLE_WORK * len(labels)):
                return Cost(math.inf, 0, varies=True)
            fill = _FILL_COST * elimination
        return Cost(9e5 + 110 * work + fill, 1e4 + 4 * work, varies=True)

    def factor(self, matrix: tb.Matrix, previous: tb.Factor | None) -> tb.Factor:
        """Order the strongly connected components, and eliminate or iterate within large ones.

        Parameters
        ----------
        matrix : Matrix
            The matrix to solve with.
        previous : Factor or None
            Not used.
        """
        if self.one_way_only and not _is_one_way(matrix):
            raise tb.LinearSolveError('The matrix has diffusion. Use linear_solver.name = "auto".')
        tidy = without_zeros(as_csr(matrix))
        labels = components(tidy)  # SciPy numbers each after those that it leads to
        if _are_small(labels) or _elimination_work(tidy, labels) <= _LITTLE_WORK * len(labels):
            order = np.argsort(labels, kind="stable")
            return ExactFactor(_in_order(tidy[order][:, order], order))
        if _has_few_directions(tidy):
            return ExactFactor(superlu(tidy, "MMD_AT_PLUS_A", is_thin=True).solve)
        order = _nearest_to_exits_first(tidy)
        order = order[np.argsort(labels[order], kind="stable")]
        gauss_seidel = _in_order(sparse.csr_array(sparse.tril(tidy[order][:, order])), order)
        return Iteration(tidy, positive_diagonal(tidy), _MOST_ITERATIONS, gauss_seidel)


def _is_one_way(matrix: tb.Matrix) -> bool:
    if not isinstance(matrix, tb.Stencil):
        return False
    offsets = matrix.offsets
    for line, offset in enumerate(offsets):
        if offset > 0 and -offset in offsets:
            forward = matrix.weights[line]
            backward = matrix.weights[offsets.index(-offset)]
            if np.count_nonzero(np.minimum(forward, backward)):
                return False
    return True


def _are_small(labels: Indices) -> bool:
    """Whether the components may be eliminated in any order of their states."""
    return bool(np.bincount(labels).max() <= _SMALL_COMPONENT)


def _elimination_work(matrix: sparse.csr_array, labels: Indices) -> float:
    """A bound on the multiplications, from each component's band as it is numbered."""
    sizes = np.bincount(labels)
    position = np.empty(len(labels), np.intp)
    position[np.argsort(labels, kind="stable")] = np.arange(len(labels))
    rows = row_states(matrix.indptr.astype(np.intp))
    targets = labels[matrix.indices]
    is_inside = labels[rows] == targets
    widths = np.zeros(len(sizes), np.intp)
    offsets = np.abs(position[rows] - position[matrix.indices])
    np.maximum.at(widths, targets[is_inside], offsets[is_inside])
    # A row that leads into a component may fill in all along it.
    entering = np.bincount(targets[~is_inside], minlength=len(sizes))
    return float((1.0 * sizes * widths) @ (widths + entering))


def _has_few_directions(matrix: sparse.csr_array) -> bool:
    """Whether no row has more neighbours than the drift of two variables gives it."""
    return bool(np.diff(matrix.indptr).max() <= 1 + _MOST_PLANAR_DIRECTIONS)


def _in_order(ordered: sparse.csr_array, order: Indices) -> Callable[[tb.Vector], tb.Vector]:
    """The solve with a matrix, given with its rows and columns in an order that needs no fill."""
    factors = superlu(ordered, "NATURAL", is_thin=True)

    def solve(rhs: tb.Vector) -> tb.Vector:
        solution = np.empty(len(order))
        solution[order] = factors.solve(rhs[order])
        return solution

    return solve


def _nearest_to_exits_first(matrix: sparse.csr_array) -> Indices:
    """All states, by their distance from an exit, and last those that lead to none."""
    size = matrix.shape[0]
    is_exit = matrix @ np.ones(size) > _EXIT_SHARE * matrix.diagonal()
    # A search along reversed edges, from an extra vertex that leads to every exit.
    backward = sparse.csr_array(matrix.T)
    columns = np.append(backward.indices, np.flatnonzero(is_exit)).astype(np.int32)
    starts = np.append(backward.indptr, len(columns)).astype(np.int32)
    rooted = sparse.csr_array((np.ones(len(columns)), columns, starts), (size + 1, size + 1))
    reached = breadth_first_order(rooted, size, return_predecessors=False)[1:]
    rank = np.full(size, size)
    rank[reached] = np.arange(len(reached))
    return np.argsort(rank, kind="stable")
