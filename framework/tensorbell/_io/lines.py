"""Text files of numbers, read so that every fault can name its line."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from attrs import evolve, frozen

from tensorbell._base.arrays import Indices, Mask, Vector
from tensorbell._base.errors import InputError
from tensorbell._io.files import read_text
from tensorbell._io.packed import BLOCK_LINES, significant_lines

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
    texts : sequence of str
        Each line, without its `#` comment and outer spaces. Those of a file are kept in one
        string, so a list of them takes several times the memory: work on `blocks` instead.
    numbers : ndarray of int
        Their line numbers in the file, from 1.
    """

    path: Path
    texts: Sequence[str]
    numbers: Indices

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
        texts, numbers = significant_lines(text.replace("−", "-"))
        return cls(path, texts, numbers)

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

    def blocks(self) -> Iterator[Lines]:
        """Go through the lines a few thousand at a time.

        Yields
        ------
        Lines
            The next run of them, whose `texts` are a list.
        """
        for start in range(0, len(self.texts), BLOCK_LINES):
            run = slice(start, start + BLOCK_LINES)
            yield evolve(self, texts=list(self.texts[run]), numbers=self.numbers[run])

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
        for text, number in zip(self.texts, self.numbers.tolist(), strict=True):
            for cell in re.split(separator, text):
                if cell:
                    cells.append(cell)
                    numbers.append(number)
        return evolve(self, texts=cells, numbers=np.array(numbers, np.intp))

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
        table = np.empty((len(self.texts), width))
        start = 0
        for block in self.blocks():
            rows = _numbers(block.texts, width)
            if rows is None:
                fault = f"Expected {meaning}, separated by spaces and with a decimal point."
                raise block.fault(_first_faulty(block.texts, width), fault)
            table[start : start + len(rows)] = rows
            start += len(rows)
        return table

    def plain_table(self, width: int) -> Vector | None:
        """Read the lines as rows of numbers if that is all they are, as `table` would.

        Parameters
        ----------
        width : int
            How many numbers each must hold.

        Returns
        -------
        ndarray of shape (lines, width), or None
            None at the first line that holds anything else, for the caller to try another layout.
        """
        if not self.texts:
            return np.empty((0, width))
        return _numbers(self.texts, width)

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
            indices = columns.astype(np.intp)
        is_index = (indices == columns) & (indices >= 0) & (indices < _MAX_INDEX)
        self.require(is_index, "An index must be an integer, 0 or more.")
        return indices


def _first_faulty(texts: Sequence[str], width: int) -> int:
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


def _numbers(texts: Sequence[str], width: int) -> Vector | None:
    try:
        table = np.loadtxt(texts, ndmin=2, comments=None)
    except ValueError:
        return None
    return table if table.shape == (len(texts), width) else None
