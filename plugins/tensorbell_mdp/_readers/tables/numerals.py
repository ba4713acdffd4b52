"""Numbers as people and spreadsheets write them, with either decimal mark."""

from __future__ import annotations

import re
from contextlib import suppress

import numpy as np

import tensorbell as tb
from tensorbell_mdp._readers.tables.sheet import SEPARATOR, Sheet

_AMBIGUOUS = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")  # 1.500: thousands, or three decimals?
_ANY_AMBIGUOUS = re.compile(rf"{SEPARATOR}\s*{_AMBIGUOUS.pattern}\s*{SEPARATOR}")
_NOT_A_NUMBER = "It must be a number, such as 0.25, 1/4 or 25%."
_OTHER_MARK = {".": ",", ",": "."}


def decimal_mark(sheet: Sheet, usual: str | None) -> str | None:
    """The point or the comma, as the unambiguous numbers show it; the `usual` one if none does.

    None if they show both.
    """
    marks: set[str] = set()
    for role in ("probability", "reward"):
        for block in sheet.cells.get(role, ()):
            if not any(mark in block for mark in _OTHER_MARK.keys() - marks):
                continue
            for cell in set(map(str.strip, block.split(SEPARATOR))):
                if role == "reward" and _AMBIGUOUS.fullmatch(cell):
                    continue
                separators = re.findall("[.,]", cell)
                # A decimal mark comes last, and only once.
                if separators and separators.count(separators[-1]) == 1:
                    marks.add(separators[-1])
    if len(marks) > 1:
        return None
    return marks.pop() if marks else usual


def probabilities_of(sheet: Sheet) -> tb.Vector:
    """A probability is never in the thousands, so any separator in it is a decimal mark."""
    probabilities = _numbers(sheet, "probability", None)
    sheet.require("probability", ~np.isnan(probabilities), _NOT_A_NUMBER)
    is_probability = (probabilities >= 0) & np.isfinite(probabilities)
    sheet.require("probability", is_probability, "It cannot be negative or infinite.")
    return probabilities


def rewards_of(sheet: Sheet, mark: str | None) -> tb.Vector:
    """The rewards, given the decimal `mark` if that is known."""
    padded = (f"{SEPARATOR}{block}{SEPARATOR}" for block in sheet.cells["reward"])
    if mark is None and any(map(_ANY_AMBIGUOUS.search, padded)):
        sheet.require(
            "reward",
            [not _AMBIGUOUS.fullmatch(cell) for cell in sheet.column("reward")],
            "That could be thousands or decimals. Write it without a thousands separator, or "
            "with a fourth decimal.",
        )
    rewards = _numbers(sheet, "reward", mark)
    sheet.require("reward", ~np.isnan(rewards), f"{_NOT_A_NUMBER} To forbid the action, give -inf.")
    return rewards


def prohibitions_of(sheet: Sheet) -> tb.Vector:
    """Rewards that are ignored, whatever their cells hold, unless they forbid an action."""
    if "reward" not in sheet.cells:
        return np.zeros(len(sheet))
    return np.where(np.isinf(_numbers(sheet, "reward", None)), np.inf, 0.0)


def unambiguous(number: str) -> str:
    """A number as Python writes it, with a fourth decimal if its three could be thousands."""
    return f"{number}0" if _AMBIGUOUS.fullmatch(number) else number


def _numbers(sheet: Sheet, role: str, mark: str | None) -> tb.Vector:
    """A column's numbers, with NaN for a cell that holds none."""
    return np.concatenate([_block_numbers(block, mark) for block in sheet.cells[role]])


def _block_numbers(block: str, mark: str | None) -> tb.Vector:
    may_have_thousands = mark is not None and _OTHER_MARK[mark] in block
    if not may_have_thousands and "_" not in block:
        with suppress(ValueError):  # plain decimals, which are the usual case
            return np.array(block.replace(",", ".").split(SEPARATOR), np.float64)
    cells = block.split(SEPARATOR)
    parsed = {cell: _parse_number(cell.strip(), mark) for cell in set(cells)}
    return np.fromiter(map(parsed.__getitem__, cells), np.float64, len(cells))


def _parse_number(cell: str, mark: str | None) -> float:
    """A decimal, a fraction or a percentage; NaN for anything else.

    Thousands separators are accepted only if the decimal `mark` is known.
    """
    if "_" in cell:  # which Python's float would accept
        return np.nan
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
        return np.nan
    return number / scale
