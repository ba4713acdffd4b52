"""The table of a sweep's results, and reading it after a spreadsheet or pandas has saved it."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TypeAlias

from tensorbell._base.errors import InputError, listing, shortened
from tensorbell._base.names import canonical_name
from tensorbell._io.files import FORMAT_VERSION, read_text
from tensorbell._io.table import VERSION, find_header, from_cell, rows_of
from tensorbell._run.tables import COMPONENTS, TABLES
from tensorbell._sweep.cells import Spellings, number_in, with_decimal_point
from tensorbell._sweep.readings import Readings

Column: TypeAlias = str | int
"""The heading of a column of ours, or the place of one that the user added."""

Cells: TypeAlias = dict[Column, str]

_STATUSES = ("solved", "failed", "crashed")
_OUTCOME = ("status", "iterations", "error_bound", "seconds", "reason")
_LAST = ("problem", VERSION)  # a row that has these is whole
_FINGERPRINT = re.compile(r"p[0-9a-f]+(\+.*)?")
_THOUSANDS = re.compile(r"[-+−]?[1-9]\d{0,2}([,.' \xa0\u202f]\d{3})+")
_CELL_SHOWN = 40  # characters, in a message
_LEFT_ALONE = "It is left as it is"


class Sheet:
    """Rows of cells by their settings, in the order in which they are written.

    Attributes
    ----------
    columns : list
        All of them, in their order.
    reported : list of str
        Those that hold the rows' `fields`. They stand between `reason` and `problem`.
    titles : list of list of str
        Whatever the user wrote above the headings.
    """

    def __init__(self, spellings: Mapping[str, Spellings], readings: Readings) -> None:
        self.spellings = spellings
        self.readings = readings
        self.values = readings.value_headings()
        self.required = [*spellings, *self.values, *_OUTCOME, *_LAST]
        self.columns: list[Column] = [*self.required]
        self.reported: list[str] = []
        self.titles: list[list[str]] = []
        self.rows: dict[tuple[str, ...], Cells] = {}
        self._added_headings: dict[Column, str] = {}

    def header(self) -> list[str]:
        """The heading of each column."""
        return [self._added_headings.get(column, str(column)) for column in self.columns]

    def line(self, cells: Cells) -> list[str]:
        """A row's cells in the order of the columns."""
        return [cells.get(column, "") for column in self.columns]

    def report(self, headings: Iterable[str]) -> bool:
        """Make room for some fields, and tell whether that took a new column."""
        new = [heading for heading in headings if heading not in self.reported]
        for column, heading in list(self._added_headings.items()):
            if heading in new:  # it was ours before the user moved it
                self.columns.remove(column)
                del self._added_headings[column]
                for cells in self.rows.values():
                    if column in cells:
                        cells[heading] = cells.pop(column)
        self.reported += new
        place = self.columns.index("problem")
        self.columns[place:place] = new
        return bool(new)

    def put(self, cells: Cells) -> Cells:
        """Add a row, or replace that with the same settings. What the user added to it stays."""
        key = tuple(values.restored(cells[name]) for name, values in self.spellings.items())
        earlier = self.rows.get(key, {})
        added = {column: earlier[column] for column in self._added_headings if earlier.get(column)}
        self.rows[key] = added | {column: cell for column, cell in cells.items() if cell}
        return self.rows[key]

    def read(self, path: Path, notes: list[str]) -> None:
        """Take over the rows of a file, or raise InputError if any part is not understood."""
        text = read_text(path, notes=notes)
        if not text.strip():
            return
        header = find_header(text)
        if header is None:
            raise other_results(path, f"It has no column {VERSION}.")
        skipped, delimiter = header
        above = [line for line in text.split("\n")[:skipped] if not line.startswith("sep=")]
        titles = csv.reader(above, delimiter=delimiter)
        self.titles = [[from_cell(cell) for cell in row] for row in titles if any(row)]
        (_, headings), *body = rows_of(path, text, skipped, delimiter)
        width = max(len(row) for _, row in [(0, headings), *body])
        columns = self._columns_of(path, headings + [""] * (width - len(headings)))
        rows = {line: dict(zip(columns, map(from_cell, row), strict=False)) for line, row in body}
        if body and not text.endswith("\n") and _is_cut_short(rows[body[-1][0]]):
            rows.popitem()
        has_decimal_comma = self._has_decimal_comma(rows.values())
        for line, cells in rows.items():
            self.put(self._understood(cells, has_decimal_comma, f"{path}, line {line}"))

    def _columns_of(self, path: Path, headings: list[str]) -> list[Column]:
        """Adopt the columns of a file, and give them in the file's order."""
        headings = [from_cell(heading) for heading in headings]
        places = [_place_of(name, headings, path) for name in self.required]
        columns: list[Column] = list(range(len(headings)))
        for place, name in zip(places, self.required, strict=True):
            columns[place] = name
        reason, problem, version = places[-3:]
        is_in_order = max(places[:-2]) == reason < problem < version
        for place in range(reason + 1, problem) if is_in_order else range(len(headings)):
            heading = headings[place]
            is_free = place not in places and headings.count(heading) == 1
            if is_free and self.readings.may_be_field(heading):
                columns[place] = heading
                self.reported.append(heading)
        added = [column for column in columns if isinstance(column, int)]
        self._added_headings = {place: headings[place] for place in added}
        # Read as an added column, another key would make its rows look like repeats of one row.
        strangers = [name for name in self._added_headings.values() if _is_of_a_sweep(name)]
        if strangers:
            raise other_results(path, f"It also has the column {listing(strangers)}.")
        in_our_order = [*self.required[: -len(_LAST)], *self.reported, *_LAST, *added]
        self.columns = [*(columns if is_in_order else in_our_order)]
        return columns

    def _has_decimal_comma(self, rows: Iterable[Cells]) -> bool:
        """Whether the numbers have commas that cannot part thousands."""
        names = [*self.values, "error_bound", "seconds"]
        numbers = [cells.get(name, "") for cells in rows for name in names]
        return any("," in cell and "." not in cell for cell in numbers if not _is_grouped(cell))

    def _understood(self, stored: Cells, has_decimal_comma: bool, where: str) -> Cells:
        """A stored row as we would have written it."""

        def fault(name: str, expected: str) -> InputError:
            shown = shortened(stored.get(name, ""), _CELL_SHOWN)
            return InputError(
                f"{where}: {name} is {shown!r}, but must be {expected}. The file was edited. "
                f"{_LEFT_ALONE}: mend or delete that line, or give another output file."
            )

        stored = dict.fromkeys(self.required, "") | stored
        cells = {name: with_decimal_point(cell, has_decimal_comma) for name, cell in stored.items()}
        for key, spellings in self.spellings.items():
            if has_decimal_comma and _has_thousands_points(stored[key]):
                raise fault(key, "written without a point, beside decimal commas")
            restored = spellings.restored(stored[key], has_decimal_comma)
            cells[key] = stored[key] if restored == f"{stored[key]}.0" else restored
        cells["status"] = cells["status"].lower()
        if cells["status"] not in _STATUSES:
            raise fault("status", "solved, failed or crashed")
        cells["problem"] = cells["problem"].lower()
        if not _FINGERPRINT.fullmatch(cells["problem"]):
            raise fault("problem", "a fingerprint")
        if number_in(cells[VERSION]) != FORMAT_VERSION:
            raise fault(VERSION, f"{FORMAT_VERSION} for this release")
        cells[VERSION] = str(FORMAT_VERSION)
        for name in [*self.values, "iterations", "error_bound", "seconds"]:
            is_needed = name in self.values and cells["status"] == "solved"
            has_both_marks = has_decimal_comma and _has_thousands_points(stored[name])
            if has_both_marks or (number_in(cells[name]) is None and (cells[name] or is_needed)):
                raise fault(name, "a plain number")
        if cells["iterations"]:
            if not float(cells["iterations"]).is_integer():
                raise fault("iterations", "a whole number")
            cells["iterations"] = str(int(float(cells["iterations"])))
        return cells


