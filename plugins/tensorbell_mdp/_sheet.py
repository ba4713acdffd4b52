"""The cells of a CSV file, however a spreadsheet saved it."""

from __future__ import annotations

import csv
import io
import re
import unicodedata
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from attrs import frozen

import tensorbell as tb
from tensorbell.toolkit import listing, nearest

if TYPE_CHECKING:
    from _csv import Reader


_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")  # a thousand and more, or three decimals


@frozen
class Sheet:
    """The `cells` under each heading, and the line of each row."""

    path: Path
    delimiter: str
    cells: dict[str, list[str]]
    lines: list[int]

    @classmethod
    def read(cls, path: Path, text: str, headings: Sequence[str]) -> Sheet:
        start, delimiter, header = _find_header(path, text.split("\n", 50)[:50], headings)
        columns = {name: header.index(name) for name in headings}
        least, width = max(columns.values()) + 1, max(k for k, h in enumerate(header) if h) + 1
        body = text.split("\n", start)[start:]
        reader, rows, lines = _reader(io.StringIO("".join(body)), delimiter), [], []
        try:
            for row in filter(_has_data, reader):
                lines.append(start + reader.line_num)
                if len(row) < least or any(cell.strip() for cell in row[width:]):
                    raise tb.InputError(
                        f"{path}, line {lines[-1]}, has {len(row)} cells under {width} headings. "
                        f"Fill every cell, and put quotes round any that holds a {delimiter!r}."
                    )
                rows.append(row)
        except csv.Error as error:
            line = start + reader.line_num
            raise tb.InputError(f"{path}, line {line}: {error}. Check its quotes.") from None
        if not rows:
            raise tb.InputError(f"{path} has no rows under its headings. List the transitions.")
        cells = {name: [row[k].strip() for row in rows] for name, k in columns.items()}
        return cls(path, delimiter, cells, lines)

    def require(self, column: str, holds: np.typing.ArrayLike, remedy: str) -> None:
        if not np.all(holds):
            row = int(np.argmin(holds))
            raise tb.InputError(
                f"{self.path}, line {self.lines[row]}: the {column} is "
                f"{self.cells[column][row][:40]!r}. {remedy}"
            )

    def names(self, column: str) -> list[str]:
        cells = self.cells[column]
        self.require(column, list(map(bool, cells)), "Give a name or a number in every row.")
        return [unicodedata.normalize("NFC", cell) for cell in cells]

    def decimal_mark(self) -> str | None:
        """The point or the comma, as the numbers that can be read in only one way show it."""
        rewards = {cell for cell in set(self.cells["reward"]) if not _GROUPED.fullmatch(cell)}
        marks = set()
        for cell in rewards.union(self.cells["probability"]):
            found = re.findall("[.,]", cell)
            if found and found.count(found[-1]) == 1:
                marks.add(found[-1])
        if len(marks) == 1:
            return str(marks.pop())
        return "." if self.delimiter == "," and not marks else None

    def numbers(self, column: str, mark: str | None) -> tb.Vector:
        cells, is_probability = self.cells[column], column == "probability"
        if mark is None and not is_probability:
            self.require(
                column,
                [not _GROUPED.fullmatch(cell) for cell in cells],
                "That could be thousands or decimals. Write it without a thousands separator, or "
                "with a fourth decimal.",
            )
        read = {cell: _number(cell, mark, is_probability) for cell in set(cells)}
        numbers = [read[cell] for cell in cells]
        remedy = "It must be a number, such as 0.25, 1/4 or 25%."
        self.require(column, [number is not None for number in numbers], remedy)
        return np.array(numbers, np.float64)


def _reader(lines: Iterable[str], delimiter: str) -> Reader:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=delimiter != "\t")


def _has_data(row: list[str]) -> bool:
    is_comment = bool(row) and row[0].startswith("#") and not any(row[1:])
    return any(cell.strip() for cell in row) and not is_comment


def _find_header(
    path: Path, lines: list[str], headings: Sequence[str]
) -> tuple[int, str, list[str]]:
    """The number, delimiter and cells of the first line that has the headings, under any titles."""
    spelled = {name.replace("_", ""): name for name in headings}
    closest: list[str] = []
    for number, line in enumerate(lines, 1):
        for delimiter in ",;\t|":
            cells = next(_reader([line[:10_000]], delimiter), [])
            header = [spelled.get(re.sub(r"[\W_]", "", c.casefold()), c.strip()) for c in cells]
            if not set(headings) <= set(header):
                closest = max(closest, header, key=lambda names: len(set(names) & set(headings)))
            elif twice := next((name for name in headings if header.count(name) > 1), None):
                raise tb.InputError(f"{path}, line {number}, has two columns {twice}. Rename one.")
            else:
                return number, delimiter, header
    missing = next(name for name in headings if name not in closest)
    near = nearest(missing, [name for name in closest if name not in headings])
    hint = f" Rename {near!r} if that is it." if near else ""
    found = f"; it has {listing([name[:30] for name in closest])}" if any(closest) else ""
    raise tb.InputError(
        f"{path} has no column {missing}.{hint} It needs {listing(headings)}{found}."
    )


def _number(cell: str, mark: str | None, is_probability: bool) -> float | None:
    text = cell.replace("−", "-").replace("∞", "inf")
    scale = 100 if text.endswith("%") else 1
    text = text.removesuffix("%").strip()
    if mark is not None and not is_probability:
        group = "[,' \xa0\u202f]" if mark == "." else "[.' \xa0\u202f]"
        if re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}({group}\d{{3}})+([{mark}]\d*)?", text):
            text = re.sub(group, "", text)
    numerator, slash, denominator = text.replace(",", ".").partition("/")
    try:
        number = float(numerator) / (float(denominator) if slash else 1) / scale
    except (ValueError, ZeroDivisionError):
        return None
    return None if "_" in text else number
