"""Laying out a table as text."""

import textwrap
from collections.abc import Iterable, Sequence

LINE_WIDTH = 80
"""The columns of a terminal that output keeps within."""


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


def wrapped(text: str, first: str = "", later: str = "") -> str:
    """Text in lines that fit, after a prefix for the `first` and one for the `later` ones.

    A word is never broken, so that a key or a path can still be copied.
    """
    wrapper = textwrap.TextWrapper(
        LINE_WIDTH, first, later, break_long_words=False, break_on_hyphens=False
    )
    return "\n".join(map(wrapper.fill, text.splitlines())) or first
