"""Writing a sweep's rows so that neither a kill nor a full disk loses any."""

from __future__ import annotations

import io
import os
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

from tensorbell._base.errors import InputError
from tensorbell._io.files import reading, replacing
from tensorbell._io.table import write_rows
from tensorbell._sweep.sheet import Cells, Sheet


class ResultsFile:
    """The copy of a sheet on the disk."""

    def __init__(self, path: Path, sheet: Sheet) -> None:
        self.path = path
        self.sheet = sheet
        self._written: tuple[int, ...] | None = None  # the file's state after our last write

    def rewrite(self) -> None:
        """Make the file hold the whole sheet. If it does already, that needs no room."""
        sheet = self.sheet
        data = _encoded([*sheet.titles, sheet.header(), *map(sheet.line, sheet.rows.values())])
        with reading(self.path):
            is_current = self.path.exists() and self.path.read_bytes() == data
        if not is_current:
            with replacing(self.path) as draft, draft.open("wb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
        self._written = self._state()

    def append(self, cells: Cells) -> None:
        """Add one of the sheet's rows, whole or not at all."""
        if self._written is None or self._state() != self._written:
            self.rewrite()  # it was removed, or saved over in some other layout
            return
        size = self.path.stat().st_size
        try:
            with self.path.open("ab") as file:
                file.write(_encoded([self.sheet.line(cells)]))
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            with suppress(OSError):  # a row that is cut short is passed over when it is read
                os.truncate(self.path, size)
            raise InputError(f"Cannot write {self.path}: {error.strerror or error}.") from None
        self._written = self._state()

    def _state(self) -> tuple[int, ...] | None:
        try:
            status = self.path.stat()
        except OSError:
            return None
        return status.st_ino, status.st_size


def _encoded(rows: Iterable[Sequence[str]]) -> bytes:
    text = io.StringIO()
    write_rows(text, rows)
    return text.getvalue().encode(errors="backslashreplace")
