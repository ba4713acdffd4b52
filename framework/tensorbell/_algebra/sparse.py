"""A tensor as a list of entries: the `sparse` operator, and the form that all others share."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
from attrs import evolve, frozen
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from tensorbell._algebra.foreign import coordinates, require_cubical
from tensorbell._base.arrays import Indices, Mask, Vector, real_array
from tensorbell._base.errors import InputError, PluginError


@frozen(eq=False, slots=False)
class SparseTensor:
    """The nonzero entries of a tensor, sorted by row. Repeated entries add up.

    Build one with `of` or `from_entries`, which check their input.

    Parameters
    ----------
    indices : ndarray of int, shape (order, entries)
        The position of each entry, counted from 0.
    values : ndarray, shape (entries,)
        The entries.
    size : int
        The number of states.
    height : int
        The number of rows: `size`, unless the rows are those of several choices.
    """

    indices: Indices
    values: Vector
    size: int
    height: int

    @classmethod
    def from_entries(
        cls, indices: ArrayLike, values: ArrayLike, size: int, *, height: int | None = None
    ) -> SparseTensor:
        """A tensor from a list of its entries, in any order.

        Parameters
        ----------
        indices : array_like of int, shape (order, entries)
            The position of each entry, counted from 0.
        values : array_like, shape (entries,)
            The entries, which must be finite.
        size : int
            The number of states.
        height : int, optional
            The number of rows, if it is not `size`.
        """
        positions = np.asarray(indices)
        entries = real_array(values, "A tensor's values")
        if height is None:
            height = size
        _check_entries(positions, entries, size, height)
        tensor = cls(np.ascontiguousarray(positions, np.intp), entries, int(size), int(height))
        if not entries.all():
            tensor = tensor.select(entries != 0)
        rows = tensor.indices[0]
        is_sorted = (rows[1:] >= rows[:-1]).all()
        return tensor if is_sorted else tensor.select(np.argsort(rows))

    @classmethod
    def of(cls, tensor: object, *, square: bool = True) -> SparseTensor:
        """A tensor from that of another library.

        Parameters
        ----------
        tensor : object
            A NumPy, SciPy, pydata/sparse or pyttb tensor, or any `TensorOperator`.
        square : bool, optional
            Whether the first axis must be as long as the others.
        """
        if hasattr(tensor, "entries") or hasattr(tensor, "jacobian"):
            listed = entries_of(tensor)
            require_cubical((listed.height, *[listed.size] * (listed.order - 1)), square=square)
            return listed
        indices, values, shape = coordinates(tensor)
        require_cubical(shape, square=square)
        return cls.from_entries(indices, values, shape[-1], height=shape[0])

    @classmethod
    def stack(cls, tensors: Sequence[SparseTensor]) -> SparseTensor:
        """The rows of several tensors, one tensor after another.

        Parameters
        ----------
        tensors : sequence of SparseTensor
            Of one order and size.
        """
        if len(tensors) == 1:
            return tensors[0]
        heights = np.cumsum([0] + [tensor.height for tensor in tensors])
        indices = np.concatenate([tensor.indices for tensor in tensors], axis=1)
        indices[0] += np.repeat(heights[:-1], [len(tensor.values) for tensor in tensors])
        values = np.concatenate([tensor.values for tensor in tensors])
        return cls(indices, values, tensors[0].size, int(heights[-1]))

    @property
    def order(self) -> int:
        """m, the number of axes."""
        return len(self.indices)

    def apply(self, x: Vector) -> Vector:
        """`A x^(m-1)`.

        Parameters
        ----------
        x : ndarray, shape (n,)
            A value for each state.
        """
        factors = self._times(x, self.indices[1:-1])
        matrix = sparse.csr_array((factors, self.indices[-1], self._starts), self._shape)
        return np.asarray(matrix @ x, dtype=np.float64)

    def jacobian(self, x: Vector) -> sparse.csr_array[np.float64]:
        """The derivative of `apply`. Repeated columns are left unsummed, which saves a sort.

        Parameters
        ----------
        x : ndarray, shape (n,)
            A value for each state.
        """
        slopes = np.empty((len(self.values), self.order - 1))
        for axis in range(1, self.order):
            others = [self.indices[other] for other in range(1, self.order) if other != axis]
            slopes[:, axis - 1] = self._times(x, others)
        columns, starts = self._pattern
        return sparse.csr_array((slopes.ravel(), columns.copy(), starts.copy()), self._shape)

    def entries(self) -> SparseTensor:
        """The tensor itself."""
        return self

    def take(self, rows: Indices) -> SparseTensor:
        """The tensor whose row i is this one's row `rows[i]`.

        Parameters
        ----------
        rows : ndarray of int
            The rows to take, in any order.
        """
        counts = self._starts[rows + 1] - self._starts[rows]
        taken = self.select(ranges(self._starts[rows], counts))
        taken.indices[0] = np.repeat(np.arange(len(rows)), counts)
        return evolve(taken, height=len(rows))

    def select(self, entries: Mask | Indices) -> SparseTensor:
        """The tensor that has only some of the entries.

        Parameters
        ----------
        entries : ndarray of bool or of int
            The entries to keep, as a mask or by number.
        """
        kept = np.flatnonzero(entries) if entries.dtype == np.bool_ else entries.astype(np.intp)
        return evolve(self, indices=self.indices.take(kept, axis=1), values=self.values[kept])

    def restrict(self, states: Mask, rows: Mask | None = None) -> SparseTensor:
        """The tensor on `states` and their `rows` alone, renumbered: all other states are 0.

        Parameters
        ----------
        states : ndarray of bool
            The states to keep.
        rows : ndarray of bool, optional
            The rows to keep, if there are several for a state. By default, `states`.
        """
        rows = states if rows is None else rows
        kept = self.select(rows[self.indices[0]] & states[self.indices[1:]].all(axis=0))
        kept.indices[0] = (np.cumsum(rows) - 1)[kept.indices[0]]
        kept.indices[1:] = (np.cumsum(states) - 1)[kept.indices[1:]]
        return evolve(kept, size=int(states.sum()), height=int(rows.sum()))

    def merged(self) -> SparseTensor:
        """The same tensor with repeated entries summed, and those that cancel left out."""
        if not len(self.values):
            return self
        ordered = self.select(np.lexsort(self.indices[::-1]))
        first = np.flatnonzero(np.diff(ordered.indices, prepend=-1).any(axis=0))
        sums = np.add.reduceat(ordered.values, first)
        return evolve(ordered.select(first), values=sums).select(sums != 0)

    def split(self, states: Indices | None = None) -> tuple[Vector, SparseTensor]:
        """The diagonal, and the tensor of all other entries.

        Parameters
        ----------
        states : ndarray of int, optional
            The state that each row belongs to. By default row r belongs to state r.
        """
        rest = self.select(~self._on_diagonal(states))
        if len(rest.values) and rest.values.min() < 0 < rest.values.max():
            rest = rest.merged()  # only entries of opposite signs can cancel
        return self.diagonal(states), rest

    def diagonal(self, states: Indices | None = None) -> Vector:
        """The diagonal entry of each row.

        Parameters
        ----------
        states : ndarray of int, optional
            The state that each row belongs to. By default row r belongs to state r.
        """
        return self.select(self._on_diagonal(states)).row_sums()

    def row_sums(self, values: Vector | None = None) -> Vector:
        """The sum of each row.

        Parameters
        ----------
        values : ndarray, optional
            A number for each entry, to add up in place of the tensor's own.
        """
        weights = self.values if values is None else values
        return np.bincount(self.indices[0], weights, self.height).astype(np.float64, copy=False)

    def representation(self) -> sparse.csr_array[np.float64]:
        """The matrix whose (i, j) is the absolute sum of row i's entries that involve j."""
        columns = np.sort(self.indices[1:], axis=0)
        axis, entry = np.nonzero(np.diff(columns, axis=0, prepend=-1))
        where = (self.indices[0, entry], columns[axis, entry])
        return sparse.csr_array((np.abs(self.values[entry]), where), self._shape)

    def _on_diagonal(self, states: Indices | None) -> Mask:
        own = self.indices[0] if states is None else states[self.indices[0]]
        return np.asarray((self.indices[1:] == own).all(axis=0))

    def _times(self, x: Vector, axes: Indices | list[Indices]) -> Vector:
        product = self.values
        for axis in axes:
            factor = x.take(axis)
            product = np.multiply(factor, product, out=factor)
        return product

    @property
    def _shape(self) -> tuple[int, int]:
        return self.height, self.size

    @cached_property
    def _starts(self) -> Indices:
        return np.searchsorted(self.indices[0], np.arange(self.height + 1))

    @cached_property
    def _pattern(self) -> tuple[Indices, Indices]:
        kind: type[Any] = np.int32 if max(self.indices.size, self.size) < 2**31 else np.intp
        columns = self.indices[1:].T.astype(kind, order="C").ravel()
        return columns, (self._starts * (self.order - 1)).astype(kind)


