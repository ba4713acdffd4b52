"""Text files of numbers, read so that every fault can name its line."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from attrs import evolve, frozen

import tensorbell as tb
from tensorbell.toolkit import Indices, Mask, read_text


@frozen(eq=False)
class Lines:
    """A file's lines that are not blank or comments, and their numbers."""

    path: Path
    texts: list[str]
    numbers: list[int]

    @classmethod
    def read(cls, path: Path) -> Lines:
        lines = read_text(path).replace("−", "-").split("\n")
        texts = [line.partition("#")[0].strip() for line in lines]
        return cls(
            path, [text for text in texts if text], [n for n, text in enumerate(texts, 1) if text]
        )

    def after(self, count: int) -> Lines:
        return evolve(self, texts=self.texts[count:], numbers=self.numbers[count:])

    def fault(self, index: int, message: str) -> tb.InputError:
        if index >= len(self.texts):
            return tb.InputError(f"{self.path} ends too early. {message}")
        return tb.InputError(
            f"{self.path}, line {self.numbers[index]}: {self.texts[index][:60]!r}. {message}"
        )

    def require(self, holds: Mask, message: str) -> None:
        """Refuse the first line for which something does not hold."""
        if not holds.all():
            raise self.fault(int(holds.reshape(len(holds), -1).all(axis=1).argmin()), message)

    def counts(self, index: int, width: int, meaning: str) -> list[int]:
        """A header line of `width` whole numbers."""
        words = self.texts[index].split() if index < len(self.texts) else []
        if len(words) != width or not all(word.isdecimal() and len(word) < 19 for word in words):
            raise self.fault(index, f"Expected {meaning}.")
        return [int(word) for word in words]

    def table(self, width: int, meaning: str) -> tb.Vector:
        """All the lines, each of `width` numbers."""
        if not self.texts:
            return np.empty((0, width))
        if (table := _numbers(self.texts, width)) is not None:
            return table
        good, bad = 0, len(self.texts)
        while bad - good > 1:  # the first faulty line, by bisection
            middle = (good + bad) // 2
            good, bad = (
                (good, middle)
                if _numbers(self.texts[good:middle], width) is None
                else (middle, bad)
            )
        raise self.fault(good, f"Expected {meaning}, parted by spaces and with a decimal point.")

    def indices(self, columns: tb.Vector) -> Indices:
        """Columns of `table` that must be indices."""
        with np.errstate(invalid="ignore"):
            self.require(
                (columns >= 0) & (columns < 2**53) & (columns % 1 == 0),
                "An index must be a whole number, 0 or more.",
            )
        return columns.astype(np.intp)


def _numbers(texts: list[str], width: int) -> tb.Vector | None:
    try:
        table = np.loadtxt(texts, ndmin=2, comments=None)
    except ValueError:
        return None
    return table if table.shape == (len(texts), width) else None
