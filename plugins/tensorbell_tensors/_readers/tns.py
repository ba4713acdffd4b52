"""Tensors in text files: FROSTT's `.tns`, the Tensor Toolbox's layouts, and plain tables."""

from __future__ import annotations

import math
import re
from pathlib import Path
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import (
    FORMAT_VERSION,
    Indices,
    Lines,
    read_text,
    require_cubical,
    require_memory,
)
from tensorbell_tensors._readers.cells import is_number_like
from tensorbell_tensors._readers.limits import BYTES_PER_ROW, MAX_COUNT
from tensorbell_tensors._readers.separators import SPREADSHEET_ERROR, with_spaces
from tensorbell_tensors._readers.unfolding import folded, tensor_shape

Counting: TypeAlias = Literal["from 0", "from 1", "not shown"]
"""Where a file's indices start. One that does not show it is read as counting from 1."""

MAX_ORDER = 64  # NumPy's limit on the number of axes
_SUFFIXES = (".tns", ".txt", ".csv", ".tsv", ".dat")
_BYTES_PER_NUMBER = 8.0
_BYTES_PER_DENSE_ENTRY = 24.0
_OUR_HEADER = re.compile(r"\s*#\s*tensorbell format_version (\d{1,9})")
_NAME = re.compile(r"[^\W\d]\w*")
# Names over the columns. The last must say that it is the value, since any could be an index.
_HEADINGS = re.compile(
    rf'("?{_NAME.pattern}"?[\s,;|]+){{2,}}'
    r'"?(values?|vals?|v|weights?|w|entry|data|coef\w*)"?[\s,;]*',
    re.IGNORECASE,
)
_MAX_TITLE_LINES = 20


class _Header(NamedTuple):
    """What a sparse file says before its entries. None stands for what it does not state."""

    line_count: int
    order: int
    size: int | None
    entry_count: int | None


class _Entries(NamedTuple):
    """What a sparse file lists, with the indices counted from 0."""

    indices: Indices
    values: tb.Vector
    size: int
    counting: Counting


def read_tns(path: Path, size: int | None = None) -> object:
    """FROSTT's layout, with or without a header, the Tensor Toolbox's two, or a table.

    A list of entries without a header has the size of its largest index, or `size` if that is
    larger.
    """
    found = _parse(path, size)  # apart, so that the text is freed before the entries are sorted
    if isinstance(found, _Entries):
        return tb.SparseTensor.from_entries(found.indices, found.values, found.size)
    return folded(found)


def counting_of(path: Path, size: int | None = None) -> Counting | None:
    """Read again how a list of entries counts. None for any other tensor file."""
    if not path.name.lower().removesuffix(".gz").endswith(_SUFFIXES):
        return None
    try:
        found = _parse(path, size)
    except tb.InputError:  # it was a plugin's reader that understood the file
        return None
    return found.counting if isinstance(found, _Entries) else None


def _parse(path: Path, size: int | None) -> _Entries | tb.Vector:
    lines, is_ours = _read_lines(path)
    headings, lines = _split_headings(lines)
    if lines.texts:
        lines = with_spaces(lines)
    if not lines.texts:
        raise tb.InputError(f"{path} is empty. Each line should have an entry's indices and value.")
    words = lines.texts[0].lower().split()
    if words[0] == "tensor":
        return _read_dense(lines)
    if headings:
        if len(words) != len(headings):
            raise lines.fault(0, f"Expected a number under each of {', '.join(headings)}.")
        return _read_entries(lines, size, is_ours)
    if is_ours or path.name.lower().removesuffix(".gz").endswith(".tns"):
        return _read_entries(lines, size, is_ours)
    return _read_table_or_entries(lines, size)


def _read_lines(path: Path) -> tuple[Lines, bool]:
    """The lines, and whether `write_tensor` wrote them."""
    text = read_text(path)
    ours = _OUR_HEADER.match(text)
    if ours and int(ours[1]) > FORMAT_VERSION:
        raise tb.InputError(f"{path}: A newer Tensorbell wrote it. Upgrade to read it.")
    _refuse_spreadsheet_errors(path, text)
    return Lines.read(path, text), ours is not None


