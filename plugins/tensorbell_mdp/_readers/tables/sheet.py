"""The cells of a table as text, by the roles of their columns, wherever they came from."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from itertools import chain, compress, islice

import numpy as np
from attrs import define, field
from numpy.typing import ArrayLike

import tensorbell as tb
from tensorbell.toolkit import Mask
from tensorbell_mdp._readers.tables.headings import Layout

SEPARATOR = "\0"  # between the cells of a block; no text file holds it
BLOCK_ROWS = 1 << 12  # few enough for the processor's cache
COMMENT_MARKS = ("#", "//", "%")
_BLOCKS_IN_BATCH = 16
_CELL_SHOWN = 40  # characters, in a message


@define(eq=False)
class Sheet:
    """A table, to which its reader adds blocks of rows.

    Attributes
    ----------
    source, unit
        What messages call the table, and one of its rows.
    cells
        Each role's column, as one string for each block. A string for each cell would take ten
        times the size of the file.
    marked
        The first cell of each row that begins like a comment, by the row's place.
    """

    source: str
    unit: str
    layout: Layout
    cells: dict[str, list[str]] = field(init=False, factory=dict)
    marked: dict[int, str] = field(init=False, factory=dict)
    _lines: list[Sequence[int]] = field(init=False, factory=list)
    _count: int = field(init=False, default=0)

    def __len__(self) -> int:
        return self._count

    def add_columns(self, columns: Sequence[Sequence[str]], lines: Sequence[int]) -> None:
        """Add a block of rows, which are on these `lines`, from its columns."""
        # Rows that are blank, comments or too long are rare, and need a look at each row.
        has_probabilities = all(map(str.strip, columns[self.layout.places["probability"]]))
        if has_probabilities and not any(map(_has_text, columns[self.width :])):
            self._add(columns, lines)
        else:
            self._add_irregular(list(zip(*columns, strict=True)), lines)

    def add_joined_columns(self, blocks: Sequence[str], lines: Sequence[int]) -> None:
        """As `add_columns`, where each column is one string, with `SEPARATOR` between its cells."""
        probabilities = "".join(blocks[self.layout.places["probability"]].split())
        has_blank = 2 * SEPARATOR in f"{SEPARATOR}{probabilities}{SEPARATOR}"
        is_marked = any(mark in blocks[0] for mark in COMMENT_MARKS)
        if has_blank or is_marked or len(blocks) > self.width:
            self.add_columns([block.split(SEPARATOR) for block in blocks], lines)
        else:
            self._append({role: blocks[place] for role, place in self.layout.places.items()}, lines)

    def add_rows(self, rows: Sequence[Sequence[str]], lines: Sequence[int]) -> None:
        """Add a block of rows, which are on these `lines`."""
        lengths = set(map(len, rows))
        if len(lengths) == 1 and lengths.pop() >= self.width:
            self.add_columns(list(zip(*rows, strict=True)), lines)
        else:
            self._add_irregular(rows, lines)

    def keep(self, rows: Mask) -> None:
        """Drop all the other rows."""
        blocks = np.split(rows, np.cumsum([len(lines) for lines in self._lines])[:-1])
        for index in reversed(range(len(blocks))):
            kept = blocks[index].tolist()
            if not any(kept):
                del self._lines[index]
                for column in self.cells.values():
                    del column[index]
            elif not all(kept):
                self._lines[index] = list(compress(self._lines[index], kept))
                for column in self.cells.values():
                    column[index] = SEPARATOR.join(compress(column[index].split(SEPARATOR), kept))
        self._count = int(rows.sum())
        self.marked = {}

    def column(self, role: str) -> Iterator[str]:
        """The cells of a column, without their outer spaces."""
        for block in self.cells[role]:
            yield from map(str.strip, block.split(SEPARATOR))

    def batches(self, role: str) -> Iterator[str]:
        """A column in longer blocks, which suit a compiled parser."""
        blocks = self.cells[role]
        for start in range(0, len(blocks), _BLOCKS_IN_BATCH):
            yield SEPARATOR.join(blocks[start : start + _BLOCKS_IN_BATCH])

    def where(self, row: int) -> str:
        """A row's line in the file, for a message."""
        line = next(islice(chain.from_iterable(self._lines), row, None))
        return f"{self.source}, {self.unit} {line}"

    def require(self, role: str, holds: ArrayLike, remedy: str) -> None:
        """Refuse the first row for which `holds` is false, and show its cell in a column."""
        if not np.all(holds):
            row = int(np.argmin(holds))
            cell = next(islice(self.column(role), row, None))[:_CELL_SHOWN]
            raise tb.InputError(f"{self.where(row)}: the {role} is {cell!r}. {remedy}")

    @property
    def width(self) -> int:
        """The number of columns up to the last that has a heading."""
        return max(place for place, heading in enumerate(self.layout.headings) if heading) + 1

    def _add_irregular(self, rows: Sequence[Sequence[str]], lines: Sequence[int]) -> None:
        width = self.width
        places = self.layout.places
        needed = max(place for role, place in places.items() if role != "reward") + 1
        kept_rows = []
        kept_lines = []
        for row, line in zip(rows, lines, strict=True):
            if not _has_text(row):
                continue
            first = row[0].lstrip()
            if first.startswith(COMMENT_MARKS) and not _has_text(row[1:]):
                continue
            if len(row) < needed or _has_text(row[width:]):
                if is_remark(first):
                    continue
                raise tb.InputError(
                    f"{self.source}, {self.unit} {line}, has {len(row)} cells under {width} "
                    "headings. Fill every cell, and put quotes around any that holds a delimiter."
                )
            kept_rows.append([*row[:width], *[""] * (width - len(row))])
            kept_lines.append(line)
        if kept_rows:
            self._add(list(zip(*kept_rows, strict=True)), kept_lines)

    def _add(self, columns: Sequence[Sequence[str]], lines: Sequence[int]) -> None:
        first_cells = "".join(columns[0])
        if any(mark in first_cells for mark in COMMENT_MARKS):
            for row, cell in enumerate(map(str.strip, columns[0]), self._count):
                if cell.startswith(COMMENT_MARKS):
                    self.marked[row] = cell
        places = self.layout.places.items()
        self._append({role: SEPARATOR.join(columns[place]) for role, place in places}, lines)

    def _append(self, blocks: Mapping[str, str], lines: Sequence[int]) -> None:
        for role, block in blocks.items():
            self.cells.setdefault(role, []).append(block)
        self._lines.append(lines)
        self._count += len(lines)


def is_remark(cell: str) -> bool:
    """Whether a cell begins with a comment mark that stands by itself, as in "# old"."""
    word = next(iter(cell.split()), "")
    return word.startswith(COMMENT_MARKS) and not word.strip("".join(COMMENT_MARKS))


def _has_text(cells: Sequence[str]) -> bool:
    return bool("".join(cells).strip())
