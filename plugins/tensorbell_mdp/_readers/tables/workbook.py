"""Excel's workbooks, which openpyxl reads."""

from __future__ import annotations

import io
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

import tensorbell as tb
from tensorbell.toolkit import listing, missing_extra, reading, suggest
from tensorbell_mdp._readers.tables.headings import MAX_HEADER_ROW, Headings, Layout
from tensorbell_mdp._readers.tables.sheet import BLOCK_ROWS, Sheet
from tensorbell_mdp._readers.tables.typed import as_reward_texts, as_text

if TYPE_CHECKING:
    from openpyxl import Workbook

_FORMULA = "f"  # openpyxl's types of cells
_NUMBER = "n"


def read_workbook(path: Path, name: str | None, headings: Headings) -> Sheet:
    """The table on the worksheet of this `name`, or else on the only one that has the headings."""
    with reading(path):
        data = path.read_bytes()
    try:
        return _read(path, data, name, headings)
    except (tb.InputError, MemoryError):
        raise
    except Exception as error:  # a damaged file raises whatever zipfile or the XML parser does
        raise tb.InputError(
            f"{path} cannot be read as a workbook: {error}. Save it again as .xlsx, without a "
            "password, or as CSV."
        ) from None


def _read(path: Path, data: bytes, name: str | None, headings: Headings) -> Sheet:
    book = _opened(data, results=True)
    title, header_row, layout = _find_table(path, book, name, headings)
    sheet = Sheet(f"{path}, sheet {title!r}", "row", layout)
    reward = layout.places.get("reward")
    blanks: set[tuple[int, int]] = set()  # the row and place of each cell that is stored empty
    body = islice(enumerate(_rows(book, title), 1), header_row, None)
    while block := list(islice(body, BLOCK_ROWS)):
        rows = []
        for number, cells in block:
            # Whatever stands to the right of the headings is no part of the table.
            values = [cell.value for cell in cells[: sheet.width]]
            values += [None] * (sheet.width - len(values))
            row = list(map(as_text, values))
            if reward is not None:
                row[reward] = as_reward_texts([values[reward]])[0]
            rows.append(row)
            for place in layout.places.values():
                if place < len(cells) and _may_lack_result(cells[place]):
                    blanks.add((number, place))
        sheet.add_rows(rows, [number for number, _ in block])
    if blanks:
        _require_results(sheet, _rows(_opened(data, results=False), title), blanks)
    return sheet


def _opened(data: bytes, *, results: bool) -> Workbook:
    """The workbook, with either its formulas or their saved `results`."""
    try:
        from openpyxl import load_workbook
    except ImportError:
        raise missing_extra("excel", "Reading a workbook") from None
    return load_workbook(io.BytesIO(data), read_only=True, data_only=results, keep_links=False)


def _rows(book: Workbook, title: str) -> Iterator[tuple[Any, ...]]:
    worksheet = book[title]
    worksheet.reset_dimensions()  # some programs state too few rows
    return worksheet.iter_rows()


def _find_table(
    path: Path, book: Workbook, name: str | None, headings: Headings
) -> tuple[str, int, Layout]:
    """The worksheet's title, the row of its headings, and their layout."""
    titles = [worksheet.title for worksheet in book.worksheets]
    if name is not None and name not in titles:
        raise tb.InputError(f"{path} has no sheet {name!r}. {suggest(name, titles)}")
    tables = []
    tried = []
    for title in titles if name is None else [name]:
        for number, cells in enumerate(islice(_rows(book, title), MAX_HEADER_ROW), 1):
            row = [as_text(cell.value) for cell in cells]
            tried.append(row)
            layout = headings.layout(row, f"{path}, sheet {title!r}, row {number}")
            if layout is not None:
                tables.append((title, number, layout))
                break
    if not tables:
        raise headings.missing(str(path), tried)
    if len(tables) > 1:
        shown = listing([repr(title) for title, _, _ in tables])
        raise tb.InputError(f"{path} has transitions on the sheets {shown}. Choose one with sheet.")
    return tables[0]


def _may_lack_result(cell: Any) -> bool:
    """Whether a cell is empty and yet stored, as a formula is that was never calculated."""
    return cell.value is None and cell.data_type == _NUMBER and hasattr(cell, "row")


def _require_results(
    sheet: Sheet, formulas: Iterator[tuple[Any, ...]], blanks: set[tuple[int, int]]
) -> None:
    """Refuse a formula among the `blanks`, since a row of them would pass for an empty one."""
    for number, cells in enumerate(formulas, 1):
        for place, cell in enumerate(cells):
            if cell.data_type == _FORMULA and (number, place) in blanks:
                raise tb.InputError(
                    f"{sheet.source}, cell {cell.coordinate}, has a formula whose result was not "
                    "saved. Open the workbook in a spreadsheet program, and save it."
                )
