"""Laying out a table as text."""

import textwrap
from collections.abc import Iterable, Sequence

LINE_WIDTH = 80
"""The columns of a terminal that output keeps within."""

_DIGITS = (10, 6, 4)  # of floats, until a table fits
_DIGITS_IN_BLOCKS = 6


def table_lines(
    header: Sequence[str], rows: Iterable[Sequence[object]], digits: int = 10
) -> list[str]:
    """The header and each row in right-aligned columns, with floats to `digits` digits."""
    lines = [list(header)]
    for row in rows:
        lines.append([f"{c:.{digits}g}" if isinstance(c, float) else str(c) for c in row])
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return [
        "  ".join(cell.rjust(width) for cell, width in zip(line, widths, strict=True))
        for line in lines
    ]


def table_blocks(
    header: Sequence[str], rows: Sequence[Sequence[object]], keys: int
) -> list[list[str]]:
    """The lines of a table that fits, or else of several that share its columns out.

    Floats lose digits first. Every block repeats the first `keys` columns, which name the row.
    """

    def lines_of(columns: Sequence[int], digits: int) -> list[str]:
        cells = [[row[column] for column in columns] for row in rows]
        return table_lines([header[column] for column in columns], cells, digits)

    for digits in _DIGITS:
        lines = lines_of(range(len(header)), digits)
        if len(lines[0]) <= LINE_WIDTH:
            return [lines]
    blocks = [list(range(keys))]
    for column in range(keys, len(header)):
        fits = len(lines_of([*blocks[-1], column], _DIGITS_IN_BLOCKS)[0]) <= LINE_WIDTH
        if not fits and len(blocks[-1]) > keys:
            blocks.append(list(range(keys)))
        blocks[-1].append(column)
    return [lines_of(block, _DIGITS_IN_BLOCKS) for block in blocks]


def wrapped(text: str, first: str = "", later: str = "") -> str:
    """Text in lines that fit, after a prefix for the `first` and one for the `later` ones.

    A word is never broken, so that a key or a path can still be copied.
    """
    wrapper = textwrap.TextWrapper(
        LINE_WIDTH, first, later, break_long_words=False, break_on_hyphens=False
    )
    return "\n".join(map(wrapper.fill, text.splitlines())) or first
