"""Writing a solution to a table, an archive or a picture."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from tensorbell._base.errors import InputError, missing_extra
from tensorbell._config.options import require_other_file
from tensorbell._io.files import FORMAT_VERSION, replacing, require_writable, write_rows
from tensorbell._protocols.solution import Solution

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TABLES = (".csv", ".npz")
PICTURES = (".png", ".svg", ".pdf")
_RESERVED = ("format_version", "record", "lower_bound", "upper_bound")


class Drawable(Protocol):
    def draw(self, figure: Figure, /) -> None: ...


def save(solution: Solution, path: str | Path) -> None:
    """Write the solution's columns to a `.csv` file, or its arrays and record to an `.npz` file."""
    if not isinstance(solution, Solution):
        raise InputError(f"Only a solution can be saved, and a {type(solution).__name__} is none.")
    require_writable(path := Path(path), TABLES)
    require_other_file(path, list(solution.record._parts.values()))
    is_archive = path.suffix.lower() == ".npz"
    columns = solution.arrays() if is_archive else solution.columns()
    if taken := sorted(columns.keys() & (_RESERVED if is_archive else _RESERVED[:1])):
        raise InputError(f"{path} needs the name {taken[0]!r} for itself. Rename it in the model.")
    with replacing(path) as draft:
        if is_archive:
            own = FORMAT_VERSION, as_json(summary(solution)), solution.lower, solution.upper
            arrays: dict[str, Any] = columns | dict(zip(_RESERVED, own, strict=True))
            with draft.open("wb") as archive:
                np.savez(archive, **arrays)
            return
        with draft.open("w", encoding="utf-8", newline="") as file:
            write_rows(file, [[*columns, "format_version"]])
            flat = [column.ravel() for column in columns.values()]
            flat.append(np.full(len(flat[0]), FORMAT_VERSION))
            for start in range(0, len(flat[0]), 10_000):
                block = [column[start : start + 10_000].tolist() for column in flat]
                write_rows(file, zip(*block, strict=True))


def plot(subject: Drawable, path: str | Path) -> None:
    """Draw a solution, diagnosis, convergence table or sweep into a PNG, SVG or PDF file."""
    if not hasattr(subject, "draw"):
        raise InputError(f"A {type(subject).__name__} cannot be drawn. Solve or diagnose it first.")
    figure = new_figure(path := Path(path))
    subject.draw(figure)
    with replacing(path) as draft:
        figure.savefig(draft, dpi=120, format=path.suffix.lower()[1:])


def new_figure(path: Path) -> Figure:
    """An empty figure, if one can be drawn and saved at `path`."""
    require_writable(path, PICTURES)
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise missing_extra("plot", "Drawing") from None
    return Figure(layout="constrained")


def summary(solution: Solution) -> dict[str, object]:
    """All of a solution but its arrays."""
    record = solution.record
    return {
        "status": "solved",
        "iterations": record.iterations,
        "inner_iterations": record.inner_iterations,
        "error_bound": solution.error_bound,
        "seconds": record.seconds,
        "components": record.components,
        "notes": record.notes,
        "configuration": record.configuration,
        "versions": record.versions,
    }


def as_json(report: Mapping[str, object]) -> str:
    """Strict JSON with the format's version, in which infinities are "inf" and "-inf"."""
    return json.dumps(_plain({"format_version": FORMAT_VERSION, **report}), allow_nan=False)


def _plain(value: object) -> object:
    if isinstance(value, np.ndarray | np.generic):
        is_plain = value.dtype.kind != "f" or np.isfinite(value).all()
        return value.tolist() if is_plain else _plain(value.tolist())
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value
