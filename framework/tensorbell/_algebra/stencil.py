"""Matrices that are stored as nonnegative weights and row sums, so that neither is rounded away."""

from __future__ import annotations

import functools
from typing import Any, Self

import numpy as np
from attrs import frozen
from scipy import sparse

from tensorbell._algebra.rows import row_states
from tensorbell._algebra.sparse import SparseTensor
from tensorbell._base.arrays import Vector

_MOST_LINKS = 0.75  # the share of a wide stencil's links that its `width` covers


@frozen(eq=False)
class Stencil:
    """The matrix `(L x)[i] = slack[i] x[i] + Σ weights[k, i] (x[i] - x[i + offsets[k]])`.

    On a fine grid an assembled diagonal would round the row sums away, so the two stay apart and
    products are formed from differences. As a `TensorOperator` it has order 2.

    Parameters
    ----------
    offsets : tuple of int
        How far each neighbour's index is from the row's own. None is 0.
    weights : ndarray, shape (len(offsets), n)
        Nonnegative, and 0 where they would point outside the vector.
    slack : ndarray, shape (n,)
        The row sums; for a Markov chain, its killing rates.

    Examples
    --------
    >>> import numpy as np
    >>> import tensorbell as tb
    >>> weights = np.array([[0.0, 1.0, 1.0], [1.0, 1.0, 0.0]])
    >>> laplacian = tb.Stencil((-1, 1), weights, np.array([1.0, 0.0, 1.0]))
    >>> laplacian.tocsr().toarray().tolist()
    [[2.0, -1.0, 0.0], [-1.0, 2.0, -1.0], [0.0, -1.0, 2.0]]
    """

    offsets: tuple[int, ...]
    weights: Vector
    slack: Vector

    @property
    def order(self) -> int:
        """2, the order of a matrix."""
        return 2

    @property
    def size(self) -> int:
        """The number of rows."""
        return len(self.slack)

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and of columns."""
        return len(self.slack), len(self.slack)

    @property
    def width(self) -> int:
        """The farthest offset, but for those in the matrix's corners, which close a ring."""
        distances = [abs(offset) for offset in self.offsets if 2 * abs(offset) <= self.size]
        return max(distances, default=0)

    def apply(self, x: Vector) -> Vector:
        """The product with the vector `x`.

        Parameters
        ----------
        x : ndarray, shape (n,)
            A value for each state.
        """
        result = self.slack * x
        for k, offset in enumerate(self.offsets):
            rows, columns = overlap(offset)
            flow = x[rows] - x[columns]
            flow *= self.weights[k, rows]
            total = result[rows]  # a view: `result[rows] += flow` would copy it back as well
            total += flow
        return result

    def jacobian(self, x: Vector) -> Self:
        """The stencil itself, whatever `x` is.

        Parameters
        ----------
        x : ndarray, shape (n,)
            A value for each state.
        """
        return self

    def entries(self) -> SparseTensor:
        """The nonzero entries."""
        return SparseTensor.of(self.tocsr())

    def diagonal(self) -> Vector:
        """The diagonal entries."""
        return np.asarray(self.slack + self.weights.sum(axis=0), np.float64)

    def tocsr(self) -> sparse.csr_array[np.float64]:
        """The assembled matrix."""
        bands: list[Any] = [self.diagonal()]  # the stubs of SciPy take no list of arrays
        for offset, weight in zip(self.offsets, self.weights, strict=True):
            rows, _ = overlap(offset)
            bands.append(-weight[rows])
        offsets = [0, *self.offsets]
        return sparse.csr_array(sparse.diags_array(bands, offsets=offsets, shape=self.shape))

    def with_row_sums(self, row_sums: Vector) -> Stencil:
        """The stencil with the same weights, and other row sums.

        Parameters
        ----------
        row_sums : ndarray, shape (n,)
            In place of `slack`.
        """
        return Stencil(self.offsets, self.weights, row_sums)


