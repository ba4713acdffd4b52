"""Tensors in text files: FROSTT's `.tns`, and the Tensor Toolbox's sparse and dense layouts."""

from __future__ import annotations

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import Lines, require_cubical, require_memory
from tensorbell_tensors._readers.limits import BYTES_PER_ROW, MAX_COUNT

MAX_ORDER = 64  # NumPy's limit on the number of axes
_BYTES_PER_NUMBER = 8.0
_BYTES_PER_DENSE_ENTRY = 24.0


class _Header(NamedTuple):
    """What a sparse file says before its entries. None stands for what it does not state."""

    line_count: int
    order: int
    size: int | None
    entry_count: int | None


def read_tns(path: Path, size: int | None = None) -> object:
    """FROSTT's layout, with or without a header, and the Tensor Toolbox's two.

    A file without a header has the size of its largest index, or `size` if that is larger.
    """
    lines = Lines.read(path)
    if not lines.texts:
        raise tb.InputError(f"{path} is empty. Each line should have an entry's indices and value.")
    if lines.texts[0].lower().split()[0] == "tensor":
        return _read_dense(lines)
    return _read_sparse(lines, least_size=size or 0)


def _read_sparse(lines: Lines, least_size: int) -> tb.SparseTensor:
    header = _read_header(lines)
    width = header.order + 1
    if header.entry_count is not None:
        what = f"{lines.path}, with {header.entry_count:,} entries,"
        require_memory(_BYTES_PER_NUMBER * header.entry_count * width, what, "Check its header.")
    entries = lines.after(header.line_count)
    table = entries.table(width, f"{header.order} indices and a value")
    indices = entries.indices(table[:, :-1])
    values = table[:, -1].copy()
    entries.require(np.isfinite(values), "The value must be finite.")

    base = int(indices.all())  # indices count from 1, unless there is a 0 among them
    indices -= base
    if header.size is None:
        size = max(int(indices.max()) + 1, least_size)
    else:
        size = header.size
        fault = f"An index is beyond the stated size, {size}, when counted from {base}."
        entries.require(indices < size, fault)
    if header.entry_count is not None:
        entries.require_count(header.entry_count, "entries")
    what = f"{lines.path}, with {size:,} rows,"
    require_memory(BYTES_PER_ROW * size, what, "Check its sizes and indices.")
    return tb.SparseTensor.from_entries(indices.T, values, size)


def _read_header(lines: Lines) -> _Header:
    words = lines.texts[0].lower().split()
    if words[0] == "sptensor":  # then a line each for the order, the sizes and the entry count
        shape = _toolbox_shape(lines)
        entry_count = lines.counts(3, 1, "the number of entries")[0]
        return _Header(4, len(shape), shape[0], entry_count)
    if len(words) <= 2:  # too short for an entry: the order, and perhaps the entry count
        meaning = "a header with the order, or an entry's indices and value"
        order, *rest = lines.counts(0, len(words), meaning)
        shape = _shape(lines, 1, order)
        return _Header(2, order, shape[0], rest[0] if rest else None)
    order = len(words) - 1
    if order > MAX_ORDER:
        raise lines.fault(0, f"The order may be at most {MAX_ORDER}.")
    return _Header(0, order, None, None)


def _read_dense(lines: Lines) -> tb.Vector:
    shape = _toolbox_shape(lines)
    count = math.prod(shape)
    need = _BYTES_PER_DENSE_ENTRY * min(count, MAX_COUNT)
    require_memory(need, f"The dense tensor in {lines.path}", "Store it as sparse.")
    cells = lines.after(3).split(r"\s+")
    values = cells.table(1, "values")[:, 0]
    cells.require(np.isfinite(values), "The value must be finite.")
    cells.require_count(count, "values")
    return values.reshape(shape, order="F")  # the first index runs fastest


def _toolbox_shape(lines: Lines) -> list[int]:
    """The Tensor Toolbox follows its keyword with a line for the order, and one for the sizes."""
    order = lines.counts(1, 1, "the order")[0]
    return _shape(lines, 2, order)


def _shape(lines: Lines, index: int, order: int) -> list[int]:
    """The sizes on line `index`, for the `order` that the line before it states."""
    if not 2 <= order <= MAX_ORDER:
        raise lines.fault(index - 1, f"The order must lie between 2 and {MAX_ORDER}.")
    shape = lines.counts(index, order, f"{order} sizes")
    try:
        require_cubical(shape)
    except tb.InputError as error:
        raise lines.fault(index, str(error)) from None
    return shape
