"""LAPACK's tridiagonal and band solvers."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from attrs import frozen
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.csgraph import reverse_cuthill_mckee

import tensorbell as tb
from tensorbell.toolkit import (
    Cost,
    Indices,
    as_csr,
    overlap,
    require_memory,
    stored_entries,
)
from tensorbell_solvers._linear.lu import TINY
from tensorbell_solvers._linear.singular import SINGULAR
from tensorbell_solvers._linear.structure import spread

_NOT_WORTH_RENUMBERING = 2  # a half-band
_SAMPLED_ROWS = 10_000
_BYTES_PER_WIDTH = 48.0  # in each row: the bands, and LAPACK's copy with its room for pivoting


@frozen
class Banded(tb.Options):
    """Elimination within a band: one state variable, regimes, queues."""

    max_width: int | None = tb.option(None, "Give up on a wider half-band.", least=0)
    reorder: bool = tb.option(True, "Renumber the states of a sparse matrix to narrow its band.")

    def bids(self, matrix: tb.Matrix) -> Iterator[tuple[float, tb.LinearSolver]]:
        """Offer `auto` a priority for a stencil or a sparse matrix, as numbered and then reordered.

        Parameters
        ----------
        matrix : Matrix
            The matrix to solve with.
        """
        if not isinstance(matrix, tb.Stencil | sparse.csr_array):
            return
        yield 10, _NARROW
        if matrix.shape[0] <= TINY:  # a wider band is factored sooner as a dense matrix
            return
        yield 10, _AS_NUMBERED
        if isinstance(matrix, sparse.csr_array):
            yield 18, _RENUMBERED
        elif _is_ring(matrix):
            yield 18, _RENUMBERED_RING

    def cost(self, matrix: tb.Matrix, is_thorough: bool) -> Cost | None:
        """Estimate the elimination for `auto`. None where nothing else could be much faster.

        Parameters
        ----------
        matrix : Matrix
            The matrix to solve with.
        is_thorough : bool
            Whether the estimate may search the matrix's graph.
        """
        size = matrix.shape[0]
        if self is _NARROW or self is _RENUMBERED_RING:
            return None
        width = 0.0
        if isinstance(matrix, tb.Stencil):
            width = max(map(abs, matrix.offsets), default=0)
        elif self.reorder and is_thorough:
            width = _BAND_PER_SPREAD * spread(as_csr(matrix), _WIDEST_RENUMBERED / _BAND_PER_SPREAD)
        elif not self.reorder:
            width = _width_at_row_ends(as_csr(matrix))
        if self.max_width is not None and width > self.max_width:
            return Cost(math.inf, 0)
        assembly = 0  # for each entry
        if not isinstance(matrix, tb.Stencil):
            assembly = 60 if self.reorder else 25
        elimination = size * (100 + 18 * width + 0.2 * width**2)
        return Cost(1e5 + assembly * stored_entries(matrix) + elimination, size * (30 + 2 * width))

    def factor(self, matrix: tb.Matrix, previous: tb.Factor | None) -> tb.Factor:
        """Factor the band.

        Parameters
        ----------
        matrix : Matrix
            The matrix to solve with.
        previous : Factor or None
            What this solver returned for the matrix before, if any.
        """
        if isinstance(matrix, tb.Stencil):
            if self.reorder and _is_ring(matrix):
                return self._factor_ring(matrix)
            return self._factor_stencil(matrix)
        return self._factor_sparse(as_csr(matrix), previous)

    def _factor_sparse(self, matrix: sparse.csr_array, previous: tb.Factor | None) -> tb.Factor:
        size = matrix.shape[0]
        if not self.reorder:  # this often shows that the band is too wide
            self._require_narrow(_width_at_row_ends(matrix))
        rows = np.repeat(np.arange(size), np.diff(matrix.indptr))
        offsets = matrix.indices - rows
        width = int(np.abs(offsets).max(initial=0))
        if self.reorder and width > _NOT_WORTH_RENUMBERING:
            position = _narrowing(matrix, rows, previous)
            renumbered = position[matrix.indices] - position[rows]
            new_width = int(np.abs(renumbered).max())
            if new_width < width:
                bands = self._filled(matrix, position[rows], renumbered, new_width)
                return _Renumbered(_factor(bands), position, len(bands) // 2)
        return _factor(self._filled(matrix, rows, offsets, width))

    def _filled(
        self, matrix: sparse.csr_array, rows: Indices, offsets: Indices, width: int
    ) -> tb.Vector:
        """The bands, with the matrix's entries in these rows and at these offsets."""
        size = matrix.shape[0]
        bands = self._allocate(width, size)
        middle = len(bands) // 2
        np.add.at(bands.ravel(), (middle + offsets) * size + rows, matrix.data)
        return bands

    def _factor_stencil(self, matrix: tb.Stencil) -> tb.Factor:
        if matrix.offsets == (-1, 1) and matrix.size > 1 and self.max_width != 0:
            return _ThreePoint(matrix)
        bands = self._allocate(max(map(abs, matrix.offsets), default=0), matrix.size)
        middle = len(bands) // 2
        bands[middle] = matrix.diagonal()
        for offset, weight in zip(matrix.offsets, matrix.weights, strict=True):
            np.negative(weight, out=bands[middle + offset])
        return _factor(bands, matrix.offsets)

    def _factor_ring(self, matrix: tb.Stencil) -> tb.Factor:
        """Numbered from both ends in turn, a ring has a band of about twice its own width."""
        size = matrix.size
        position = 2 * np.arange(size)
        position = np.minimum(position, 2 * size - 1 - position)
        line, rows = np.nonzero(matrix.weights)
        offsets = position[rows + np.take(matrix.offsets, line)] - position[rows]
        bands = self._allocate(int(np.abs(offsets).max(initial=0)), size)
        middle = len(bands) // 2
        bands[middle, position] = matrix.diagonal()
        bands[middle + offsets, position[rows]] = -matrix.weights[line, rows]
        return _Renumbered(_factor(bands), position, middle)

    def _allocate(self, width: int, size: int) -> tb.Vector:
        """Room for `bands[width + k, i]`, the entry (i, i + k)."""
        self._require_narrow(width)
        need = _BYTES_PER_WIDTH * width * size
        require_memory(need, "The band matrix", 'Use linear_solver.name = "auto".')
        return np.zeros((2 * max(width, 1) + 1, size))

    def _require_narrow(self, width: int) -> None:
        if self.max_width is not None and width > self.max_width:
            raise tb.LinearSolveError(
                f"The band is {width:,} wide, over max_width = {self.max_width}. "
                'Use linear_solver.name = "auto".'
            )