@frozen(eq=False)
class WideStencil:
    """The matrix `(L x)[i] = (band x)[i] + Σ_j links[i, j] (x[i] - x[j])`.

    It is a `Stencil` with further neighbours, which may differ from row to row: those of a strong
    correlation, of a jump or of an impulse. Its row sums are the band's, and so are exact.

    Parameters
    ----------
    band : Stencil
        The row sums, and the weights of any neighbours at fixed offsets.
    links : csr_array, shape (n, n)
        The other weights: nonnegative, and 0 on the diagonal. A row's columns may be unsorted or
        repeated, and zeros may be stored.

    Examples
    --------
    >>> import numpy as np
    >>> import tensorbell as tb
    >>> from scipy import sparse
    >>> band = tb.Stencil((1,), np.array([[1.0, 1.0, 0.0]]), np.array([0.5, 0.0, 0.0]))
    >>> restart = sparse.csr_array(([2.0], ([2], [0])), shape=(3, 3))
    >>> tb.WideStencil(band, restart).tocsr().toarray().tolist()
    [[1.5, -1.0, 0.0], [0.0, 1.0, -1.0], [-2.0, 0.0, 2.0]]
    """

    band: Stencil
    links: sparse.csr_array

    @property
    def order(self) -> int:
        """2, the order of a matrix."""
        return 2

    @property
    def size(self) -> int:
        """The number of rows."""
        return self.band.size

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and of columns."""
        return self.band.shape

    @property
    def slack(self) -> Vector:
        """The row sums; for a Markov chain, its killing rates."""
        return self.band.slack

    @property
    def width(self) -> int:
        """How far apart most rows' neighbours are: on a grid, about the nodes in a cross-section.

        Unlike a band's width it is not a bound, so a few long links do not change it.
        """
        rows = row_states(self.links.indptr.astype(np.intp))
        distances = np.abs(self.links.indices - rows)[self.links.data > 0]
        if not len(distances):
            return self.band.width
        return max(self.band.width, int(np.quantile(distances, _MOST_LINKS)))

    def apply(self, x: Vector) -> Vector:
        """The product with the vector `x`, formed from differences.

        Parameters
        ----------
        x : ndarray, shape (n,)
            A value for each state.
        """
        result = self.band.apply(x)
        result += weighted_differences(self.links, x, x)
        return result

    def __matmul__(self, x: Vector) -> Vector:
        return self.apply(x)

    def jacobian(self, x: Vector) -> Self:
        """The stencil itself, whatever `x` is.

        Parameters
        ----------
        x : ndarray, shape (n,)
            A value for each state.
        """
        return self

    def entries(self) -> SparseTensor:
        """The nonzero entries."""
        return SparseTensor.of(self.tocsr())

    def diagonal(self) -> Vector:
        """The diagonal entries."""
        return self.band.diagonal() + self._link_sums()

    def rates(self) -> tuple[sparse.csr_array, Vector]:
        """All the weights off the diagonal as one matrix, and the row sums."""
        rows, lines = np.nonzero(self.band.weights.T)
        columns = rows + np.array(self.band.offsets, np.intp)[lines]
        starts = np.searchsorted(rows, np.arange(self.size + 1))
        band = sparse.csr_array((self.band.weights[lines, rows], columns, starts), self.shape)
        return _tidy(band + self.links), self.slack

    def tocsr(self) -> sparse.csr_array[np.float64]:
        """The assembled matrix."""
        local = self.band.with_row_sums(self.slack + self._link_sums())
        return _tidy(local.tocsr() - self.links)

    def with_row_sums(self, row_sums: Vector) -> WideStencil:
        """The stencil with the same weights, and other row sums.

        Parameters
        ----------
        row_sums : ndarray, shape (n,)
            In place of `slack`.
        """
        return WideStencil(self.band.with_row_sums(row_sums), self.links)

    def _link_sums(self) -> Vector:
        return np.asarray(self.links @ np.ones(self.size), np.float64)


AnyStencil = Stencil | WideStencil
"""The matrices that keep their row sums apart from their weights."""


def spans_a_grid(matrix: object) -> bool:
    """Whether it is a stencil with more than the two neighbours that a node has on a line.

    Parameters
    ----------
    matrix : object
        A matrix or an operator. Solves with such a stencil may be accurate in norm only.
    """
    if isinstance(matrix, Stencil):
        return len(matrix.offsets) > 2
    return isinstance(matrix, WideStencil)


def weighted_differences(weights: sparse.csr_array, own: Vector, x: Vector) -> Vector:
    """`Σ_j weights[r, j] (own[r] - x[j])` for each row r, with each difference taken first.

    Parameters
    ----------
    weights : csr_array
        With a column for each entry of `x`.
    own : ndarray
        A value for each row.
    x : ndarray
        A value for each column.
    """
    lengths = np.diff(weights.indptr)
    flows = np.repeat(own, lengths).astype(np.float64, copy=False)
    flows -= x.take(weights.indices)
    flows *= weights.data
    totals = np.zeros(len(own))
    is_filled = lengths > 0
    totals[is_filled] = np.add.reduceat(flows, weights.indptr[:-1][is_filled])
    return totals


def _tidy(matrix: Any) -> sparse.csr_array[np.float64]:
    """A new sparse matrix in CSR form, with each row's columns sorted and given once."""
    tidy: sparse.csr_array[np.float64] = sparse.csr_array(matrix)
    tidy.sum_duplicates()
    return tidy


@functools.lru_cache(maxsize=256)
def overlap(offset: int) -> tuple[slice, slice]:
    """Where a band of a matrix lies.

    Parameters
    ----------
    offset : int
        The column less the row. It is not 0.

    Returns
    -------
    rows, columns : slice
        The rows i for which `i + offset` exists, and those columns.
    """
    ahead = slice(abs(offset), None)
    behind = slice(None, -abs(offset))
    if offset > 0:
        return behind, ahead
    return ahead, behind