def other_results(path: Path, evidence: str) -> InputError:
    """The error for a file that is not this sweep's."""
    return InputError(
        f"{path} holds the results of a different problem, keys or points, or was edited. "
        f"{evidence} {_LEFT_ALONE}: give another output file, or move it away."
    )


def _place_of(name: str, headings: Sequence[str], path: Path) -> int:
    places = [
        place
        for place, heading in enumerate(headings)
        if canonical_name(heading) == canonical_name(name)
    ]
    if not places and name in (*_OUTCOME, *_LAST):  # in keys and points, the case matters
        folded = [re.sub(r"[ -]", "_", heading.lower()) for heading in headings]
        places = [place for place, heading in enumerate(folded) if heading == name]
    if len(places) != 1:
        count = "more than one" if places else "no"
        raise other_results(path, f"It has {count} column {name}.")
    return places[0]


def _is_of_a_sweep(heading: str) -> bool:
    """Whether a heading is that of a varied key or of a value."""
    return heading in COMPONENTS or heading.startswith(("value at ", *(f"{t}." for t in TABLES)))


def _is_cut_short(cells: Cells) -> bool:
    """Whether a last row, which has no line end, was being written when the machine stopped."""
    has_open_quote = any("\n" in cell for cell in cells.values())  # which swallows further rows
    return not cells.get(VERSION) and not has_open_quote


def _is_grouped(cell: str) -> bool:
    return _THOUSANDS.fullmatch(cell) is not None


def _has_thousands_points(cell: str) -> bool:
    return _is_grouped(cell) and "." in cell
