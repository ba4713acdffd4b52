"""Tables of numbers with commas or semicolons between them, rewritten with spaces."""

from __future__ import annotations

import re

from attrs import evolve

from tensorbell.toolkit import Lines

_EMPTY_CELL = re.compile(r"(?m)(?:^|[,;])[ \t]*[,;][ \t]*[^\s,;]")
_SPACES = " \t\xa0\u202f"  # the last two part thousands in some languages
_SPACE_BETWEEN = re.compile(r"[^\s,;][^\S\n]+[^\s,;]")
_QUOTED_DECIMAL = re.compile(r'"([-+]?\d+),(\d+(?:[eE][-+]?\d+)?)"')
_GROUPED = r"(?<![\d.,])[1-9]\d{0,2}MARK\d{3}(?![\deE])"  # 1,500: thousands, or three decimals?
_GROUPED_BY_COMMA = re.compile(_GROUPED.replace("MARK", ","))
_QUOTED_AND_GROUPED = re.compile(r'"[-+]?[1-9]\d{0,2},\d{3}"')
_GROUPED_BY_POINT = re.compile(_GROUPED.replace("MARK", r"\."))
SPREADSHEET_ERROR = re.compile(r"#(?:N/A\b|NV\b|NAME\?|[A-ZÀ-Þ]{3,}(?:/0)?!)")
THOUSANDS_FAULT = "That could be thousands or decimals. Write a decimal point, and no other mark."


def with_spaces(lines: Lines) -> Lines:
    """The same lines with spaces between the numbers, and with decimal points.

    The first and last lines show the separator. A comma is a decimal mark between semicolons or
    tabs, or in quotes.
    """
    sample = f"{lines.texts[0]}\n{lines.texts[-1]}"
    if ";" in sample:
        separator = ";"
    elif "\t" in sample and not re.search(r",\s", sample):
        separator = "\t"
    elif "," in sample and not _SPACE_BETWEEN.search(lines.texts[-1]):
        separator = ","
    else:
        return lines
    has_commas = any("," in "".join(block.texts) for block in lines.blocks())
    if separator == "\t" and not has_commas and '"' not in sample:
        return lines
    pieces = (_rewritten(block, separator, has_commas) for block in lines.blocks())
    spaced = Lines.read(lines.path, "\n".join(pieces))  # which drops the rows of empty cells
    return evolve(spaced, numbers=lines.numbers[spaced.numbers - 1])


def _rewritten(block: Lines, separator: str, has_commas: bool) -> str:
    text = "\n".join(block.texts)
    if separator == ",":
        if '"' in text:
            _refuse(block, text, _QUOTED_AND_GROUPED, THOUSANDS_FAULT)
            text = _QUOTED_DECIMAL.sub(r"\1.\2", text)
    elif has_commas:
        _refuse(block, text, _GROUPED_BY_POINT, THOUSANDS_FAULT)
        if separator == "\t":  # which, unlike semicolons, is as usual with decimal points
            _refuse(block, text, _GROUPED_BY_COMMA, THOUSANDS_FAULT)
        text = text.replace(",", ".")
    if separator != "\t":
        if any(space in text for space in _SPACES):
            fault = f"Expected numbers with {separator!r} between them, and no space within one."
            _refuse(block, text, _SPACE_BETWEEN, fault)
        _refuse(block, text, _EMPTY_CELL, "A cell is empty. Fill it, or remove its column.")
    return text.replace(separator, " ").replace('"', "")


def _refuse(block: Lines, text: str, pattern: re.Pattern[str], message: str) -> None:
    """Raise at the first line of `text`, which is the block's, that has the pattern."""
    found = pattern.search(text)
    if found:
        raise block.fault(text.count("\n", 0, found.start()), message)
