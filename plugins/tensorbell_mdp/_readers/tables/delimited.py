"""CSV files, however a spreadsheet or a program saved them."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import read_text
from tensorbell_mdp._readers.tables.headings import MAX_HEADER_ROW, Headings
from tensorbell_mdp._readers.tables.sheet import SEPARATOR, Sheet

if TYPE_CHECKING:
    from _csv import Reader

_DELIMITERS = ",;\t|"
_MAX_HEADER_LENGTH = 10_000  # well within the csv module's limit on a cell
_BLOCK_CHARACTERS = 1 << 16  # few enough for the processor's cache
_MOST_COLUMNS = 100  # each takes a pass over the block
_KEEP_ALL = "surrogatepass"
_QUOTED_ROWS = 256  # lists that live at once; more would set off the garbage collector


def read_delimited(
    path: Path, encoding: str | None, headings: Headings, notes: list[str]
) -> tuple[Sheet, str]:
    """The rows under the first line that has all the headings, and their delimiter."""
    text = read_text(path, encoding, notes)
    tried = []
    top = islice(re.finditer("^.*", text, re.MULTILINE), MAX_HEADER_ROW)
    for number, line in enumerate(top, 1):
        for delimiter in _DELIMITERS:
            row = next(_reader([line[0][:_MAX_HEADER_LENGTH]], delimiter), [])
            tried.append(row)
            layout = headings.layout(row, f"{path}, line {number}")
            if layout is None:
                continue
            sheet = Sheet(str(path), "line", layout)
            _add_body(sheet, _blocks(text, line.end() + 1), delimiter, number + 1)
            return sheet, delimiter
    raise headings.missing(str(path), tried)


def _blocks(text: str, start: int) -> Iterator[str]:
    """Runs of whole lines from `start` on, each of which ends with a line feed."""
    while start < len(text):
        stop = text.find("\n", start + _BLOCK_CHARACTERS) + 1 or len(text)
        yield text[start:stop].removesuffix("\n") + "\n"
        start = stop


def _add_body(sheet: Sheet, blocks: Iterator[str], delimiter: str, line: int) -> None:
    """Add the rows, of which the first is on `line`, by the fastest way that their quotes allow."""
    for block in blocks:
        unquoted = _unquoted(block, delimiter)
        if unquoted is None:
            _add_quoted(sheet, chain([block], blocks), delimiter, line)
            return
        line = _add_unquoted(sheet, unquoted, delimiter, line)


def _unquoted(block: str, delimiter: str) -> str | None:
    """The block without its quotes, or None if a cell needs them."""
    if '"' not in block:
        return block
    parts = block.split('"')
    quoted = parts[1::2]
    inside = "".join(quoted)
    if delimiter in inside or "\n" in inside:
        return None
    opening_cells = block.startswith('"') + block.count('\n"') + block.count(f'{delimiter}"')
    return "".join(parts) if opening_cells == len(quoted) else None


def _add_unquoted(sheet: Sheet, block: str, delimiter: str, line: int) -> int:
    """Add a block, by columns if all its rows are equally long. Return the next block's line."""
    lines = range(line, line + block.count("\n"))
    columns = _columns(block, delimiter, len(lines))
    if len(columns) >= sheet.width:
        sheet.add_joined_columns(columns, lines)
    else:
        sheet.add_rows([text.split(delimiter) for text in block.split("\n")[:-1]], lines)
    return lines.stop


def _columns(block: str, delimiter: str, height: int) -> list[str]:
    """Each column as one string, with no string made for a cell. Empty if the rows are uneven."""
    data = np.frombuffer(bytearray(block, "utf-8", _KEEP_ALL), np.uint8)
    ends = np.flatnonzero((data == ord(delimiter)) | (data == ord("\n")))
    width, rest = divmod(len(ends), height)
    if rest or width > _MOST_COLUMNS or (data[ends[width - 1 :: width]] != ord("\n")).any():
        return []
    data[ends] = ord(SEPARATOR)
    places = np.tile(np.arange(width, dtype=np.uint8), height)
    places = np.repeat(places, np.diff(ends, prepend=-1))
    columns = (data[places == place][:-1] for place in range(width))
    return [column.tobytes().decode("utf-8", _KEEP_ALL) for column in columns]


def _add_quoted(sheet: Sheet, blocks: Iterable[str], delimiter: str, start: int) -> None:
    texts = chain.from_iterable(re.findall(".*\n", block) for block in blocks)
    reader = _reader(texts, delimiter)
    while True:
        first_line = start + reader.line_num
        try:
            rows = list(islice(reader, _QUOTED_ROWS))
        except csv.Error as error:
            line = start + reader.line_num - 1
            raise tb.InputError(
                f"{sheet.source}, line {line}: {error}. Check the quotes above it."
            ) from None
        if not rows:
            return
        lines = range(first_line, start + reader.line_num)
        if len(lines) == len(rows):
            sheet.add_rows(rows, lines)
        else:
            sheet.add_rows(rows, _first_lines(sheet, rows, first_line, delimiter))


def _first_lines(sheet: Sheet, rows: list[list[str]], line: int, delimiter: str) -> list[int]:
    """The line on which each row begins, where cells have line breaks.

    A quote that is not closed swallows the rows below it, so a cell that holds a row is refused.
    """
    lines = []
    least_delimiters = len(sheet.layout.places) - 1
    for row in rows:
        lines.append(line)
        continuations = [part for cell in row for part in cell.split("\n")[1:]]
        if any(part.count(delimiter) >= least_delimiters for part in continuations):
            raise tb.InputError(
                f"{sheet.source}, line {line}, opens a quote that takes in the rows below it. "
                "Close it, or remove it."
            )
        line += 1 + len(continuations)
    return lines


def _reader(lines: Iterable[str], delimiter: str) -> Reader:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=delimiter != "\t")
