"""Writing a solution to a table, an archive or a picture."""

from __future__ import annotations

import io
import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Protocol, TypeVar, overload

import numpy as np
from numpy.typing import ArrayLike

from tensorbell._base.errors import InputError, missing_extra
from tensorbell._io.archive import write_archive
from tensorbell._io.files import FORMAT_VERSION, replacing, require_free_names, require_writable
from tensorbell._io.table import write_table
from tensorbell._protocols.results.distribution import Distribution
from tensorbell._protocols.results.solution import Solution
from tensorbell._run.saved.overlay import Overlay

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Label = TypeVar("Label")

TABLES = (".csv", ".npz")
PICTURES = (".png", ".svg", ".pdf")


class Drawable(Protocol):
    """What `plot` takes."""

    def draw(self, figure: Figure, /) -> None: ...


def save(solution: Solution | Distribution, path: str | Path) -> None:
    """Write a solution to a file, whole or not at all.

    Parameters
    ----------
    solution : Solution or Distribution
        What `solve` returned. Of a distribution, either kind of file gets the columns.
    path : str or Path
        A `.csv` file gets the columns. An `.npz` file gets the arrays, the enclosure as
        `lower_bound` and `upper_bound`, and the record as JSON.

    Raises
    ------
    InputError
        If the file cannot be written, or the problem reads it.

    Examples
    --------
    >>> import numpy as np
    >>> import tensorbell as tb
    >>> from tensorbell_tensors import solve_equation
    >>> tb.save(solve_equation([[2.0]], 6), "answer.npz")
    >>> np.load("answer.npz")["value"]
    array([3.])
    """
    if not isinstance(solution, Solution | Distribution):
        raise InputError(f"Only a solution can be saved, not a {type(solution).__name__}.")
    path = Path(path)
    require_writable(path, TABLES)
    solution.record.require_not_input(path)
    if path.suffix.lower() == ".npz":
        write_archive(path, _arrays_of(solution, path))
    else:
        write_table(path, solution.columns())


def _arrays_of(solution: Solution | Distribution, path: Path) -> Mapping[str, ArrayLike]:
    """What the archive at `path` is to hold."""
    if isinstance(solution, Distribution):
        return solution.columns()
    record = summary(solution) | {"interpolation": solution.interpolation()._asdict()}
    ours: dict[str, ArrayLike] = {
        "record": as_json(record),
        "lower_bound": solution.lower,
        "upper_bound": solution.upper,
    }
    arrays = solution.arrays()
    require_free_names(ours, arrays, path)
    return {**arrays, **ours}


@overload
def plot(subject: Drawable | Mapping[Label, Solution], path: None = None) -> Figure: ...


@overload
def plot(subject: Drawable | Mapping[Label, Solution], path: str | Path) -> None: ...


def plot(
    subject: Drawable | Mapping[Label, Solution], path: str | Path | None = None
) -> Figure | None:
    """Draw a picture, into a file or for a notebook. This needs the `plot` extra.

    Parameters
    ----------
    subject : Solution, Diagnosis, Convergence, Sweep or mapping
        Or any object with a method `draw(figure)`. A mapping from labels to solutions with the
        same variables draws them all in one figure.
    path : str or Path, optional
        A `.png`, `.svg` or `.pdf` file.

    Returns
    -------
    matplotlib.figure.Figure or None
        The figure, if there is no path.

    Raises
    ------
    InputError
        If the subject cannot be drawn, or the file cannot be written.
    """
    drawable = Overlay(subject) if isinstance(subject, Mapping) else subject
    if not hasattr(drawable, "draw"):
        raise InputError(
            f"A {type(subject).__name__} cannot be drawn. Solve or diagnose it first, and give "
            "several solutions as a mapping from their labels."
        )
    figure = new_figure(None if path is None else Path(path))
    drawable.draw(figure)
    if path is None:
        return figure
    # Matplotlib does not survive a write that fails in the middle of a PDF.
    picture = io.BytesIO()
    figure.savefig(picture, dpi=120, format=Path(path).suffix.lower()[1:])
    with replacing(Path(path)) as draft:
        draft.write_bytes(picture.getvalue())
    return None


def new_figure(path: Path | None) -> Figure:
    """An empty figure, if one can be drawn, and saved at `path` if there is one."""
    if path is not None:
        require_writable(path, PICTURES)
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise missing_extra("plot", "Drawing") from None
    if path is not None:
        return Figure(layout="constrained")
    from tensorbell._run.notebook import ShownFigure

    return ShownFigure(layout="constrained")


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
