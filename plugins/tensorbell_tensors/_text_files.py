"""Tensors and vectors in text files."""

from __future__ import annotations

import io
import math
import re
from pathlib import Path

import numpy as np
from attrs import evolve

import tensorbell as tb
from tensorbell.toolkit import read_text, require_cubical, require_memory
from tensorbell_tensors._binary_files import read_npy
from tensorbell_tensors._lines import Lines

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
        header = lines.counts(
            0, len(first), "a header with the order, or an entry's indices and value"
        )
        shape, count, entries = _shape(lines, 1, header[0]), [*header, None][1], lines.after(2)
    order = len(first) - 1 if shape is None else len(shape)
    if order > MAX_ORDER:
        raise lines.fault(0, f"The order may be at most {MAX_ORDER}.")
    if count is not None:
        require_memory(
            8.0 * count * (order + 1), f"{path}, with {count:,} entries,", "Check its header."
        )
    table = entries.table(order + 1, f"{order} indices and a value")
    indices, values = entries.indices(table[:, :-1]), table[:, -1].copy()
    entries.require(np.isfinite(values), "The value must be finite.")
    base = int(indices.all())  # a 0 among the indices means that they count from 0
    if shape is None:
        size = max(int(indices.max()) + 1 - base, size or 0)
    else:
        size = shape[0]
        entries.require(
            indices - base < size,
            f"An index is beyond the stated size, {size}, when counted from {base}.",
        )
    if count is not None and count != len(values):
        raise entries.fault(
            count, f"The header promises {count:,} entries, but there are {len(values):,}."
        )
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
    values = _one_per_line(body, r"\s+")
    numbers = values.table(1, "values")[:, 0]
    values.require(np.isfinite(numbers), "The value must be finite.")
    if len(numbers) != count:
        raise values.fault(
            count, f"The header promises {count:,} values, but there are {len(numbers):,}."
        )
    return numbers.reshape(shape, order="F")  # the first index runs fastest


def _one_per_line(lines: Lines, separator: str) -> Lines:
    cells = [
        (cell, n)
        for text, n in zip(lines.texts, lines.numbers, strict=True)
        for cell in re.split(separator, text)
        if cell
    ]
    return evolve(lines, texts=[cell for cell, _ in cells], numbers=[n for _, n in cells])


def read_matrix_market(path: Path, size: int | None = None) -> object:
    """A Matrix Market file, by SciPy's reader."""
    from scipy.io import mminfo, mmread

    text = read_text(path).replace("−", "-").replace("\xa0", " ").strip() + "\n"
    # SciPy reads "1,5" as 1 and passes over what follows a line's last number.
    body = Lines.read(path)
    body = body.after(
        next((k for k, line in enumerate(body.texts) if line[0] != "%"), len(body.texts)) + 1
    )
    try:
        rows, columns, count, layout, kind, _ = mminfo(io.BytesIO(text.encode()))
        require_cubical((rows, columns))
        if kind == "complex":
            raise tb.InputError("Its entries are complex. They must be real.")
        require_memory(
            160.0 * rows + 48.0 * count,
            f"A matrix of {rows:,} rows and {count:,} entries",
            "Check the header.",
        )
    except (ValueError, OverflowError) as error:
        raise tb.InputError(f"{path}: {error}") from None
    width = 1 if layout == "array" else 2 if kind == "pattern" else 3
    table = body.table(width, f"{width} numbers")
    body.require(np.isfinite(table), "The value must be finite.")
    body.indices(np.abs(table) if "integer" in kind else table[:, : 2 * (layout != "array")])
    try:
        return mmread(io.BytesIO(text.encode()))
    except (ValueError, OverflowError) as error:
        raise tb.InputError(f"{path}: {error}") from None


def read_vector(path: Path, size: int | None = None) -> tb.Vector:
    """A `.npy` file, or text with the numbers in one column or one row, under a heading or not."""
    if path.suffix.lower() == ".npy":
        vector = np.squeeze(read_npy(path))
    else:
        lines = Lines.read(path)
        lines = _one_per_line(
            evolve(lines, texts=[re.sub(r"^[\s,;]+$|[\s,;]+$", "", t) for t in lines.texts]), r"\n"
        )
        while lines.texts and not re.match(
            r"[\"'\s,;]*[-+]?([\d.]|inf|nan)", lines.texts[0], re.IGNORECASE
        ):
            lines = lines.after(1)
        grouped = [re.fullmatch(r'"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"', t) for t in lines.texts]
        lines.require(
            np.array([not g for g in grouped], np.bool_),
            "That could be thousands or decimals. Write it with no comma.",
        )
        # A comma is a decimal sign between semicolons or in quotes, and else parts numbers.
        texts = [
            re.sub(r"(?<=\d),(?=\d)", ".", t) if ";" in t or re.fullmatch(r'"[^"]*"', t) else t
            for t in lines.texts
        ]
        cells = _one_per_line(evolve(lines, texts=texts), r"[\s,;\"']+")
        if 1 < len(lines.texts) < len(cells.texts):
            crowded = lines.numbers.index(cells.numbers[int(np.argmin(np.diff(cells.numbers)))])
            raise lines.fault(
                crowded,
                "This could be two columns or a decimal comma. Write one number on each line, with "
                "a decimal point.",
            )
        vector = cells.table(1, "a number")[:, 0]
        cells.require(np.isfinite(vector), "The value must be finite.")
    if vector.ndim > 1 or (size is not None and vector.size != size):
        raise tb.InputError(
            f"{path} has {vector.size:,} numbers. It needs one column or row, with one for each of "
            f"the tensor's {size} rows."
        )
    return np.atleast_1d(vector)
