"""The data frames of pandas, which is never imported: a frame is read through its own methods."""

from typing import Any

import numpy as np

import tensorbell as tb
from tensorbell_mdp._readers.tables.headings import Headings
from tensorbell_mdp._readers.tables.sheet import BLOCK_ROWS, Sheet
from tensorbell_mdp._readers.tables.typed import as_reward_texts, as_text

_SOURCE = "The DataFrame"


def read_frame(frame: Any, headings: Headings) -> Sheet:
    """The frame's columns, and the named levels of its index. Rows count from 0, as in `iloc`."""
    if not (hasattr(frame, "iloc") and hasattr(frame, "columns")):
        raise tb.InputError(
            f"from_dataframe takes a pandas DataFrame, not a {type(frame).__name__}. For a file, "
            "use from_file."
        )
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    if levels:
        frame = frame.reset_index(levels)
    names = list(map(as_text, frame.columns))
    layout = headings.layout(names, f"{_SOURCE}, in its headings")
    if layout is None:
        raise headings.missing(_SOURCE, [names])

    sheet = Sheet(_SOURCE, "row", layout)
    # The first column is read in any case, since a comment would begin there.
    values = {place: _values(frame.iloc[:, place]) for place in {0, *layout.places.values()}}
    for start in range(0, len(frame), BLOCK_ROWS):
        rows = range(len(frame))[start : start + BLOCK_ROWS]
        columns = [[""] * len(rows)] * sheet.width
        for place, column in values.items():
            cells = column[rows.start : rows.stop].tolist()
            is_reward = place == layout.places.get("reward")
            columns[place] = as_reward_texts(cells) if is_reward else list(map(as_text, cells))
        sheet.add_columns(columns, rows)
    return sheet


def _values(series: Any) -> Any:
    """An array of a column's values, with None for a missing one."""
    is_missing = series.isna().to_numpy()
    if series.dtype == np.float32:  # 0.1 is meant, and not the 0.10000000149 that widening gives
        series = series.astype(str).astype(np.float64)
    if not is_missing.any() and series.dtype.kind in "iuf":
        return series.to_numpy()
    return np.where(is_missing, np.array(None), series.to_numpy(object))
