"""Text files of numbers, read so that every fault can name its line."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np
from attrs import evolve, frozen

from tensorbell._base.arrays import Indices, Mask, Vector
from tensorbell._base.errors import InputError
from tensorbell._io.files import read_text


@frozen(eq=False)
class Lines:
    """A file's lines that are not blank or comments, and their numbers."""

    path: Path
    texts: list[str]
    numbers: list[int]

    @classmethod
    def read(cls, path: Path, text: str | None = None) -> Lines:
        """`text` is the file's, if it has been read already."""
        lines = (read_text(path) if text is None else text).replace("−", "-").split("\n")
        texts = [line.partition("#")[0].strip() for line in lines]
        numbers = [number for number, text in enumerate(texts, 1) if text]
        return cls(path, [text for text in texts if text], numbers)

    def after(self, count: int) -> Lines:
        """All but the first `count` lines."""
        return evolve(self, texts=self.texts[count:], numbers=self.numbers[count:])

    def split(self, separator: str) -> Lines:
        """A line for each cell between the matches of a regular expression."""
        pairs = zip(self.texts, self.numbers, strict=True)
        cells = [(cell, n) for text, n in pairs for cell in re.split(separator, text) if cell]
        return evolve(self, texts=[cell for cell, _ in cells], numbers=[n for _, n in cells])

    def fault(self, index: int, message: str) -> InputError:
        """The error for one line, which it names and quotes."""
        if index >= len(self.texts):
            return InputError(f"{self.path} ends too early. {message}")
        return InputError(
            f"{self.path}, line {self.numbers[index]}: {self.texts[index][:60]!r}. {message}"
        )

    def require(self, holds: Mask, message: str) -> None:
        """Refuse the first line for which something does not hold."""
        if not holds.all():
            raise self.fault(int(holds.reshape(len(holds), -1).all(axis=1).argmin()), message)

    def require_count(self, promised: int, what: str) -> None:
        """Refuse another number of lines than a header has promised."""
        if (count := len(self.texts)) != promised:
            fault = f"The header promises {promised:,} {what}, but there are {count:,}."
            raise self.fault(promised, fault)

    def counts(self, index: int, width: int, meaning: str) -> list[int]:
        """A header line of `width` whole numbers."""
        words = self.texts[index].split() if index < len(self.texts) else []
        if len(words) != width or not all(word.isdecimal() and len(word) < 19 for word in words):
            raise self.fault(index, f"Expected {meaning}.")
        return [int(word) for word in words]

    def table(self, width: int, meaning: str) -> Vector:
        """All the lines, each of `width` numbers."""
        if not self.texts:
            return np.empty((0, width))
        if (table := _numbers(self.texts, width)) is not None:
            return table
        good, bad = 0, len(self.texts)
        while bad - good > 1:  # the first faulty line, by bisection
            middle = (good + bad) // 2
            is_sound = _numbers(self.texts[good:middle], width) is not None
            good, bad = (middle, bad) if is_sound else (good, middle)
        raise self.fault(good, f"Expected {meaning}, parted by spaces and with a decimal point.")

    def indices(self, columns: Vector) -> Indices:
        """Columns of `table` that must be indices."""
        with np.errstate(invalid="ignore"):
            is_index = (columns >= 0) & (columns < 2**53) & (columns % 1 == 0)
        self.require(is_index, "An index must be a whole number, 0 or more.")
        return columns.astype(np.intp)


def _numbers(texts: list[str], width: int) -> Vector | None:
    try:
        table = np.loadtxt(texts, ndmin=2, comments=None)
    except ValueError:
        return None
    return table if table.shape == (len(texts), width) else None
