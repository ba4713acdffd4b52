"""CSV files, however a spreadsheet or a program saved them."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from pathlib import Path
from typing import TYPE_CHECKING

import tensorbell as tb
from tensorbell.toolkit import read_text
from tensorbell_mdp._readers.tables.headings import MAX_HEADER_ROW, Headings
from tensorbell_mdp._readers.tables.sheet import BLOCK_ROWS, Sheet

if TYPE_CHECKING:
    from _csv import Reader

_DELIMITERS = ",;\t|"
_MAX_HEADER_LENGTH = 10_000  # well within the csv module's limit on a cell
_BLOCK_CHARACTERS = 1 << 16  # few enough for the processor's cache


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
            start = line.end() + 1
            add = _add_quoted if text.find('"', start) >= 0 else _add_unquoted
            add(sheet, _blocks(text, start), delimiter, number)
            return sheet, delimiter
    raise headings.missing(str(path), tried)


def _blocks(text: str, start: int) -> Iterator[str]:
    """Runs of whole lines from `start` on, each of which ends with a line feed."""
    while start < len(text):
        stop = text.find("\n", start + _BLOCK_CHARACTERS) + 1 or len(text)
        yield text[start:stop].removesuffix("\n") + "\n"
        start = stop


def _add_unquoted(sheet: Sheet, blocks: Iterable[str], delimiter: str, last_line: int) -> None:
    """Without quotes, one `split` finds all the cells of a block, and slices find its columns."""
    for block in blocks:
        count = block.count("\n")
        lines = range(last_line + 1, last_line + 1 + count)
        last_line += count
        # Each line feed becomes a cell, by which to see that all the rows are equally long.
        cells = block.replace("\n", f"{delimiter}\n{delimiter}").split(delimiter)
        cells.pop()
        width = cells.index("\n")
        stride = width + 1
        is_regular = len(cells) == count * stride and cells[width::stride].count("\n") == count
        if is_regular and width >= sheet.width:
            sheet.add_columns([cells[place::stride] for place in range(width)], lines)
        else:
            sheet.add_rows([line.split(delimiter) for line in block.split("\n")[:-1]], lines)


def _add_quoted(sheet: Sheet, blocks: Iterable[str], delimiter: str, header_line: int) -> None:
    texts = chain.from_iterable(re.findall(".*\n", block) for block in blocks)
    reader = _reader(texts, delimiter)
    while True:
        first_line = header_line + reader.line_num + 1
        try:
            rows = list(islice(reader, BLOCK_ROWS))
        except csv.Error as error:
            line = header_line + reader.line_num
            raise tb.InputError(
                f"{sheet.source}, line {line}: {error}. Check the quotes above it."
            ) from None
        if not rows:
            return
        lines = range(first_line, header_line + reader.line_num + 1)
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
