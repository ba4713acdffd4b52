"""Numbers as people and spreadsheets write them, with either decimal mark."""

from __future__ import annotations

import io
import re
from contextlib import suppress

import numpy as np

import tensorbell as tb
from tensorbell_mdp._readers.tables.sheet import SEPARATOR, Sheet

_AMBIGUOUS = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")  # 1.500: thousands, or three decimals?
_ANY_AMBIGUOUS = re.compile(rf"{SEPARATOR}\s*{_AMBIGUOUS.pattern}\s*{SEPARATOR}")
_NOT_A_NUMBER = "It must be a number, such as 0.25, 1/4 or 25%."
_PLAIN_DECIMAL = re.compile(rb"-?0{1,30}(\.0{0,30})?([eE][-+]?0{1,2})?")  # with 0 for each digit
_DIGITS_AS_ZEROS = bytes.maketrans(b"123456789", b"0" * 9)
_LONG_BLOCK = 10_000  # characters, from which the compiled parser is worth starting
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
    return np.concatenate([_block_numbers(batch, mark) for batch in sheet.batches(role)])


def _block_numbers(block: str, mark: str | None) -> tb.Vector:
    may_have_thousands = mark is not None and _OTHER_MARK[mark] in block
    if not may_have_thousands and "_" not in block:
        with_points = block.replace(",", ".")
        if len(block) > _LONG_BLOCK and (numbers := _plain_decimals(with_points)) is not None:
            return numbers
        with suppress(ValueError):  # such as inf, or decimals between spaces
            return np.array(with_points.split(SEPARATOR), np.float64)
    cells = block.split(SEPARATOR)
    parsed = {cell: _parse_number(cell.strip(), mark) for cell in set(cells)}
    return np.fromiter(map(parsed.__getitem__, cells), np.float64, len(cells))


def _plain_decimals(block: str) -> tb.Vector | None:
    """The cells' numbers by SciPy's reader of Matrix Market files; None unless all are plain.

    That reader rounds correctly and is several times as fast as `float` and `loadtxt`, but it
    overlooks whatever follows a number. So the cells are checked first, by their few shapes.
    """
    from scipy.io import mmread  # slow to import

    data = block.encode(errors="replace")
    separator = SEPARATOR.encode()
    shapes = data.translate(_DIGITS_AS_ZEROS).split(separator)
    if not all(map(_PLAIN_DECIMAL.fullmatch, set(shapes))):
        return None
    header = f"%%MatrixMarket matrix array real general\n{len(shapes)} 1\n".encode()
    file = io.BytesIO(b"".join([header, data.replace(separator, b"\n"), b"\n"]))
    return np.asarray(mmread(file), np.float64).ravel()


def _parse_number(cell: str, mark: str | None) -> float:
    """A decimal, a fraction or a percentage; NaN for anything else.

    If the decimal `mark` is not known, it is the cell's last point or comma.
    """
    if "_" in cell:  # which Python's float would accept
        return np.nan
    text = cell.replace("−", "-").replace("∞", "inf")
    scale = 100 if text.endswith("%") else 1
    text = text.removesuffix("%").strip()
    if mark is None:
        mark = "," if text.rfind(",") > text.rfind(".") else "."
    thousands = f"[{_OTHER_MARK[mark]}' \xa0\u202f]"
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
