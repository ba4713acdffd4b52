"""From the names in a table's cells to the numbers of states and actions."""

from __future__ import annotations

import re
import unicodedata
from collections import defaultdict
from contextlib import suppress
from decimal import Decimal

import numpy as np

from tensorbell.toolkit import Indices, listing
from tensorbell_mdp._readers.tables.sheet import SEPARATOR, Sheet
from tensorbell_mdp._readers.transitions import Numbering

SPREADSHEET_ERRORS = frozenset(
    ["#N/A", "#REF!", "#NAME?", "#VALUE!", "#DIV/0!", "#NUM!", "#NULL!", "#SPILL!"]
)
_INTEGER = re.compile(r"([-+]?\d{1,18})(?:[.,]0+)?")  # a spreadsheet may write 3 as 3.0 or 3,00
_DECIMAL = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)")
_THOUSANDS = (".000", ",000")


def number_actions(sheet: Sheet) -> tuple[list[str], Indices]:
    """The actions' names, in order of first appearance, and each row's action."""
    names, codes = _number_names(sheet, ("action",))
    return names, codes[:, 0]


def number_states(sheet: Sheet, notes: list[str]) -> tuple[list[str], Indices]:
    """The states' names, and each row's state and next state.

    The order is numeric if every name is an integer, and else that of first appearance.
    """
    names, codes = _number_names(sheet, ("state", "next_state"))
    values = _plain_integers(names)
    if values is None:
        matches = list(map(_INTEGER.fullmatch, names))
        integers = [match[1] for match in matches if match]
        if len(integers) < len(names):
            _note_equal_numbers(names, notes)
            return names, codes
        _require_no_thousands(sheet, names, integers, codes)
        names, codes = _merged(integers, codes)
        _note_equal_numbers(names, notes)
        values = np.array(list(map(int, names)))
    order = np.argsort(values, kind="stable")
    rank = np.empty_like(order)
    rank[order] = np.arange(len(order))
    return [names[state] for state in order.tolist()], rank[codes]


def _number_names(sheet: Sheet, roles: tuple[str, ...]) -> tuple[list[str], Indices]:
    """The names in these columns, in reading order, and each cell's place among them."""
    numbering = Numbering()
    codes = np.empty(len(sheet) * len(roles), np.intp)
    start = 0
    for blocks in zip(*(sheet.cells[role] for role in roles), strict=True):
        columns = [block.split(SEPARATOR) for block in blocks]
        cells = [""] * sum(map(len, columns))
        for place, column in enumerate(columns):
            cells[place :: len(roles)] = column
        codes[start : start + len(cells)] = numbering.of(cells)
        start += len(cells)
    codes = codes.reshape(len(sheet), len(roles))

    written = list(numbering)
    del numbering  # which is as large as the names
    names = [unicodedata.normalize("NFC", name.strip()) for name in written]
    if names != written:
        names, codes = _merged(names, codes)
    for fault in filter({"", *SPREADSHEET_ERRORS}.__contains__, names):
        is_named = codes != names.index(fault)
        for role, column_is_named in zip(roles, is_named.T, strict=True):
            sheet.require(role, column_is_named, "Give a name or a number in every row.")
    return names, codes


def _merged(names: list[str], codes: Indices) -> tuple[list[str], Indices]:
    """The names without repeats, and the `codes` as places among those."""
    numbering = Numbering()
    places = numbering.of(names)
    return list(numbering), places[codes]


def _plain_integers(names: list[str]) -> Indices | None:
    """The names as integers, if each is written just as Python would write it."""
    with suppress(ValueError, OverflowError):
        values = np.fromiter(map(int, names), np.intp, len(names))
        if all(map(str.__eq__, names, map(str, values.tolist()))):
            return values
    return None


def _require_no_thousands(
    sheet: Sheet, names: list[str], integers: list[str], codes: Indices
) -> None:
    """Refuse a column with both 1 and 1.000, which may be one state or two."""
    integer_of = Numbering().of(integers)
    may_be_thousands = np.array([name.endswith(_THOUSANDS) for name in names])
    for role, column in zip(("state", "next_state"), codes.T, strict=True):
        is_doubtful = may_be_thousands[column]
        has_twin = np.isin(integer_of[column], integer_of[column[~is_doubtful]])
        remedy = "That could be thousands or decimals. Write it without a separator."
        sheet.require(role, ~(is_doubtful & has_twin), remedy)


def _note_equal_numbers(names: list[str], notes: list[str]) -> None:
    """Names such as 0 and 00 may be meant to differ, but a column's format can make them too."""
    spellings = defaultdict(list)
    for name in filter(_DECIMAL.fullmatch, names):
        spellings[Decimal(name)].append(name)
    alike = next((group for group in spellings.values() if len(group) > 1), None)
    if alike:
        notes.append(f"The states {listing(alike)} are equal as numbers, but are kept apart.")
