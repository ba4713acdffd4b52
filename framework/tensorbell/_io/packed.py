"""Many short lines in one string, since a Python string for each takes several times the file."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import overload

import numpy as np

from tensorbell._base.arrays import Indices

# Pieces of these sizes fit the processor's cache, and make the loop over them negligible.
BLOCK_LINES = 1 << 13
_BLOCK_CHARACTERS = 1 << 17


class PackedLines(Sequence[str]):
    """The lines of `text`, which begin at `starts`. The last start is the end of the last line."""

    def __init__(self, text: str, starts: Indices) -> None:
        self._text = text
        self._starts = starts

    def __len__(self) -> int:
        return len(self._starts) - 1

    @overload
    def __getitem__(self, index: int) -> str: ...

    @overload
    def __getitem__(self, index: slice) -> Sequence[str]: ...

    def __getitem__(self, index: int | slice) -> str | Sequence[str]:
        chosen = range(len(self))[index]
        if isinstance(chosen, int):
            return self._text[self._starts[chosen] : self._starts[chosen + 1] - 1]
        if chosen.step != 1 or not chosen:
            return [self[line] for line in chosen]
        if len(chosen) > BLOCK_LINES:
            return PackedLines(self._text, self._starts[chosen.start : chosen.stop + 1])
        return self._text[self._starts[chosen.start] : self._starts[chosen.stop] - 1].split("\n")

    def __iter__(self) -> Iterator[str]:
        for start in range(0, len(self), BLOCK_LINES):
            yield from self[start : start + BLOCK_LINES]


def significant_lines(text: str) -> tuple[PackedLines, Indices]:
    """The lines that hold more than spaces and a `#` comment, without those; and their numbers."""
    pieces = []
    lengths = [np.zeros(1, np.intp)]
    numbers = [np.zeros(0, np.intp)]
    first_number = 1
    for block in _blocks(text):
        lines = block.split("\n")
        if "#" in block:
            lines = [line.partition("#")[0] for line in lines]
        lines = list(map(str.strip, lines))
        length = np.fromiter(map(len, lines), np.intp, len(lines))
        kept = np.flatnonzero(length)
        if len(kept):
            pieces.append("\n".join(filter(None, lines)))
            lengths.append(length[kept] + 1)
            numbers.append(kept + first_number)
        first_number += len(lines)
    starts = np.concatenate(lengths).cumsum()
    return PackedLines("\n".join(pieces), starts), np.concatenate(numbers)


def _blocks(text: str) -> Iterator[str]:
    """Runs of whole lines, without the line feeds between the runs."""
    start = 0
    while start < len(text):
        stop = text.find("\n", start + _BLOCK_CHARACTERS)
        if stop < 0:
            stop = len(text)
        yield text[start:stop]
        start = stop + 1
