"""Cells that hold numbers and other objects, as text that is read back to the same values."""

from collections.abc import Iterable

from tensorbell_mdp._readers.tables.numerals import unambiguous
from tensorbell_mdp._readers.tables.sheet import SEPARATOR

_EXACT_INTEGERS = 2**53  # beyond which doubles skip integers


def as_text(cell: object) -> str:
    """A cell's text. A whole number has no decimals, however it was stored."""
    if cell is None:
        return ""
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < _EXACT_INTEGERS:
        return str(int(cell))
    return str(cell).replace(SEPARATOR, "\ufffd")


def as_reward_texts(cells: Iterable[object]) -> list[str]:
    """The text of each reward. Only one that was text already can leave its decimals in doubt."""
    return [
        as_text(cell) if isinstance(cell, str) else unambiguous(as_text(cell)) for cell in cells
    ]
