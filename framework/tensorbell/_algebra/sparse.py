"""A tensor as a list of entries: the `sparse` operator, and the form that all others share."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
from attrs import evolve, frozen
from numpy.typing import ArrayLike
from scipy import sparse

from tensorbell._algebra.foreign import coordinates, require_cubical
from tensorbell._base.arrays import Indices, Mask, Vector, real_array
from tensorbell._base.errors import InputError, PluginError


@frozen(eq=False, slots=False)
class SparseTensor:
    """The nonzero entries of a tensor, sorted by row. Repeated entries add up.

    Build one with `of` or `from_entries`, which check their input. `height` is the number of
    rows: `size`, unless the rows are those of several choices.
    """

    indices: Indices
    values: Vector
    size: int
    height: int

    @classmethod
    def from_entries(
        cls, indices: ArrayLike, values: ArrayLike, size: int, *, height: int | None = None
    ) -> SparseTensor:
        """From 0-based `indices`, with a row for each axis and a column for each of `values`."""
        where, what = np.asarray(indices), real_array(values, "A tensor's values")
        height = size if height is None else height
        if where.ndim != 2 or len(where) < 2 or what.shape != where.shape[1:]:
            raise InputError(
                f"Indices of shape {where.shape} do not suit values of shape {what.shape}. Give "
                "indices of shape (order, entries), with an order of 2 or more."
            )
        if size < 1 or (where.size and where.dtype.kind not in "iu"):
            raise InputError("A tensor needs a size of 1 or more, and indices that are integers.")
        if where.size and (where.min() < 0 or where[0].max() >= height or where[1:].max() >= size):
            raise InputError(f"An index lies outside a tensor of size {size}. Count from 0.")
        if not np.isfinite(what).all():
            bad = int(np.argmin(np.isfinite(what)))
            raise InputError(
                f"The tensor's entry {tuple(where[:, bad].tolist())} (counted from 0) is "
                f"{what[bad]}. Entries must be finite."
            )
        where = np.ascontiguousarray(where, dtype=np.intp)
        tensor = cls(where, what, int(size), int(height))
        if not what.all():
            tensor = tensor.select(what != 0)
        rows = tensor.indices[0]
        return tensor.select(np.argsort(rows)) if (rows[1:] < rows[:-1]).any() else tensor

    @classmethod
    def of(cls, tensor: object, *, square: bool = True) -> SparseTensor:
        """From a NumPy, SciPy, pydata/sparse or pyttb tensor, or any `TensorOperator`."""
        if hasattr(tensor, "entries") or hasattr(tensor, "jacobian"):
            listed = entries_of(tensor)
            require_cubical((listed.height, *[listed.size] * (listed.order - 1)), square=square)
            return listed
        indices, values, shape = coordinates(tensor)
        require_cubical(shape, square=square)
        return cls.from_entries(indices, values, shape[-1], height=shape[0])

    @classmethod
    def stack(cls, tensors: Sequence[SparseTensor]) -> SparseTensor:
        """The rows of tensors of one order and size, one tensor after another."""
        if len(tensors) == 1:
            return tensors[0]
        heights = np.cumsum([0] + [tensor.height for tensor in tensors])
        indices = np.concatenate([tensor.indices for tensor in tensors], axis=1)
        indices[0] += np.repeat(heights[:-1], [len(tensor.values) for tensor in tensors])
        values = np.concatenate([tensor.values for tensor in tensors])
        return cls(indices, values, tensors[0].size, int(heights[-1]))

    @property
    def order(self) -> int:
        return len(self.indices)

    def apply(self, x: Vector) -> Vector:
        """`A x^(m-1)`."""
        factors = self._times(x, self.indices[1:-1])
        matrix = sparse.csr_array((factors, self.indices[-1], self._starts), self._shape)
        return np.asarray(matrix @ x, dtype=np.float64)

    def jacobian(self, x: Vector) -> sparse.csr_array[np.float64]:
        """The derivative of `apply`. Repeated columns are left unsummed, which saves a sort."""
        slopes = np.empty((len(self.values), self.order - 1))
        for axis in range(1, self.order):
            others = [self.indices[other] for other in range(1, self.order) if other != axis]
            slopes[:, axis - 1] = self._times(x, others)
        columns, starts = self._pattern
        return sparse.csr_array((slopes.ravel(), columns.copy(), starts.copy()), self._shape)

    def entries(self) -> SparseTensor:
        return self

    def take(self, rows: Indices) -> SparseTensor:
        """The tensor whose row i is this one's row `rows[i]`."""
        counts = self._starts[rows + 1] - self._starts[rows]
        taken = self.select(ranges(self._starts[rows], counts))
        taken.indices[0] = np.repeat(np.arange(len(rows)), counts)
        return evolve(taken, height=len(rows))

    def select(self, entries: Mask | Indices) -> SparseTensor:
        """The tensor that has only these entries."""
        kept = np.flatnonzero(entries) if entries.dtype == np.bool_ else entries.astype(np.intp)
        return evolve(self, indices=self.indices.take(kept, axis=1), values=self.values[kept])

    def restrict(self, states: Mask, rows: Mask | None = None) -> SparseTensor:
        """The tensor on `states` and their `rows` alone, renumbered: all other states are 0."""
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
        """The diagonal, and the rest. Row r belongs to `states[r]`, by default to state r."""
        rest = self.select(~self._on_diagonal(states))
        if len(rest.values) and rest.values.min() < 0 < rest.values.max():
            rest = rest.merged()  # only entries of opposite signs can cancel
        return self.diagonal(states), rest

    def diagonal(self, states: Indices | None = None) -> Vector:
        """The diagonal entry of each row, as in `split`."""
        return self.select(self._on_diagonal(states)).row_sums()

    def row_sums(self, values: Vector | None = None) -> Vector:
        """Each row's sum of `values`, one for each entry; by default the tensor's own."""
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


def ranges(starts: Indices, counts: Indices) -> Indices:
    """`arange(start, start + count)` for each pair, joined."""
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
