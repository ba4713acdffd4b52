"""A vector in a text file: one column or row, among headings, names and row numbers."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from attrs import evolve

import tensorbell as tb
from tensorbell.toolkit import Lines
from tensorbell_tensors._readers.cells import (
    filled_lines,
    is_name,
    is_number_like,
    numbers_of,
    separator_of,
    split_cells,
)
from tensorbell_tensors._readers.separators import SPREADSHEET_ERROR

_WITH_DECIMAL_COMMA = re.compile(r"[-+]?\d[\d.\xa0\u202f]*,\d+([eE][-+]?\d+)?")
_TWO_INTEGERS = re.compile(r"(\d{1,15}),(0|[1-9]\d*)")
_NAME_AND_DECIMAL_COMMA = re.compile(r"[^,\"]*\s[-+]?\d+,\d+")
_THOUSANDS_BY_SPACE = re.compile(r"\d{1,3} \d{3}([.,]\d+)?")
_UNIT = re.compile(r"[(\[].*[)\]]")
_TWO_WAYS = (
    "This could be two columns or a decimal comma. Write one number on each line, with a decimal "
    "point, or put a heading over each column."
)


def parse_vector(path: Path, text: str, size: int) -> tb.Vector:
    """The numbers in a file's text. The expected `size` tells a row from a column."""
    if not SPREADSHEET_ERROR.search(text):
        plain = Lines.read(path, text)
        table = plain.plain_table(1) if len(plain.texts) == size else None
        if table is not None and np.isfinite(table).all():
            return table[:, 0]
    lines = filled_lines(path, text)
    if not lines.texts:
        return np.empty(0)
    separator = _separator(lines)
    rows = split_cells(lines, separator)
    if separator != " ":  # after a space, a word may belong to the number, as "million" does
        rows = _without_remarks(rows)
    start = _count_headings(rows, separator, size)
    if start == len(rows):
        raise lines.fault(start - 1, "Expected a number.")
    heading = rows[start - 1] if start else []
    if start == len(rows) - 1 and size > 1 and len(rows[-1]) > 1:
        return _read_row(lines.after(start), rows[-1], heading, separator)
    body = lines.after(start)
    body_rows = rows[start:]
    if separator == "," and len(heading) < 2 and _has_decimal_commas(body, bool(heading)):
        body_rows = split_cells(body, "")
    elif len(heading) < 2:
        _require_true_columns(body)
    if len(heading) > len(body_rows[0]) and body.texts[0].endswith(separator or ","):
        raise body.fault(0, f"Expected a number under {heading[-1]!r}.")
    _require_labels(body, body_rows, heading)
    is_one_short = len(body_rows) == size - 1
    _require_true_headings(lines, rows[:start], len(body_rows[0]), is_one_short)
    if len(body_rows) == size + 1 and body_rows[0][-1] == "0" and not heading:
        raise body.fault(
            0,
            f"The file has {size + 1:,} numbers for {size:,} rows. If this is the heading that "
            "pandas writes, remove it or name the column.",
        )
    values = evolve(body, texts=[row[-1] for row in body_rows])
    return numbers_of(values, expects_decimal_comma=separator == ";")


def _separator(lines: Lines) -> str:
    """That of the last line, since titles may hold anything; or a comma that only some have."""
    separator = separator_of(lines.texts[-1])
    if not separator:
        numeric = (text for text in lines.texts if is_number_like(text))
        if any("," in text for text in numeric):
            return ","
    return separator


def _without_remarks(rows: list[list[str]]) -> list[list[str]]:
    """The rows without any columns of words that follow the last column of numbers."""
    places = (place for row in rows for place, cell in enumerate(row) if is_number_like(cell))
    last = max(places, default=None)
    if last is None:
        return rows
    numeric = [row for row in rows if len(row) > last and is_number_like(row[last])]
    remarks = [cell for row in numeric for cell in row[last + 1 :] if cell]
    if len(numeric) < 2 or not remarks or not all(map(is_name, remarks)):
        return rows
    cells = [row[last] for row in numeric]
    if any(cells == list(map(str, range(base, base + len(cells)))) for base in (0, 1)):
        return rows  # these number the rows, and the words stand where values should
    return [row[: last + 1] for row in rows]


def _count_headings(rows: Sequence[list[str]], separator: str, size: int) -> int:
    """The number of rows above the numbers."""
    count = 0
    for index, row in enumerate(rows):
        if _is_heading(row, rows[-1], separator):
            count = index + 1
        elif any(row):  # an empty cell is a gap only if a heading follows it
            break
    if count + 1 < len(rows) and _is_pandas_heading(rows[count], rows[count + 1 :], size):
        count += 1
    return count