def _check_entries(indices: NDArray[Any], values: Vector, size: int, height: int) -> None:
    if indices.ndim != 2 or len(indices) < 2 or values.shape != indices.shape[1:]:
        raise InputError(
            f"Indices of shape {indices.shape} do not suit values of shape {values.shape}. Give "
            "indices of shape (order, entries), with an order of 2 or more."
        )
    if size < 1 or (indices.size and indices.dtype.kind not in "iu"):
        raise InputError("A tensor needs a size of 1 or more, and indices that are integers.")
    if not indices.size:
        return
    if indices.min() < 0 or indices[0].max() >= height or indices[1:].max() >= size:
        raise InputError(f"An index lies outside a tensor of size {size}. Count from 0.")
    is_finite = np.isfinite(values)
    if not is_finite.all():
        bad = int(is_finite.argmin())
        raise InputError(
            f"The tensor's entry {tuple(indices[:, bad].tolist())} (counted from 0) is "
            f"{values[bad]}. Entries must be finite."
        )


def ranges(starts: Indices, counts: Indices) -> Indices:
    """`arange(start, start + count)` for each pair, joined.

    Parameters
    ----------
    starts, counts : ndarray of int
        The first number of each range, and its length.
    """
    ends = np.cumsum(counts, dtype=np.intp)
    shifts: Indices = np.repeat(starts - ends + counts, counts)
    return shifts + np.arange(len(shifts))


def entries_of(operator: object) -> SparseTensor:
    """The entries of an operator, for work that cannot be done without them.

    Parameters
    ----------
    operator : MatrixFreeOperator
        Any operator.

    Raises
    ------
    InputError
        If it does not list its entries.
    """
    entries = None
    if hasattr(operator, "entries"):
        with suppress(NotImplementedError):
            entries = operator.entries()
    if isinstance(entries, SparseTensor):
        return entries
    name = type(operator).__name__
    if entries is not None:
        raise PluginError(
            f"{name}.entries returned an object of type {type(entries).__name__}. It must return "
            "a SparseTensor."
        )
    raise InputError(
        f"{name} does not list its entries, which diagnosis, tensor files, homogenize and operator "
        "formats need. Give it a method entries() that returns a SparseTensor. Solving with "
        'operator.name = "auto" needs none.'
    )
