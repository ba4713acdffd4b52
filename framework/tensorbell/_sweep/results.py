"""The CSV file that lets an interrupted sweep go on."""

from __future__ import annotations

import csv
import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TextIO

from tensorbell._base.digits import Enclosure
from tensorbell._base.errors import InputError
from tensorbell._io.files import (
    FORMAT_VERSION,
    as_cell,
    read_text,
    replacing,
    require_writable,
    write_rows,
)
from tensorbell._protocols.solution import Point
from tensorbell._sweep.rows import Sweep, SweepRow

_TRAILING = (
    "status",
    "iterations",
    "error_bound",
    "seconds",
    "reason",
    "problem",
    "format_version",
)
_PROBLEM = -2  # the column of the fingerprint


class Results:
    """The rows so far. Each goes to the disk as it arrives.

    `changed` has a note for each default that has changed since the first release. New rows add
    those keys to the fingerprint, so the note is given only for rows that lack its key.
    """

    def __init__(
        self,
        path: Path | None,
        keys: list[str],
        at: Sequence[Point],
        fingerprint: str,
        changed: Mapping[str, str],
    ) -> None:
        self.path = path
        self.keys = keys
        self.fingerprint = fingerprint
        self.changed = changed
        self.columns = tuple(f"value at {point}" for point in at) or ("value",)
        self.header = [*keys, *self.columns, *_TRAILING]
        self.rows: dict[tuple[object, ...], list[str]] = {}
        self.enclosures: dict[tuple[object, ...], tuple[Enclosure | None, ...]] = {}  # not stored
        self.file: TextIO | None = None
        if path is not None:
            require_writable(path, (".csv",))
            if path.exists() and path.stat().st_size:
                self._resume(path)
            self._rewrite(path)
            self.file = path.open("a", encoding="utf-8", newline="")

    def missing(self, grid: Sequence[Mapping[str, object]]) -> list[Mapping[str, object]]:
        """The distinct combinations that have no row yet."""
        unique = {self._key(settings): settings for settings in grid}
        return [settings for key, settings in unique.items() if key not in self.rows]

    def add(self, row: SweepRow) -> None:
        values = row.values or [None] * len(self.columns)
        trailing = [
            row.status,
            row.iterations,
            row.error_bound,
            row.seconds,
            " ".join(row.reason.split()),
            "+".join([self.fingerprint, *self.changed]),
            FORMAT_VERSION,
        ]
        cells = self._cells(row.settings)
        cells += ["" if cell is None else str(cell) for cell in [*values, *trailing]]
        self.rows[self._key(row.settings)] = cells
        self.enclosures[self._key(row.settings)] = row.enclosures
        if self.file is not None:
            write_rows(self.file, [cells])
            self.file.flush()
            os.fsync(self.file.fileno())

    def finish(self, grid: Sequence[Mapping[str, object]]) -> Sweep:
        """The rows in the grid's order. The file also keeps those of earlier, other grids."""
        self.close()
        in_grid_order = {key: self.rows[key] for key in map(self._key, grid)}
        self.rows = in_grid_order | self.rows
        if self.path is not None:
            self._rewrite(self.path)
        rows = [self._row(settings, self.rows[self._key(settings)]) for settings in grid]
        stored = [cells[_PROBLEM].split("+") for cells in in_grid_order.values()]
        notes = [
            note for key, note in self.changed.items() if any(key not in keys for keys in stored)
        ]
        return Sweep(self.columns, tuple(rows), tuple(notes))

    def close(self) -> None:
        if self.file is not None:
            self.file.close()

    def _cells(self, settings: Mapping[str, object]) -> list[str]:
        return [_setting_cell(value) for value in settings.values()]

    def _key(self, settings: Mapping[str, object]) -> tuple[object, ...]:
        return tuple(map(_comparable, self._cells(settings)))

    def _row(self, settings: Mapping[str, object], cells: list[str]) -> SweepRow:
        *values, status, iterations, bound, seconds, reason, _, _ = cells[len(self.keys) :]
        numbers = tuple(float(value) for value in values if value)
        return SweepRow(
            settings,
            status,
            numbers,
            int(iterations) if iterations else None,
            float(bound) if bound else None,
            float(seconds) if seconds else None,
            reason,
            self.enclosures.get(self._key(settings), ()),
        )

    def _resume(self, path: Path) -> None:
        """Take over the rows of an earlier run, except those whose worker died."""
        text = read_text(path)
        try:
            for row in self._stored_rows(text):
                if self._row({}, row).status != "crashed":
                    settings = row[: len(self.keys)]
                    self.rows[tuple(map(_comparable, settings))] = row
        except (ValueError, csv.Error):
            raise InputError(
                f"{path} holds the results of a different problem, keys or points, or was edited. "
                "It is left as it is: give another output file, or move it away."
            ) from None

    def _stored_rows(self, text: str) -> list[list[str]]:
        """The complete rows of a file. Raises ValueError unless they are this sweep's."""
        lines = text.split("\n")
        header, *rows = [[_unescaped(cell) for cell in row] for row in csv.reader(lines)]
        if header != self.header:
            raise ValueError("other keys or points")
        # A kill can cut the last line short; that row is solved again.
        if lines[-1] and rows and not any(rows[-1][len(header) - 1 :]):
            rows.pop()
        rows = [row for row in rows if any(row)]
        for row in rows:
            if len(row) != len(header) or row[-1] != str(FORMAT_VERSION):
                raise ValueError("another format")
            if row[_PROBLEM].partition("+")[0] != self.fingerprint:
                raise ValueError("another problem")
        return rows

    def _rewrite(self, path: Path) -> None:
        with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
            write_rows(file, [self.header, *self.rows.values()])
            file.flush()
            os.fsync(file.fileno())


def _setting_cell(value: object) -> str:
    text = value if isinstance(value, str) else json.dumps(value, default=str)
    return text.replace("\n", " ")


def _unescaped(cell: str) -> str:
    """The inverse of `as_cell`."""
    return cell[1:] if as_cell(cell[1:]) == cell else cell


def _comparable(cell: str) -> object:
    """So that 1 and 1.0 are one setting."""
    try:
        return repr(float(cell))
    except ValueError:
        return cell
