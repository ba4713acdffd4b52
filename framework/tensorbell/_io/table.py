"""Tensorbell's CSV files: writing one, and reading it after a spreadsheet may have saved it."""

from __future__ import annotations

import csv
import io
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TextIO

import numpy as np
from attrs import frozen
from numpy.typing import NDArray

from tensorbell._base.arrays import Vector
from tensorbell._base.errors import InputError, shortened
from tensorbell._io.files import FORMAT_VERSION, read_text, replacing, require_free_names

VERSION = "format_version"
"""The heading by which the table is recognised."""

_DELIMITERS = ",;\t|"
_HEADING = re.compile(r"format[ _-]?version", re.IGNORECASE)
_LIKE_A_NUMBER = re.compile(r"[-+−]?([.,]?\d|inf$|nan$)", re.IGNORECASE)
_MAX_HEADER_LINE = 50  # the headings may stand below titles, but no lower than this
_CELL_SHOWN = 40  # characters, in a message
_ROWS_AT_A_TIME = 10_000  # as Python objects, all the rows at once would take far more memory


@frozen
class Table:
    """The `cells` under each heading, and the line of the file on which each row ends."""

    path: Path
    cells: dict[str, Sequence[str]]
    lines: list[int]

    @classmethod
    def read(cls, path: Path, notes: list[str]) -> Table:
        """The table below the first line with the heading `format_version`."""
        text = read_text(path, notes=notes)
        header = find_header(text)
        if header is None:
            raise InputError(
                f"{path} has no column {VERSION}, so it is not a saved solution. Give a file from "
                "`tensorbell solve --out` or `tensorbell.save`, with all its columns."
            )
        first, delimiter = header
        (_, headings), *body = rows_of(path, text, first, delimiter)
        headings = [VERSION if _HEADING.fullmatch(name) else name for name in headings]
        width = max(place for place, name in enumerate(headings) if name) + 1
        # The version is written last, so what follows it is somebody's remarks.
        is_in_order = "value" in [name.lower() for name in headings[: headings.index(VERSION)]]
        needed = headings.index(VERSION) + 1 if is_in_order else width
        if needed < width:
            notes.append(f"The columns after {VERSION} in {path} were not read.")
        if not body:
            raise InputError(f"{path} has no rows under its headings. Save the solution again.")
        for line, row in body:
            if len(row) < needed or any(row[width:]):
                raise InputError(
                    f"{path}, line {line}, has {len(row)} cells under {width} headings. The file "
                    "was cut short or edited; save the solution again."
                )
        cells: dict[str, Sequence[str]] = {}
        columns = zip(*(row for _, row in body), strict=False)
        for name, column in zip(headings[:needed], columns, strict=False):
            if name in cells:
                raise InputError(f"{path} has two columns {name}. Remove one.")
            if name:  # one without a heading is empty, or numbers the rows
                cells[name] = column
        return cls(path, cells, [line for line, _ in body])

    def texts(self, name: str) -> list[str]:
        """A column of text, without the apostrophes that kept it from being taken for formulas."""
        return [unicodedata.normalize("NFC", from_cell(cell)) for cell in self.cells[name]]

    def is_text(self, name: str) -> bool:
        """Whether a column is filled, and none of its cells even begins like a number."""
        return all(cell and not _LIKE_A_NUMBER.match(cell) for cell in self.cells[name])

    def numbers(self, name: str, has_decimal_comma: bool = False) -> Vector:
        """A column of numbers. The mark that is not decimal could part thousands, so is refused."""
        numbers = np.empty(len(self.lines))
        foreign_mark = "." if has_decimal_comma else ","
        for row, cell in enumerate(self.cells[name]):
            try:
                if foreign_mark in cell or "_" in cell:
                    raise ValueError(cell)
                numbers[row] = float(cell.replace(",", ".").replace("−", "-"))
            except ValueError:
                example = "1234,5" if has_decimal_comma else "1234.5"
                shown = shortened(cell, _CELL_SHOWN)
                raise InputError(
                    f"{self.path}, line {self.lines[row]}: {name} is {shown!r}. "
                    f"It must be a plain number, such as {example}."
                ) from None
        return numbers

    def has_decimal_comma(self, names: Sequence[str]) -> bool:
        """Whether these columns of numbers have commas, and those cannot part thousands."""
        grouped = re.compile(r"[-+−]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?")
        cells = (cell for name in names for cell in self.cells[name])
        return any("," in cell and not grouped.fullmatch(cell) for cell in cells)


def find_header(text: str) -> tuple[int, str] | None:
    """The number of lines above the headings, and the delimiter; None if there are none."""
    for number, line in enumerate(text.split("\n", _MAX_HEADER_LINE)[:_MAX_HEADER_LINE]):
        for delimiter in _DELIMITERS:
            cells = [cell.strip().strip('"').strip() for cell in line.split(delimiter)]
            if len(cells) > 1 and any(map(_HEADING.fullmatch, cells)):
                return number, delimiter
    return None


def rows_of(path: Path, text: str, skipped: int, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Each row that is not blank, with its line."""
    body = io.StringIO(text.split("\n", skipped)[-1])
    reader = csv.reader(body, delimiter=delimiter, skipinitialspace=delimiter != "\t")
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            if any(cells):
                yield skipped + reader.line_num, cells
    except csv.Error as error:
        line = skipped + reader.line_num
        raise InputError(f"{path}, line {line}: {error}. Check its quotes.") from None


def write_table(path: Path, columns: Mapping[str, NDArray[Any]]) -> None:
    """Write columns of one size, and the format's version beside them, whole or not at all."""
    require_free_names([VERSION], columns, path)
    flat = [column.ravel() for column in columns.values()]
    height = len(flat[0])
    flat.append(np.full(height, FORMAT_VERSION))
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        write_rows(file, [[*columns, VERSION]])
        for start in range(0, height, _ROWS_AT_A_TIME):
            block = [column[start : start + _ROWS_AT_A_TIME].tolist() for column in flat]
            write_rows(file, zip(*block, strict=True))


def write_rows(file: TextIO, rows: Iterable[Iterable[object]]) -> None:
    """Write CSV rows, in which a spreadsheet takes no text for a formula."""
    csv.writer(file, lineterminator="\n").writerows([as_cell(cell) for cell in row] for row in rows)


def as_cell(cell: object) -> object:
    """`cell`, behind an apostrophe if it is text that would start a formula."""
    if isinstance(cell, str) and cell.lstrip("'").startswith(("=", "+", "-", "@", "\t", "\r")):
        try:
            float(cell)
        except ValueError:
            return f"'{cell}"
    return cell


def from_cell(cell: str) -> str:
    """The inverse of `as_cell`."""
    return cell[1:] if as_cell(cell[1:]) == cell else cell
