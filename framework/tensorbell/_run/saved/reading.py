"""Opening the files that `save` writes."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import takewhile
from pathlib import Path
from typing import Any

import numpy as np
from attrs import evolve
from numpy.typing import NDArray

from tensorbell._base.errors import InputError
from tensorbell._io.archive import ZIP_MAGIC, read_archive
from tensorbell._io.files import FORMAT_VERSION, reading
from tensorbell._io.table import VERSION, Table
from tensorbell._protocols.bracket import Bracket
from tensorbell._protocols.results.error_estimate import NoEstimate
from tensorbell._protocols.results.solution import Columns, Interpolation
from tensorbell._run.saved.layout import Layout
from tensorbell._run.saved.solution import STEPS, SavedRecord, SavedSolution

_NO_ESTIMATE = NoEstimate("A saved solution has none. Solve the problem again.")
_FROM_TABLE = "A CSV file holds neither bounds nor a record. An .npz file holds both."
_ARCHIVE_ONLY = ("record", "lower_bound", "upper_bound")
_NOT_COLUMNS = ("schedule", "q_values", "q_states", "q_actions")  # though they may fit the table
_INTEGER = re.compile(r"0|-?[1-9]\d{0,17}")
_CHOICE = re.compile(r"choice(_\d+)?")
_OWN_HEADINGS = ("value", "state", "action", "choice", "regime", "stopped")


def read_solution(path: str | Path) -> SavedSolution:
    """Open a solution that `save` or `tensorbell solve --out` wrote.

    It needs neither the problem nor its plugin, and nothing in the file is unpickled or run.

    Parameters
    ----------
    path : str or Path
        An `.npz` file; or a `.csv` file, which holds neither bounds nor a record.

    Returns
    -------
    SavedSolution
        It can be read with `at`, drawn, saved again, and given to `solve` as `start`.

    Raises
    ------
    InputError
        If the file is missing, damaged, not a solution, or in a newer format.

    Examples
    --------
    >>> import tensorbell as tb
    >>> from tensorbell_hjb import Diffusion
    >>> model = Diffusion(domain={"x": (0, 1)}, volatility=1, reward=1, boundary=0)
    >>> tb.save(tb.solve(model), "exit.npz")
    >>> round(tb.read_solution("exit.npz").at(0.5), 6)
    0.25
    """
    path = Path(path)
    with reading(path), path.open("rb") as file:
        is_zipped = file.read(len(ZIP_MAGIC)) == ZIP_MAGIC
    suffix = path.suffix.lower()
    if suffix == ".npz" or (is_zipped and suffix != ".csv"):
        return _from_archive(path)
    return _from_table(path)


@contextmanager
def _blaming(path: Path) -> Iterator[None]:
    """Name the file in whatever is wrong with its contents."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path} cannot be read as a solution. {error}") from None
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError) as error:
        cause = f"{type(error).__name__}: {error}"
        raise InputError(f"{path} is damaged ({cause}). Copy it or save it again.") from None


def _require_version(versions: NDArray[Any]) -> None:
    newest = versions.astype(np.float64).max()
    if newest > FORMAT_VERSION:
        raise InputError(
            f"A newer Tensorbell wrote it, in format {newest:g}; this one reads up to format "
            f"{FORMAT_VERSION}. Upgrade to read it."
        )
    if not np.isin(versions, range(1, FORMAT_VERSION + 1)).all():
        raise InputError(f"Its {VERSION} is damaged. Save the solution again.")


def _solution(columns: Columns, record: SavedRecord) -> tuple[SavedSolution, Layout]:
    """The solution that a table states."""
    layout = Layout.of(columns)
    shaped = {name: layout.shaped(column) for name, column in columns.items()}
    value = shaped["value"].astype(np.float64, casting="same_kind", copy=False)
    if np.isnan(value).any():
        raise InputError("Some of its values are nan. Save the solution again.")
    policy: NDArray[Any] = np.empty((*value.shape, 0), np.intp)
    if not layout.grid:
        numbered = [shaped[name] for name in shaped if name.startswith("choice_")]
        policy = np.stack(numbered, axis=-1) if numbered else policy
        policy = shaped.get("action", shaped.get("choice", policy))
    found = SavedSolution(value, policy, None, record=record, layout=layout, columns=shaped)
    return found, layout


