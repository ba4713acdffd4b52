"""The lines of a vector's file as cells, and what a cell can be: a number, a name or a fault."""

from __future__ import annotations

import csv
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import Lines
from tensorbell_tensors._readers.separators import SPREADSHEET_ERROR, THOUSANDS_FAULT

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_FIXED_SPACE_IN_NUMBER = re.compile(r"(?<=\d)[\xa0\u202f](?=\d{3}\b)")
_LIKE_A_NUMBER = re.compile(r"[-+(]?\s*[$€£]?\s*[.,]?\d")
# What stands for a missing value, and numbers typed with a letter for their first digit.
_FAULTY = re.compile(
    r"[-+]?(nan|inf|infinity)|n[./]?a\.?|null|none|missing|true|false|tbd|error|err:\d+|<na>"
    r"|(?-i:[OoIl])([.,]\d+|\d[\d.,]*)|=.*",
    re.IGNORECASE,
)
_LETTER = re.compile(r"[^\W\d_]")
_NUMBERS_THEN_COMMENT = re.compile(r"[-+\d.eE\s,;\"']*#|.*\s#\s")
_RULE = re.compile(r"[-=_*]{3,}")
_QUOTED = re.compile(r'"[^"]*"')
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")  # 1,500: thousands, or three decimals?
# With both marks, the last is the decimal one.
_THOUSANDS_AND_DECIMALS = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}(\1\d{3})*(?!\1)[.,]\d+")


def is_number_like(cell: str) -> bool:
    """Whether a cell is a number, or begins as one does."""
    return bool(_LIKE_A_NUMBER.match(cell))


def is_name(cell: str) -> bool:
    """Whether a cell could be a heading: words, and not a number that is faulty or missing."""
    is_faulty = is_number_like(cell) or _FAULTY.fullmatch(cell) or SPREADSHEET_ERROR.match(cell)
    return not is_faulty and bool(_LETTER.search(cell))


def filled_lines(path: Path, text: str) -> Lines:
    """The lines that have a cell. Unlike `Lines.read`, it takes no `#N/A` for a comment."""
    texts = []
    numbers = []
    for number, line in enumerate(text.replace("−", "-").split("\n"), 1):
        comment = _NUMBERS_THEN_COMMENT.match(line) if "#" in line else None
        if comment and not SPREADSHEET_ERROR.match(line, comment.end() - 1):
            line = line[: line.rindex("#", 0, comment.end())]
        content = line.strip().strip(" \t,;")
        if content and not _RULE.fullmatch(content):
            texts.append(line.strip(" \xa0"))
            numbers.append(number)
    return Lines(path, texts, np.array(numbers, np.intp))


def separator_of(line: str) -> str:
    """What parts the cells of a line: a space stands for any run of them, and '' for nothing."""
    bare = _QUOTED.sub("x", line)
    for separator in ";\t|, ":
        if separator in bare:
            return separator
    return ""


def split_cells(lines: Lines, separator: str) -> list[list[str]]:
    """The cells of each line, without quotes and without the empty ones at its end."""
    rows = []
    for index, text in enumerate(lines.texts):
        if not separator:
            cells = [text if _QUOTED.fullmatch(text) else text.rstrip(" \t,;")]
        elif '"' in text:
            try:
                cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
            except csv.Error:
                raise lines.fault(index, "Check its quotes.") from None
        else:
            cells = text.split(None if separator == " " else separator)
        cells = [cell.strip().strip("\"'").strip() for cell in cells]
        while len(cells) > 1 and not cells[-1]:
            cells.pop()
        rows.append(cells)
    return rows


def numbers_of(cells: Lines, expects_decimal_comma: bool) -> tb.Vector:
    """The number in each cell. A comma is a decimal mark, unless it could part thousands."""
    texts = _without_thousands(cells.texts)
    with_comma = [text for text in texts if "," in text]
    if with_comma:
        is_settled = expects_decimal_comma or not all(map(_GROUPED.fullmatch, with_comma))
        has_points = any("." in text for text in texts)
        if has_points or not is_settled:
            is_clear = np.array([not _GROUPED.fullmatch(text) for text in texts])
            cells.require(is_clear, THOUSANDS_FAULT)
    pointed = [text.replace(",", ".") for text in texts]
    is_number = np.array([bool(_NUMBER.fullmatch(text)) for text in pointed])
    cells.require(is_number, "Expected a number, such as -1234.5.")
    vector = np.array(pointed, np.float64)
    cells.require(np.isfinite(vector), "The value must be finite.")
    return vector


def _without_thousands(texts: Sequence[str]) -> list[str]:
    """The cells without the mark between thousands, if any of them shows which mark that is."""
    texts = [_FIXED_SPACE_IN_NUMBER.sub("", text) for text in texts]
    marks = {found[1] for text in texts if (found := _THOUSANDS_AND_DECIMALS.fullmatch(text))}
    if len(marks) != 1:
        return texts
    mark = marks.pop()
    grouped = re.compile(rf"[-+]?[1-9]\d{{0,2}}([{mark}]\d{{3}})+([^{mark}\d]\d+)?")
    return [text.replace(mark, "") if grouped.fullmatch(text) else text for text in texts]
