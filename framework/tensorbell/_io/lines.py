"""Text files of numbers, read so that every fault can name its line."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np
from attrs import evolve, frozen

from tensorbell._base.arrays import Indices, Mask, Vector
from tensorbell._base.errors import InputError
from tensorbell._io.files import read_text

_QUOTED_WIDTH = 60  # characters of a line that a message repeats
_MAX_DIGITS = 18  # so that a count fits in 64 bits
_MAX_INDEX = 2**53  # beyond which doubles skip integers


@frozen(eq=False)
class Lines:
    """The lines of a file that are not blank or comments. Make them with `Lines.read`.

    Attributes
    ----------
    path : Path
        The file.
    texts : list of str
        Each line, without its `#` comment and outer spaces.
    numbers : list of int
        Their line numbers in the file, from 1.
    """

    path: Path
    texts: list[str]
    numbers: list[int]

    @classmethod
    def read(cls, path: Path, text: str | None = None) -> Lines:
        """Read the lines of a file.

        Parameters
        ----------
        path : Path
            The file.
        text : str, optional
            Its text, if that has been read already.

        Returns
        -------
        Lines
        """
        if text is None:
            text = read_text(path)
        lines = text.replace("−", "-").split("\n")
        texts = [line.partition("#")[0].strip() for line in lines]
        numbers = [number for number, text in enumerate(texts, 1) if text]
        return cls(path, [text for text in texts if text], numbers)

    def after(self, count: int) -> Lines:
        """Skip a header.

        Parameters
        ----------
        count : int
            The number of lines to skip.

        Returns
        -------
        Lines
            The rest.
        """
        return evolve(self, texts=self.texts[count:], numbers=self.numbers[count:])

    def split(self, separator: str) -> Lines:
        """Split every line into cells.

        Parameters
        ----------
        separator : str
            A regular expression for what stands between cells.

        Returns
        -------
        Lines
            One for each cell that is not empty, with the number of the line that held it.
        """
        cells = []
        numbers = []
        for text, number in zip(self.texts, self.numbers, strict=True):
            for cell in re.split(separator, text):
                if cell:
                    cells.append(cell)
                    numbers.append(number)
        return evolve(self, texts=cells, numbers=numbers)

    def fault(self, index: int, message: str) -> InputError:
        """Make the error for one line, which it names and quotes.

        Parameters
        ----------
        index : int
            The line's place in `texts`. One beyond them means that the file ends too early.
        message : str
            What is wrong.

        Returns
        -------
        InputError
            For the caller to raise.
        """
        if index >= len(self.texts):
            return InputError(f"{self.path} ends too early. {message}")
        quoted = self.texts[index][:_QUOTED_WIDTH]
        return InputError(f"{self.path}, line {self.numbers[index]}: {quoted!r}. {message}")

    def require(self, holds: Mask, message: str) -> None:
        """Check a condition on every line.

        Parameters
        ----------
        holds : ndarray of bool
            An entry, or a row of entries, for each line.
        message : str
            What is wrong where one is false.

        Raises
        ------
        InputError
            For the first such line.
        """
        if not holds.all():
            holds_by_line = holds.reshape(len(holds), -1).all(axis=1)
            raise self.fault(int(holds_by_line.argmin()), message)

    def require_count(self, promised: int, what: str) -> None:
        """Check the number of lines against a header.

        Parameters
        ----------
        promised : int
            The number that the header states.
        what : str
            What the lines hold, in the plural.

        Raises
        ------
        InputError
            If there are more or fewer.
        """
        count = len(self.texts)
        if count != promised:
            fault = f"The header promises {promised:,} {what}, but there are {count:,}."
            raise self.fault(promised, fault)

    def counts(self, index: int, width: int, meaning: str) -> list[int]:
        """Read a header line of nonnegative integers.

        Parameters
        ----------
        index : int
            The line's place in `texts`.
        width : int
            How many it must hold.
        meaning : str
            What they are, to follow "Expected" in the error.

        Returns
        -------
        list of int

        Raises
        ------
        InputError
            If the line is missing, or holds anything else.
        """
        words = self.texts[index].split() if index < len(self.texts) else []
        are_counts = all(word.isdecimal() and len(word) <= _MAX_DIGITS for word in words)
        if len(words) != width or not are_counts:
            raise self.fault(index, f"Expected {meaning}.")
        return [int(word) for word in words]

    def table(self, width: int, meaning: str) -> Vector:
        """Read all the lines as rows of numbers.

        Parameters
        ----------
        width : int
            How many numbers each must hold.
        meaning : str
            What they are, to follow "Expected" in the error.

        Returns
        -------
        ndarray of shape (lines, width)

        Raises
        ------
        InputError
            For the first line that holds anything else.
        """
        if not self.texts:
            return np.empty((0, width))
        table = _numbers(self.texts, width)
        if table is None:
            fault = f"Expected {meaning}, separated by spaces and with a decimal point."
            raise self.fault(_first_faulty(self.texts, width), fault)
        return table

    def indices(self, columns: Vector) -> Indices:
        """Convert numbers to indices.

        Parameters
        ----------
        columns : ndarray
            Columns of the result of `table`.

        Returns
        -------
        ndarray of int

        Raises
        ------
        InputError
            For the first line with one that is not a nonnegative integer.
        """
        with np.errstate(invalid="ignore"):
            is_index = (columns >= 0) & (columns < _MAX_INDEX) & (columns % 1 == 0)
        self.require(is_index, "An index must be an integer, 0 or more.")
        return columns.astype(np.intp)


def _first_faulty(texts: list[str], width: int) -> int:
    """The first line that is not `width` numbers, found by bisection."""
    start = 0
    stop = len(texts)
    while stop - start > 1:
        middle = (start + stop) // 2
        if _numbers(texts[start:middle], width) is None:
            stop = middle
        else:
            start = middle
    return start


def _numbers(texts: list[str], width: int) -> Vector | None:
    try:
        table = np.loadtxt(texts, ndmin=2, comments=None)
    except ValueError:
        return None
    return table if table.shape == (len(texts), width) else None
