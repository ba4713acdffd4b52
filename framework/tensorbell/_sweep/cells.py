"""Settings as the cells of a table, and finding them again after a spreadsheet has respelt them."""

from __future__ import annotations

import bisect
import json
import math
import re
from collections.abc import Iterable
from pathlib import Path

from tensorbell._base.names import canonical_name

# Text with a leading zero, such as 007, is a name.
_NUMBER = re.compile(r"[-+]?((0|[1-9]\d*)(\.\d*)?|\.\d+)(e[-+]?\d+)?|[-+]?inf(inity)?|nan", re.I)
_INTEGER = re.compile(r"[-+]?\d+")
_KEPT_DIGITS = 15  # a spreadsheet rounds or cuts a number to these
_MOST_OF_A_UNIT = 0.99  # numbers that differ by a whole unit in the last kept digit are distinct
# pandas counts leading zeros among the digits that it reads, and from 1e-4 up we write those.
_LEAST_WITHOUT_EXPONENT = 1e-4
_LAST_DECIMAL = 1e-16
_BOOLEANS = {
    **dict.fromkeys(["true", "wahr", "vrai", "verdadero", "vero", "waar"], "true"),
    **dict.fromkeys(["false", "falsch", "faux", "falso", "onwaar"], "false"),
}


def number_in(cell: str) -> int | float | None:
    """The number that a cell spells, if it spells one."""
    if _NUMBER.fullmatch(cell) is None:
        return None
    return int(cell) if _INTEGER.fullmatch(cell) else float(cell)


def with_decimal_point(cell: str, has_decimal_comma: bool) -> str:
    """A number as we spell it; any other cell as it is."""
    plain = cell.replace("−", "-")
    if has_decimal_comma:
        plain = plain.replace(",", ".")
    return cell if number_in(plain) is None else plain


def setting_cell(value: object) -> str:
    """The text of a varied value."""
    text = value if isinstance(value, str) else json.dumps(value, default=str)
    return text.replace("\n", " ")


class Spellings:
    """The values of one varied key, each with the one cell that stands for it."""

    def __init__(self, values: Iterable[object]) -> None:
        self._texts: dict[str, str] = {}
        self._numbers: dict[float, str] = {}  # so 1 and 1.0 are one setting
        for value in values:
            cell = setting_cell(value)
            number = _number_of(value)
            if number is not None:
                cell = self._numbers.setdefault(number, cell)
            self._texts[canonical_name(cell)] = cell
            if isinstance(value, Path):  # which is written in quotes
                self._texts.setdefault(canonical_name(value), cell)
        self._sorted = sorted(self._numbers)

    def cell(self, value: object) -> str:
        """The cell of one of the values."""
        number = _number_of(value)
        return setting_cell(value) if number is None else self._numbers[number]

    def restored(self, cell: str, has_decimal_comma: bool = False) -> str:
        """The cell of the value that a stored `cell` means. One that means none keeps its text."""
        if canonical_name(cell) in self._texts:
            return self._texts[canonical_name(cell)]
        if _BOOLEANS.get(cell.lower()) in self._texts:
            return _BOOLEANS[cell.lower()]
        cell = with_decimal_point(cell, has_decimal_comma)
        number = number_in(cell)
        if number is None:
            return cell
        place = bisect.bisect_left(self._sorted, number)
        neighbours = self._sorted[max(place - 1, 0) : place + 1]
        alike = [exact for exact in neighbours if _may_be_saved_as(exact, number)]
        if number in alike:
            return self._numbers[number]
        return self._numbers[alike[0]] if len(alike) == 1 else cell


def _number_of(value: object) -> float | None:
    """A value as a number. Text counts only if it is spelt as a number would be, unlike "1.10"."""
    if isinstance(value, str):
        number = number_in(value)
        value = number if str(number) == value else None
    if isinstance(value, bool) or not isinstance(value, int | float):
        return None
    return None if isinstance(value, float) and math.isnan(value) else value


def _may_be_saved_as(exact: float, stored: float) -> bool:
    if exact == stored or isinstance(exact, int) or not 0 < abs(exact) < math.inf:
        return exact == stored
    unit = 10.0 ** (math.floor(math.log10(abs(exact))) + 1 - _KEPT_DIGITS)
    if abs(exact) >= _LEAST_WITHOUT_EXPONENT:
        unit = max(unit, _LAST_DECIMAL)
    return abs(exact - stored) < _MOST_OF_A_UNIT * unit