def _from_archive(path: Path) -> SavedSolution:
    arrays = read_archive(path)
    with _blaming(path):
        if VERSION in arrays:  # first, since a newer format may have other arrays
            _require_version(arrays[VERSION])
        for name in (VERSION, "value", *_ARCHIVE_ONLY):
            if name not in arrays:
                raise InputError(
                    f"It has no array {name}. Give a file from `tensorbell solve --out` or "
                    "`tensorbell.save`."
                )
        del arrays[VERSION]
        text, lower, upper = map(arrays.pop, _ARCHIVE_ONLY)
        summary = json.loads(text.item())
        shape = arrays["value"].shape
        for name in takewhile(lambda name: name != "value", arrays):
            if arrays[name].size != arrays["value"].size:
                raise InputError(f"Its {name} does not have the shape of its value. Save it again.")
        others = {name: array for name, array in arrays.items() if _is_other(name, array, shape)}
        columns = {name: array for name, array in arrays.items() if name not in others}
        found, layout = _solution(columns, _record(summary))
        _require_whole_steps(others, shape)

        how = summary.get("interpolation", {})
        interpolation = Interpolation(
            tuple(how.get("periodic", ())), bool(how.get("is_fourth_order"))
        )
        found = evolve(found, others=others, interpolation=interpolation)
        if lower.size != found.value.size or upper.size != found.value.size:
            raise InputError("Its bounds do not have the shape of its value. Save it again.")
        if summary["error_bound"] is None:
            return found
        return _bounded(found, layout.shaped(lower), layout.shaped(upper), summary["error_bound"])


def _is_other(name: str, array: NDArray[Any], shape: tuple[int, ...]) -> bool:
    return array.size != math.prod(shape) or name in _NOT_COLUMNS or name.startswith(STEPS)


def _require_whole_steps(others: Columns, shape: tuple[int, ...]) -> None:
    for name, array in others.items():
        is_field = name.startswith(STEPS) and name != f"{STEPS}time"
        if is_field and array.shape != (len(others[f"{STEPS}time"]), *shape):
            raise InputError(f"Its {name} does not have the shape of its steps. Save it again.")


def _record(summary: dict[str, Any]) -> SavedRecord:
    return SavedRecord(
        iterations=int(summary["iterations"]),
        inner_iterations=int(summary["inner_iterations"]),
        seconds=float(summary["seconds"]),
        notes=tuple(summary["notes"]),
        components=dict(summary["components"]),
        versions=dict(summary["versions"]),
        tables=dict(summary["configuration"]),
        error_estimate=_NO_ESTIMATE,
    )


def _bounded(
    found: SavedSolution, lower: NDArray[Any], upper: NDArray[Any], error_bound: float | str
) -> SavedSolution:
    value = found.value
    is_finite = np.isfinite(value)
    below = np.subtract(value, lower, out=np.zeros_like(value), where=is_finite)
    above = np.subtract(upper, value, out=np.zeros_like(value), where=is_finite)
    bracket = Bracket(below, above)
    return evolve(found, bracket=bracket, bounds=(lower, upper), error_bound=float(error_bound))


def _from_table(path: Path) -> SavedSolution:
    notes = [_FROM_TABLE]
    table = Table.read(path, notes)
    if "value" not in table.cells:  # a spreadsheet may have capitalised the headings
        table = evolve(table, cells={_own(name): cells for name, cells in table.cells.items()})
    versions = table.numbers(VERSION, table.has_decimal_comma([VERSION]))
    with _blaming(path):
        _require_version(versions)
        if "value" not in table.cells:
            raise InputError("It has no column value. Give a file from `tensorbell solve --out`.")
    columns = _typed_columns(table)
    with _blaming(path):
        if next(iter(columns)) == "value":
            raise InputError("No column before value says which state each row is. Restore it.")
        return _solution(columns, SavedRecord(notes=tuple(notes), error_estimate=_NO_ESTIMATE))[0]


def _own(heading: str) -> str:
    return heading.lower() if heading.lower() in _OWN_HEADINGS else heading


def _typed_columns(table: Table) -> Columns:
    """Names as text, whatever they look like; counts as integers; and the rest as floats."""
    names = [name for name in table.cells if name != VERSION]
    keys = names[: names.index("value")]
    has_policy = any(name == "action" or _CHOICE.fullmatch(name) for name in names)
    counts = ["regime", "stopped", "intervention", *filter(_CHOICE.fullmatch, names)]
    labels = [name for name in names if name not in ("value", *counts) and table.is_text(name)]
    if "state" in names and has_policy:
        # Wherever the column stands, it alone says which state a row is.
        names.sort(key=lambda name: (name != "state", name != "value"))
        labels += [name for name in ("state", "action") if name in names]
    if keys == ["x", "y"] and has_policy and all(_has_integers(table, name) for name in keys):
        counts += [*keys, "action"]  # a decision process in product form

    has_comma = table.has_decimal_comma([name for name in names if name not in labels])
    columns: Columns = {}
    for name in names:
        if name in labels:
            columns[name] = _labels(table, name)
            continue
        numbers = table.numbers(name, has_comma)
        is_count = name in counts and np.isfinite(numbers).all() and not (numbers % 1).any()
        columns[name] = numbers.astype(np.intp) if is_count else numbers
    return columns


def _labels(table: Table, name: str) -> NDArray[Any]:
    """States are numbers only if they count from 0, and actions only if all are integers."""
    texts = np.array(table.texts(name))
    if not _has_integers(table, name):
        return texts
    numbers = texts.astype(np.int64)
    is_counted = np.array_equal(np.sort(numbers), np.arange(len(numbers)))
    return numbers if name == "action" or is_counted else texts


def _has_integers(table: Table, name: str) -> bool:
    return all(map(_INTEGER.fullmatch, table.cells[name]))
