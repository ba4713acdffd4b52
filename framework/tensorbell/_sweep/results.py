"""The CSV file that lets an interrupted sweep go on."""

from __future__ import annotations

import csv
import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TextIO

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


class Results:
    """The rows so far. Each goes to the disk as it arrives."""

    def __init__(
        self, path: Path | None, keys: list[str], at: Sequence[Point], problem: str
    ) -> None:
        self.path, self.keys, self.problem = path, keys, problem
        self.columns = tuple(f"value at {point}" for point in at) or ("value",)
        self.header = [*keys, *self.columns, *_TRAILING]
        self.rows: dict[tuple[object, ...], list[str]] = {}
        self.file: TextIO | None = None
        if path is not None:
            require_writable(path, (".csv",))
            if path.exists() and path.stat().st_size:
                self._resume(path)
            self._rewrite(path)
            self.file = path.open("a", encoding="utf-8", newline="")

    def missing(self, grid: Sequence[Mapping[str, object]]) -> list[Mapping[str, object]]:
        unique = {self._key(settings): settings for settings in grid}
        return [settings for key, settings in unique.items() if key not in self.rows]

    def add(self, row: SweepRow) -> None:
        values = row.values or [None] * len(self.columns)
        reason = " ".join(row.reason.split())
        numbers = row.iterations, row.error_bound, row.seconds
        rest = [*values, row.status, *numbers, reason, self.problem, FORMAT_VERSION]
        cells = self._cells(row.settings) + ["" if cell is None else str(cell) for cell in rest]
        self.rows[self._key(row.settings)] = cells
        if self.file is not None:
            write_rows(self.file, [cells])
            self.file.flush()
            os.fsync(self.file.fileno())

    def finish(self, grid: Sequence[Mapping[str, object]]) -> Sweep:
        """The rows in the grid's order. The file also keeps those of earlier, other grids."""
        self.close()
        self.rows = {key: self.rows[key] for key in map(self._key, grid)} | self.rows
        if self.path is not None:
            self._rewrite(self.path)
        rows = [self._row(settings, self.rows[self._key(settings)]) for settings in grid]
        return Sweep(self.columns, tuple(rows))

    def close(self) -> None:
        if self.file is not None:
            self.file.close()

    def _cells(self, settings: Mapping[str, object]) -> list[str]:
        texts = (v if isinstance(v, str) else json.dumps(v, default=str) for v in settings.values())
        return [" ".join(text.split("\n")) for text in texts]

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
        )

    def _resume(self, path: Path) -> None:
        *lines, last = read_text(path).split("\n")
        foreign = InputError(
            f"{path} holds the results of a different problem, keys or points, or was edited. "
            "It is left as it is: give another output file, or move it away."
        )
        try:
            header, *rows = [
                [_unguarded(cell) for cell in row] for row in csv.reader([*lines, last])
            ]
            # A kill can cut the last line short; that row is solved again.
            if last and rows and not any(rows[-1][len(header) - 1 :]):
                rows.pop()
            for row in filter(any, rows):
                if len(row) != len(header) or row[-2:] != [self.problem, str(FORMAT_VERSION)]:
                    raise foreign
                if header == self.header and self._row({}, row).status != "crashed":
                    self.rows[tuple(map(_comparable, row[: len(self.keys)]))] = row
        except (ValueError, csv.Error):
            raise foreign from None
        if header != self.header:
            raise foreign

    def _rewrite(self, path: Path) -> None:
        with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
            write_rows(file, [self.header, *self.rows.values()])
            file.flush()
            os.fsync(file.fileno())


def _unguarded(cell: str) -> str:
    return cell[1:] if as_cell(cell[1:]) == cell else cell


def _comparable(cell: str) -> object:
    """So that 1 and 1.0 are one setting."""
    try:
        return repr(float(cell))
    except ValueError:
        return cell