_NARROW = Banded(max_width=12, reorder=False)
_AS_NUMBERED = Banded(max_width=64, reorder=False)
_BAND_PER_SPREAD = 0.75  # a walk spreads both ways, but a short one may not fill the band
_WIDEST_RENUMBERED = 24
_RENUMBERED = Banded(max_width=_WIDEST_RENUMBERED)
_RENUMBERED_RING = Banded(max_width=72)
_WIDEST_RING = 18  # renumbering makes its band up to four times as wide


def _is_ring(matrix: tb.Stencil) -> bool:
    """Whether it is a narrow band with entries in its corners, as for one periodic variable."""
    return matrix.width <= _WIDEST_RING < max(map(abs, matrix.offsets), default=0)


def _width_at_row_ends(matrix: sparse.csr_array) -> int:
    """A lower bound on the half-band, from the last entries of a sample of the rows."""
    if not matrix.nnz:
        return 0
    size = matrix.shape[0]
    stride = 1 + size // _SAMPLED_ROWS
    ends = matrix.indices[matrix.indptr[1::stride] - 1]
    return int(np.abs(ends - np.arange(0, size, stride)).max())


def _narrowing(matrix: sparse.csr_array, rows: Indices, previous: tb.Factor | None) -> Indices:
    """Each state's position in a numbering with a narrow band: the last one, if it still serves."""
    if isinstance(previous, _Renumbered):
        position = previous.position
        if np.abs(position[matrix.indices] - position[rows]).max() <= 2 * previous.width:
            return position
    position = np.empty(matrix.shape[0], np.intp)
    position[reverse_cuthill_mckee(abs(matrix.copy()))] = np.arange(len(position))
    return position


def _factor(bands: tb.Vector, offsets: tuple[int, ...] = ()) -> tb.Factor:
    """`offsets`, if given, are the only ones with entries. Most of a grid's band is empty."""
    width = len(bands) // 2
    size = bands.shape[1]
    if width == 1 and size > 1:
        return _Tridiagonal(bands)
    # The transpose is dominant by columns, so LAPACK exchanges no rows, which would widen the band.
    packed = np.zeros((3 * width + 1, size), order="F")
    packed[2 * width] = bands[width]
    for offset in offsets or (*range(-width, 0), *range(1, width + 1)):
        rows, _ = overlap(offset)
        packed[2 * width + offset, rows] = bands[width + offset, rows]
    factors, pivots, info = lapack.dgbtrf(packed, width, width, overwrite_ab=True)
    if info:
        raise tb.LinearSolveError(SINGULAR)
    return _Band(factors, pivots, width)


@frozen(eq=False)
class _ThreePoint:
    """LAPACK overwrites its diagonals, so each solve forms them anew in place of copying them."""

    matrix: tb.Stencil

    def solve(self, rhs: tb.Vector, rtol: float) -> tb.Vector:
        bands = -self.matrix.weights
        diagonal = self.matrix.slack - bands[0]
        diagonal -= bands[1]
        return _dgtsv(bands[0, 1:], diagonal, bands[1, :-1], rhs, overwrite=True)


@frozen(eq=False)
class _Tridiagonal:
    bands: tb.Vector

    def solve(self, rhs: tb.Vector, rtol: float) -> tb.Vector:
        below, diagonal, above = self.bands
        return _dgtsv(below[1:], diagonal, above[:-1], rhs, overwrite=False)


def _dgtsv(
    below: tb.Vector, diagonal: tb.Vector, above: tb.Vector, rhs: tb.Vector, *, overwrite: bool
) -> tb.Vector:
    *_, solution, info = lapack.dgtsv(below, diagonal, above, rhs, overwrite, overwrite, overwrite)
    if info:
        raise tb.LinearSolveError(SINGULAR)
    return np.asarray(solution, np.float64)


@frozen(eq=False)
class _Band:
    factors: tb.Vector
    pivots: np.typing.NDArray[np.int32]
    width: int

    def solve(self, rhs: tb.Vector, rtol: float) -> tb.Vector:
        width = self.width
        solution, _ = lapack.dgbtrs(self.factors, width, width, rhs, self.pivots, trans=1)
        return np.asarray(solution, np.float64)


@frozen(eq=False)
class _Renumbered:
    factor: tb.Factor
    position: Indices
    width: int

    def solve(self, rhs: tb.Vector, rtol: float) -> tb.Vector:
        renumbered = np.empty_like(rhs)
        renumbered[self.position] = rhs
        return self.factor.solve(renumbered, rtol)[self.position]
