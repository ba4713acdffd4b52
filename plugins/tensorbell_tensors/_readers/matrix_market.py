"""Matrix Market files."""

from __future__ import annotations

import io
from pathlib import Path

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import Lines, read_text, require_cubical, require_memory


def read_matrix_market(path: Path, size: int | None = None) -> object:
    """A Matrix Market file, by SciPy's reader."""
    from scipy.io import mminfo, mmread

    text = read_text(path)
    data = (text.replace("−", "-").replace("\xa0", " ").strip() + "\n").encode()
    # SciPy reads "1,5" as 1 and passes over what follows a line's last number.
    body = Lines.read(path, text)
    comments = next((k for k, line in enumerate(body.texts) if line[0] != "%"), len(body.texts))
    body = body.after(comments + 1)
    try:
        rows, columns, count, layout, kind, _ = mminfo(io.BytesIO(data))
        require_cubical((rows, columns))
        if kind == "complex":
            raise tb.InputError("Its entries are complex. They must be real.")
        what = f"A matrix of {rows:,} rows and {count:,} entries"
        require_memory(160.0 * rows + 48.0 * count, what, "Check the header.")
    except (ValueError, OverflowError) as error:
        raise tb.InputError(f"{path}: {error}") from None
    width = 1 if layout == "array" else 2 if kind == "pattern" else 3
    table = body.table(width, f"{width} numbers")
    body.require(np.isfinite(table), "The value must be finite.")
    body.indices(np.abs(table) if "integer" in kind else table[:, : 2 * (layout != "array")])
    try:
        return mmread(io.BytesIO(data), spmatrix=False)
    except (ValueError, OverflowError) as error:
        raise tb.InputError(f"{path}: {error}") from None
