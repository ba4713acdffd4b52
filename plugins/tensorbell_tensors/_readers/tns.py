"""Tensors in `.tns` files."""

from __future__ import annotations

import math
from pathlib import Path

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import Lines, require_cubical, require_memory

MAX_ORDER = 64


def read_tns(path: Path, size: int | None = None) -> object:
    """FROSTT's layout, with or without a header, and the Tensor Toolbox's two.

    A file without a header has the size of its largest index, or `size` if that is larger.
    """
    lines = Lines.read(path)
    if not lines.texts:
        raise tb.InputError(f"{path} is empty. Each line should have an entry's indices and value.")
    first = lines.texts[0].lower().split()
    if first[0] == "tensor":
        return _dense(lines)
    shape, count, entries = None, None, lines
    if first[0] == "sptensor":
        shape = _shape(lines, 2, lines.counts(1, 1, "the order")[0])
        count, entries = lines.counts(3, 1, "the number of entries")[0], lines.after(4)
    elif len(first) <= 2:
        meaning = "a header with the order, or an entry's indices and value"
        header = lines.counts(0, len(first), meaning)
        shape, count, entries = _shape(lines, 1, header[0]), [*header, None][1], lines.after(2)
    order = len(first) - 1 if shape is None else len(shape)
    if order > MAX_ORDER:
        raise lines.fault(0, f"The order may be at most {MAX_ORDER}.")
    if count is not None:
        need = 8.0 * count * (order + 1)
        require_memory(need, f"{path}, with {count:,} entries,", "Check its header.")
    table = entries.table(order + 1, f"{order} indices and a value")
    indices, values = entries.indices(table[:, :-1]), table[:, -1].copy()
    entries.require(np.isfinite(values), "The value must be finite.")
    base = int(indices.all())  # a 0 among the indices means that they count from 0
    if shape is None:
        size = max(int(indices.max()) + 1 - base, size or 0)
    else:
        size = shape[0]
        fault = f"An index is beyond the stated size, {size}, when counted from {base}."
        entries.require(indices - base < size, fault)
    if count is not None:
        entries.require_count(count, "entries")
    require_memory(160.0 * size, f"{path}, with {size:,} rows,", "Check its sizes and indices.")
    return tb.SparseTensor.from_entries(indices.T - base, values, size)


def _shape(lines: Lines, index: int, order: int) -> list[int]:
    if not 2 <= order <= MAX_ORDER:
        raise lines.fault(index - 1, f"The order must lie between 2 and {MAX_ORDER}.")
    shape = lines.counts(index, order, f"{order} sizes")
    try:
        require_cubical(shape)
    except tb.InputError as error:
        raise lines.fault(index, str(error)) from None
    return shape


def _dense(lines: Lines) -> tb.Vector:
    shape = _shape(lines, 2, lines.counts(1, 1, "the order")[0])
    count, body = math.prod(shape), lines.after(3)
    require_memory(
        24.0 * min(count, 10**30), f"The dense tensor in {lines.path}", "Store it as sparse."
    )
    values = body.split(r"\s+")
    numbers = values.table(1, "values")[:, 0]
    values.require(np.isfinite(numbers), "The value must be finite.")
    values.require_count(count, "values")
    return numbers.reshape(shape, order="F")  # the first index runs fastest
