"""From the names in a table's cells to the numbers of states and actions."""

from __future__ import annotations

import re
import unicodedata
from collections import defaultdict
from decimal import Decimal

import numpy as np

from tensorbell.toolkit import Indices, listing
from tensorbell_mdp._readers.tables.sheet import SEPARATOR, Sheet
from tensorbell_mdp._readers.transitions import Numbering

SPREADSHEET_ERRORS = frozenset(
    ["#N/A", "#REF!", "#NAME?", "#VALUE!", "#DIV/0!", "#NUM!", "#NULL!", "#SPILL!"]
)
_INTEGER = re.compile(r"[-+]?\d{1,18}([.,]0+)?")  # a spreadsheet may write 3 as 3.0 or 3,00
_POWERS_OF_TEN = 10 ** np.arange(1, 19)  # as far as 64 bits go
_STATE_ROLES = ("state", "next_state")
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
    plain = _plain_integers(sheet)
    if plain is not None:
        distinct, codes = _ranked(plain)
        return list(map(str, distinct.tolist())), codes

    names, codes = _number_names(sheet, _STATE_ROLES)
    if not all(map(_INTEGER.fullmatch, names)):
        _note_equal_numbers(names, notes)
        return names, codes
    integers = [name.replace(",", ".").partition(".")[0] for name in names]
    _require_no_thousands(sheet, names, integers, codes)
    names, codes = _merged(integers, codes)
    _note_equal_numbers(names, notes)
    order = np.argsort(list(map(int, names)), kind="stable")
    rank = np.empty_like(order)
    rank[order] = np.arange(len(order))
    return [names[state] for state in order.tolist()], rank[codes]


def _number_names(sheet: Sheet, roles: tuple[str, ...]) -> tuple[list[str], Indices]:
    """The names in these columns, in reading order, and each cell's place among them."""
    numbering = Numbering()
    codes: Indices = np.empty(len(sheet) * len(roles), np.intp)
    start = 0
    for blocks in zip(*(sheet.cells[role] for role in roles), strict=True):
        columns = [block.split(SEPARATOR) for block in blocks]
        cells = columns[0]
        if len(columns) > 1:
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


def _plain_integers(sheet: Sheet) -> Indices | None:
    """Each row's state and next state, if all are integers, written as Python would write them."""
    values = np.empty((len(sheet), len(_STATE_ROLES)), np.intp)
    for place, role in enumerate(_STATE_ROLES):
        start = 0
        for block in sheet.batches(role):
            integers = _block_integers(block)
            if integers is None:
                return None
            values[start : start + len(integers), place] = integers
            start += len(integers)
    return values


def _block_integers(block: str) -> Indices | None:
    if " " in block:  # as after each comma
        block = block.removeprefix(" ").replace(f"{SEPARATOR} ", SEPARATOR)
    unsigned = block
    if "-" in block:
        unsigned = block.removeprefix("-").replace(f"{SEPARATOR}-", SEPARATOR)
    digits = unsigned.encode(errors="replace").translate(None, SEPARATOR.encode())
    if not digits.isdigit() or f"-{SEPARATOR}" in block or block.endswith("-"):
        return None
    integers = np.fromstring(block.replace(SEPARATOR, " "), np.intp, sep=" ")
    # Written plainly they take this much room. Padding, -0 or an empty cell makes a block longer.
    sizes = np.abs(integers)
    powers = _POWERS_OF_TEN[sizes.max() >= _POWERS_OF_TEN]
    more_digits = sum(np.count_nonzero(sizes >= power) for power in powers)
    length = more_digits + np.count_nonzero(integers < 0) + 2 * len(integers) - 1
    return integers if length == len(block) and len(powers) < len(_POWERS_OF_TEN) else None


def _ranked(values: Indices) -> tuple[Indices, Indices]:
    """The distinct values in ascending order, and each value's place among them."""
    least = int(values.min())
    span = int(values.max()) - least + 1
    if span > values.size:
        distinct = np.unique(values)
        return distinct, np.searchsorted(distinct, values)
    offsets = values - least
    is_present = np.zeros(span, np.bool_)
    is_present[offsets] = True
    return np.flatnonzero(is_present) + least, (np.cumsum(is_present) - 1)[offsets]


def _require_no_thousands(
    sheet: Sheet, names: list[str], integers: list[str], codes: Indices
) -> None:
    """Refuse a column with both 1 and 1.000, which may be one state or two."""
    integer_of = Numbering().of(integers)
    may_be_thousands = np.array([name.endswith(_THOUSANDS) for name in names])
    for role, column in zip(_STATE_ROLES, codes.T, strict=True):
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
