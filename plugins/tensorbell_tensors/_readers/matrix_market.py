"""Matrix Market files.

SciPy's reader is not used, since it takes what it can of a faulty number or file and says nothing.
"""

from __future__ import annotations

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import sparse

import tensorbell as tb
from tensorbell.toolkit import Indices, Lines, read_text, require_memory
from tensorbell_tensors._readers.limits import BYTES_PER_ROW
from tensorbell_tensors._readers.unfolding import folded, shape_text

BANNER = re.compile(r"\s*%%?MatrixMarket\b(.*)", re.IGNORECASE)

_BYTES_PER_ENTRY = 48.0
_BANNER_WORDS = (
    ("matrix", "vector"),
    ("coordinate", "array"),
    ("real", "double", "integer", "unsigned-integer", "pattern"),
    ("general", "symmetric", "skew-symmetric", "hermitian"),
)


class _Banner(NamedTuple):
    """The words of the first line."""

    kind: str
    layout: str
    field: str
    symmetry: str


def read_matrix_market(path: Path, size: int | None = None) -> object:
    """A square matrix, or an unfolded tensor."""
    matrix = parse_matrix_market(path, read_text(path))
    try:
        return folded(matrix)
    except tb.InputError as error:
        raise tb.InputError(f"{path}: {error}") from None


def parse_matrix_market(path: Path, text: str) -> sparse.coo_array[np.float64]:
    """The matrix in a file's text, whatever its shape. A vector is one column."""
    banner = _read_banner(path, text)
    lines = Lines.read(path, text.replace("%", "#"))  # which makes comments of the banner too
    shape, count = _read_sizes(lines, banner)
    entries = lines.after(1)
    if banner.layout == "array":
        values = entries.table(1, "one number")[:, 0]
        entries.require_count(count, f"values for a {banner.symmetry} {shape_text(shape)} array")
        rows, columns = _array_positions(shape, banner.symmetry)
    else:
        rows, columns, values = _read_coordinates(entries, banner, shape)
        entries.require_count(count, "entries")
    entries.require(np.isfinite(values), "The value must be finite.")
    if "integer" in banner.field:
        fault = "The first line promises integers. Change that to `real`, or correct the value."
        entries.require(values == np.rint(values), fault)
    if banner.symmetry != "general":
        _require_one_triangle(entries, rows, columns, banner.symmetry)
        sign = 1.0
        if banner.symmetry == "skew-symmetric":
            sign = -1.0
            fault = "A skew-symmetric matrix has a zero diagonal. Write all entries, as `general`."
            entries.require((rows != columns) | (values == 0), fault)
        off = rows != columns
        values = np.r_[values, sign * values[off]]
        rows, columns = np.r_[rows, columns[off]], np.r_[columns, rows[off]]
    return sparse.coo_array((values, (rows, columns)), shape)


def _read_banner(path: Path, text: str) -> _Banner:
    found = BANNER.match(text)
    words = found[1].lower().split()[: len(_BANNER_WORDS)] if found else []
    line = text.count("\n", 0, found.end()) + 1 if found else 1
    where = f"{path}, line {line}"
    if len(words) < len(_BANNER_WORDS):
        raise tb.InputError(
            f"{where}: Expected a banner such as '%%MatrixMarket matrix coordinate real general'."
        )
    banner = _Banner(*words)
    if banner.field == "complex":
        raise tb.InputError(f"{where}: Its entries are complex. They must be real.")
    for word, known in zip(words, _BANNER_WORDS, strict=True):
        if word not in known:
            raise tb.InputError(f"{where}: Expected one of {', '.join(known)}, but found {word!r}.")
    if banner.layout == "array" and banner.field == "pattern":
        raise tb.InputError(f"{where}: An array lists values, so it cannot be a pattern.")
    return banner


def _read_sizes(lines: Lines, banner: _Banner) -> tuple[tuple[int, int], int]:
    """The shape, and the number of lines that must follow."""
    names = ["rows"]
    if banner.kind == "matrix":
        names.append("columns")
    if banner.layout == "coordinate":
        names.append("entries")
    counts = lines.counts(0, len(names), f"the number of {' and of '.join(names)}")
    stated = dict(zip(names, counts, strict=True))
    rows = stated["rows"]
    columns = stated.get("columns", 1)
    if banner.symmetry != "general" and rows != columns:
        raise lines.fault(0, f"A {banner.symmetry} matrix must be square. Call it `general`.")
    if "entries" in stated:
        count = stated["entries"]
    elif banner.symmetry == "general":
        count = rows * columns
    elif banner.symmetry == "skew-symmetric":
        count = rows * (rows - 1) // 2
    else:
        count = rows * (rows + 1) // 2
    what = f"{lines.path}, with {rows:,} rows and {count:,} entries,"
    require_memory(BYTES_PER_ROW * rows + _BYTES_PER_ENTRY * count, what, "Check its header.")
    return (rows, columns), count


def _array_positions(shape: tuple[int, int], symmetry: str) -> tuple[Indices, Indices]:
    """Where an array's values go: down each column, of the lower triangle if that is all."""
    if symmetry == "general":
        columns, rows = np.divmod(np.arange(shape[0] * shape[1]), shape[0])
    else:
        columns, rows = np.triu_indices(shape[0], k=int(symmetry == "skew-symmetric"))
    return rows, columns


def _read_coordinates(
    entries: Lines, banner: _Banner, shape: tuple[int, int]
) -> tuple[Indices, Indices, tb.Vector]:
    """Rows and columns, counted from 0, and values."""
    axes = 2 if banner.kind == "matrix" else 1
    has_values = banner.field != "pattern"
    width = axes + has_values
    table = entries.table(width, f"{width} numbers")
    indices = entries.indices(table[:, :axes])
    indices -= 1
    fault = f"An index lies outside the {shape_text(shape)} matrix. Matrix Market counts from 1."
    entries.require((indices >= 0) & (indices < shape[:axes]), fault)
    rows = indices[:, 0]
    columns = indices[:, 1] if axes == 2 else np.zeros_like(rows)
    values = table[:, -1].copy() if has_values else np.ones(len(table))
    return rows, columns, values


def _require_one_triangle(entries: Lines, rows: Indices, columns: Indices, symmetry: str) -> None:
    """Refuse an entry whose mirror image is listed too, since each would count twice."""
    is_upper = rows < columns
    is_lower = rows > columns
    if not (is_upper.any() and is_lower.any()):
        return
    pair = np.maximum(rows, columns) * (rows.max() + columns.max() + 1) + np.minimum(rows, columns)
    is_mirrored = is_upper & np.isin(pair, pair[is_lower])
    entries.require(
        ~is_mirrored,
        f"Its mirror image is listed too, but a {symmetry} file lists one triangle. Remove the "
        "other, or write `general` in the first line.",
    )