def _is_heading(row: list[str], last_row: list[str], separator: str) -> bool:
    if is_name(row[-1]):
        return not is_number_like(row[0])
    # A title may end in a number, as "Run 3" does, unless it could be a row that has a name.
    could_be_row = is_name(last_row[0]) or (len(row) == len(last_row) and separator != " ")
    return is_name(row[0]) and not could_be_row


def _is_pandas_heading(row: list[str], below: Sequence[list[str]], size: int) -> bool:
    """Whether a row is the numbers that pandas gives to columns without names."""
    if len(row) > 1 and not row[0] and below[0][0]:
        return True  # only the heading of the index is empty
    if row[-1] != "0" or len(below) != size:
        return False
    # It writes every double with a point or an exponent, so a bare 0 above them is not one.
    return all(re.search("[.,eE]", other[-1]) for other in below)


def _read_row(line: Lines, cells: list[str], heading: list[str], separator: str) -> tb.Vector:
    """The numbers on one line, after its name or the index that pandas gives it."""
    is_indexed = len(heading) == len(cells) and not heading[0]
    if is_indexed or is_name(cells[0]) or not cells[0]:
        cells = cells[1:]
    if separator != ";":
        cells = [word for cell in cells for word in cell.split() or [""]]
    values = evolve(line, texts=cells, numbers=np.repeat(line.numbers, len(cells)))
    return numbers_of(values, expects_decimal_comma=separator == ";")


def _has_decimal_commas(body: Lines, has_heading: bool) -> bool:
    """Whether the commas are decimal marks. They are refused if they could follow row numbers."""
    texts = [text.rstrip(" \t,;") for text in body.texts]
    with_comma = [text for text in texts if "," in text]
    if not with_comma or not all(map(_WITH_DECIMAL_COMMA.fullmatch, with_comma)):
        return False
    pairs = [found for text in texts if (found := _TWO_INTEGERS.fullmatch(text))]
    if has_heading or len(pairs) < len(texts):
        return True
    steps = np.diff(sorted(int(pair[1]) for pair in pairs))
    is_even = len(steps) > 1 and (steps == steps[0]).all() and steps[0] > 0
    could_number_columns = len(texts) == 2 and texts[0] == "0,1"
    if is_even or could_number_columns or (steps == 1).all():
        raise body.fault(0, _TWO_WAYS)
    return True


def _require_true_columns(body: Lines) -> None:
    """Refuse a separator that could lie within the numbers, where no headings show the columns."""
    if all(map(_NAME_AND_DECIMAL_COMMA.fullmatch, body.texts)):
        raise body.fault(0, _TWO_WAYS)
    if all(map(_THOUSANDS_BY_SPACE.fullmatch, body.texts)):
        fault = "This could be two columns or thousands. Write one number, with no space in it."
        raise body.fault(0, fault)


def _require_labels(body: Lines, rows: Sequence[list[str]], heading: list[str]) -> None:
    """Check that every column but the last holds names or row numbers."""
    widths = [len(row) for row in rows]
    width = Counter(widths).most_common(1)[0][0]
    fault = f"Other lines have {width} cells. Give each line the same, with its number last."
    body.require(np.equal(widths, width), fault)
    is_headed = len(heading) == width
    for place in range(width - 1):
        column = [row[place] for row in rows]
        names = [not is_number_like(cell) for cell in column]
        if all(names) or (is_headed and any(map(is_name, column))):
            continue
        if all(cell.isdecimal() for cell in column):
            numbers = [int(cell) for cell in column]
            if min(numbers) <= 1 and len(set(numbers)) == len(numbers):
                expected = np.arange(len(numbers)) + min(numbers)
                fault = "The row numbers skip, or are out of order. Give every row, in order."
                body.require(np.equal(numbers, expected), fault)
                continue
        is_index = is_headed and not heading[place]
        is_coded = not any(_is_number(cell) for cell in column)  # such as dates
        if not (is_index or is_coded):
            raise body.fault(
                0,
                "This could be two columns or a decimal comma. Keep one column of numbers, with a "
                "decimal point, after any names or row numbers.",
            )


def _is_number(cell: str) -> bool:
    try:
        float(cell.replace(",", "."))
    except ValueError:
        return False
    return True


def _require_true_headings(
    lines: Lines, headings: Sequence[list[str]], width: int, is_one_short: bool
) -> None:
    """Refuse a first row that was taken for a heading because its number is faulty."""
    last = len(headings) - 1
    if last < 0:
        return
    if is_one_short and is_name(headings[last][-1]):
        raise lines.fault(last, "Expected a number here, or else one more below this heading.")
    if last == 0 or _UNIT.fullmatch(headings[last][-1]):
        return
    above = headings[last - 1]
    is_title = len(above) != width or (width == 1 and not above[0].isidentifier())
    is_apart = lines.numbers[last] > lines.numbers[last - 1] + 1
    if not (is_title or is_apart):
        raise lines.fault(last, "Expected a number. If this is a second heading, remove it.")
