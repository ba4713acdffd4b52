"""Matrix Market files."""

from __future__ import annotations

import io
from pathlib import Path

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import Lines, read_text, require_cubical, require_memory
from tensorbell_tensors._readers.limits import BYTES_PER_ROW

_BYTES_PER_ENTRY = 48.0


def read_matrix_market(path: Path, size: int | None = None) -> object:
    """A Matrix Market file, by SciPy's reader."""
    from scipy.io import mminfo, mmread

    text = read_text(path)
    plain_text = text.replace("−", "-").replace("\xa0", " ").strip()
    data = f"{plain_text}\n".encode()
    try:
        rows, columns, count, layout, kind, _ = mminfo(io.BytesIO(data))
        require_cubical((rows, columns))
        if kind == "complex":
            raise tb.InputError("Its entries are complex. They must be real.")
        what = f"A matrix of {rows:,} rows and {count:,} entries"
        require_memory(BYTES_PER_ROW * rows + _BYTES_PER_ENTRY * count, what, "Check the header.")
    except (ValueError, OverflowError) as error:
        raise tb.InputError(f"{path}: {error}") from None
    _check_entries(Lines.read(path, text), layout, kind)
    try:
        return mmread(io.BytesIO(data), spmatrix=False)
    except (ValueError, OverflowError) as error:
        raise tb.InputError(f"{path}: {error}") from None


def _check_entries(lines: Lines, layout: str, kind: str) -> None:
    """Refuse what SciPy would misread: it takes "1,5" for 1, and ignores the rest of a line."""
    sizes_line = next((k for k, text in enumerate(lines.texts) if text[0] != "%"), len(lines.texts))
    entries = lines.after(sizes_line + 1)
    if layout == "array":
        index_columns = 0
        width = 1
    else:
        index_columns = 2
        width = 2 if kind == "pattern" else 3
    table = entries.table(width, f"{width} numbers")
    entries.require(np.isfinite(table), "The value must be finite.")
    if "integer" in kind:
        entries.indices(np.abs(table))  # the values must be integers too, but may be negative
    else:
        entries.indices(table[:, :index_columns])
