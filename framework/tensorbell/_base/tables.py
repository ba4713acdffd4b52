"""Laying out a table as text."""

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