def _split_headings(lines: Lines) -> tuple[list[str], Lines]:
    """The names of the columns, if there are any, and the lines below them and their titles."""
    for index, text in enumerate(lines.texts[:_MAX_TITLE_LINES]):
        if is_number_like(text.lstrip('"')):
            break
        below = "".join(lines.texts[index + 1 : index + 2])
        if _HEADINGS.fullmatch(text) and not _HEADINGS.fullmatch(below):
            return _NAME.findall(text), lines.after(index + 1)
    has_excel_hint = bool(lines.texts) and lines.texts[0].startswith("sep=")
    return [], lines.after(int(has_excel_hint))


def _refuse_spreadsheet_errors(path: Path, text: str) -> None:
    """A cell such as `#N/A` would pass for a comment, and take its row or column with it."""
    found = SPREADSHEET_ERROR.search(text)
    if not found:
        return
    before = text[text.rfind("\n", 0, found.start()) + 1 : found.start()]
    if "#" not in before:
        line = text.count("\n", 0, found.start()) + 1
        raise tb.InputError(f"{path}, line {line}: Expected a number, but found {found[0]}.")


def _read_table_or_entries(lines: Lines, size: int | None) -> _Entries | tb.Vector:
    """A file that may list entries, or be a square matrix or an unfolded tensor row by row."""
    words = lines.texts[0].split()
    height = len(lines.texts)
    width = len(words)
    if width > 1 and words == [str(column) for column in range(width)] and height > 1:
        raise lines.fault(
            0,
            "This could be numbers, or the headings that pandas writes. Save with header=False, "
            f"or write the last number as {width - 1}.0.",
        )
    could_be_table = tensor_shape((height, width)) is not None and size in (None, height)
    table = lines.plain_table(width) if could_be_table else None
    if table is None:
        return _read_entries(lines, size, is_ours=False)
    lines.require(np.isfinite(table), "The value must be finite.")
    try:
        entries = _read_entries(lines, size, is_ours=False)
    except tb.InputError:
        return table
    if size is not None and entries.size > size:
        return table
    # A diagonal tensor has as few lines as an unfolding has, and nobody means it as one.
    is_diagonal = entries.size == height and (entries.indices == np.arange(height)).all()
    if width > height and is_diagonal:
        return entries
    raise tb.InputError(
        f"{lines.path}, lines {lines.numbers[0]} to {lines.numbers[-1]}, could be a {height} × "
        f"{width} matrix or a list of entries. Name a list .tns; save a matrix as .mtx, .npy or "
        ".mat."
    )


def _read_entries(lines: Lines, given_size: int | None, is_ours: bool) -> _Entries:
    header = _read_header(lines)
    if header.entry_count is not None:
        what = f"{lines.path}, with {header.entry_count:,} entries,"
        need = _BYTES_PER_NUMBER * header.entry_count * (header.order + 1)
        require_memory(need, what, "Check its header.")
    entries = lines.after(header.line_count)
    indices, values = _indices_and_values(entries, header.order)
    if is_ours:
        entries.require(indices.T > 0, "Tensorbell wrote this file, and counts from 1 in it.")

    base = int(indices.all())  # indices count from 1, unless there is a 0 among them
    indices -= base
    reached = int(indices.max(initial=-1)) + 1
    if header.size is None:
        size = max(reached, given_size or 0)
    else:
        size = header.size
        fault = f"An index is beyond the stated size, {size}, when counted from {base}."
        entries.require(size > indices.T, fault)
    if header.entry_count is not None:
        entries.require_count(header.entry_count, "entries")
    what = f"{lines.path}, with {size:,} rows,"
    require_memory(BYTES_PER_ROW * size, what, "Check its sizes and indices.")
    counting: Counting = "not shown"
    if base == 0:
        counting = "from 0"
    elif reached == size or is_ours or not values.size:
        counting = "from 1"
    return _Entries(indices, values, size, counting)


def _indices_and_values(entries: Lines, order: int) -> tuple[Indices, tb.Vector]:
    """Read block by block into the arrays that are kept, so that no whole table is held."""
    count = len(entries.texts)
    indices = np.empty((order, count), np.intp)
    values = np.empty(count)
    start = 0
    for block in entries.blocks():
        table = block.table(order + 1, f"{order} indices and a value")
        stop = start + len(table)
        indices[:, start:stop] = block.indices(table[:, :-1]).T
        values[start:stop] = table[:, -1]
        start = stop
    entries.require(np.isfinite(values), "The value must be finite.")
    return indices, values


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
    cells = lines.after(3)
    if len(cells.texts) != count:  # several values on a line
        cells = cells.split(r"\s+")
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
