"""The cells of a CSV file, however a spreadsheet saved it."""

from __future__ import annotations

import csv
import io
import re
import unicodedata
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from attrs import frozen

import tensorbell as tb
from tensorbell.toolkit import listing, nearest

if TYPE_CHECKING:
    from _csv import Reader

_DELIMITERS = ",;\t|"
_MAX_HEADER_LINE = 50  # the headings may stand below titles, but no lower than this
_MAX_HEADER_LENGTH = 10_000  # well within the csv module's limit on a cell
_CELL_SHOWN = 40  # characters, in a message
_HEADING_SHOWN = 30
_AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")  # 1.500: thousands, or three decimals?


class _Header(NamedTuple):
    line: int  # counted from 1
    delimiter: str
    headings: list[str]


@frozen
class Sheet:
    """The `cells` under each heading, and the line of the file that each row is on."""

    path: Path
    delimiter: str
    cells: dict[str, list[str]]
    lines: list[int]

    @classmethod
    def read(
        cls, path: Path, text: str, headings: Sequence[str], optional: Sequence[str] = ()
    ) -> Sheet:
        """The columns with these `headings`, and any `optional` ones, from the file's `text`."""
        header = _find_header(path, text, headings, optional)
        present = [name for name in (*headings, *optional) if name in header.headings]
        columns = {name: header.headings.index(name) for name in present}
        cells_needed = max(columns[name] for name in headings) + 1
        width = max(place for place, name in enumerate(header.headings) if name) + 1
        body = "".join(text.split("\n", header.line)[header.line :])
        reader = _reader(io.StringIO(body), header.delimiter)
        rows = []
        lines = []
        try:
            for row in filter(_has_data, reader):
                line = header.line + reader.line_num
                if len(row) < cells_needed or any(cell.strip() for cell in row[width:]):
                    raise tb.InputError(
                        f"{path}, line {line}, has {len(row)} cells under {width} headings. Fill "
                        f"every cell, and put quotes around any that holds a {header.delimiter!r}."
                    )
                rows.append(row + [""] * (width - len(row)))
                lines.append(line)
        except csv.Error as error:
            line = header.line + reader.line_num
            raise tb.InputError(f"{path}, line {line}: {error}. Check its quotes.") from None
        if not rows:
            raise tb.InputError(f"{path} has no rows under its headings. List the transitions.")
        cells = {name: [row[place].strip() for row in rows] for name, place in columns.items()}
        return cls(path, header.delimiter, cells, lines)

    def require(self, column: str, holds: np.typing.ArrayLike, remedy: str) -> None:
        """Refuse the first row for which `holds` is false, and show its cell in `column`."""
        if not np.all(holds):
            row = int(np.argmin(holds))
            cell = self.cells[column][row][:_CELL_SHOWN]
            raise tb.InputError(
                f"{self.path}, line {self.lines[row]}: the {column} is {cell!r}. {remedy}"
            )

    def names(self, column: str) -> list[str]:
        """A column of names, none of them empty."""
        cells = self.cells[column]
        self.require(column, list(map(bool, cells)), "Give a name or a number in every row.")
        return [unicodedata.normalize("NFC", cell) for cell in cells]

    def decimal_mark(self) -> str | None:
        """The point or the comma, as the unambiguous numbers show it; None if they do not."""
        rewards = {
            cell for cell in set(self.cells.get("reward", ())) if not _AMBIGUOUS.fullmatch(cell)
        }
        marks: set[str] = set()
        for cell in rewards.union(self.cells["probability"]):
            separators = re.findall("[.,]", cell)
            # A decimal mark comes last, and only once.
            if separators and separators.count(separators[-1]) == 1:
                marks.add(separators[-1])
        if len(marks) == 1:
            return marks.pop()
        if not marks and self.delimiter == ",":
            return "."
        return None

    def numbers(self, column: str, mark: str | None) -> tb.Vector:
        """A column of numbers, given the sheet's decimal `mark`."""
        cells = self.cells[column]
        if column == "probability":
            mark = None  # it is never in the thousands, so any separator is a decimal mark
        elif mark is None:
            self.require(
                column,
                [not _AMBIGUOUS.fullmatch(cell) for cell in cells],
                "That could be thousands or decimals. Write it without a thousands separator, or "
                "with a fourth decimal.",
            )
        parsed = {cell: parse_number(cell, mark) for cell in set(cells)}
        numbers = [parsed[cell] for cell in cells]
        remedy = "It must be a number, such as 0.25, 1/4 or 25%."
        self.require(column, [number is not None for number in numbers], remedy)
        return np.array(numbers, np.float64)


def _reader(lines: Iterable[str], delimiter: str) -> Reader:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=delimiter != "\t")


def _has_data(row: list[str]) -> bool:
    is_comment = bool(row) and row[0].startswith("#") and not any(row[1:])
    return any(cell.strip() for cell in row) and not is_comment


def _find_header(
    path: Path, text: str, headings: Sequence[str], optional: Sequence[str]
) -> _Header:
    """The first line that has all the `headings`, whatever their case, spaces and punctuation."""
    by_letters = {_letters(name): name for name in (*headings, *optional)}
    wanted = set(headings)
    closest: list[str] = []
    lines = text.split("\n", _MAX_HEADER_LINE)[:_MAX_HEADER_LINE]
    for number, line in enumerate(lines, 1):
        for delimiter in _DELIMITERS:
            cells = next(_reader([line[:_MAX_HEADER_LENGTH]], delimiter), [])
            found = [by_letters.get(_letters(cell), cell.strip()) for cell in cells]
            if wanted.issubset(found):
                for name in headings:
                    if found.count(name) > 1:
                        raise tb.InputError(
                            f"{path}, line {number}, has two columns {name}. Rename one."
                        )
                return _Header(number, delimiter, found)
            if len(wanted.intersection(found)) > len(wanted.intersection(closest)):
                closest = found
    raise _missing_column(path, headings, closest)


def _letters(heading: str) -> str:
    return re.sub(r"[\W_]", "", heading.casefold())


def _missing_column(path: Path, headings: Sequence[str], found: list[str]) -> tb.InputError:
    missing = next(name for name in headings if name not in found)
    message = f"{path} has no column {missing}."
    similar = nearest(missing, [name for name in found if name not in headings])
    if similar:
        message += f" Rename {similar!r} if that is it."
    message += f" It needs {listing(headings)}"
    if any(found):
        message += f"; it has {listing([name[:_HEADING_SHOWN] for name in found])}"
    return tb.InputError(f"{message}.")


def parse_number(cell: str, mark: str | None) -> float | None:
    """A decimal, a fraction or a percentage; None for anything else.

    Thousands separators are accepted only if the decimal `mark` is known.
    """
    if "_" in cell:  # which Python's float would accept
        return None
    text = cell.replace("−", "-").replace("∞", "inf")
    scale = 100 if text.endswith("%") else 1
    text = text.removesuffix("%").strip()
    if mark is not None:
        thousands = "[,' \xa0\u202f]" if mark == "." else "[.' \xa0\u202f]"
        if re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}({thousands}\d{{3}})+([{mark}]\d*)?", text):
            text = re.sub(thousands, "", text)
    numerator, slash, denominator = text.replace(",", ".").partition("/")
    try:
        number = float(numerator)
        if slash:
            number /= float(denominator)
    except (ValueError, ZeroDivisionError):
        return None
    return number / scale
