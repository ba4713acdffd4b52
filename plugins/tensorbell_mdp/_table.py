"""A CSV table of transitions, as a program or a spreadsheet saves it."""

from __future__ import annotations

import csv
import io
import re
import unicodedata
from pathlib import Path

import numpy as np
from attrs import evolve, frozen

import tensorbell as tb
from tensorbell.toolkit import read_text, suggest
from tensorbell_mdp._layouts import from_transitions
from tensorbell_mdp._pairs import Pairs

_COLUMNS = ("state", "action", "next_state", "probability", "reward")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")  # a thousand and more, or three decimals


def read_table(path: Path, encoding: str | None = None) -> Pairs:
    """Columns state, action, next_state, probability and reward, in any order and letter case."""
    notes: list[str] = []
    table = _Table.read(path, read_text(path, encoding, notes))
    sources, actions, targets = (table.names(column) for column in _COLUMNS[:3])
    mark = table.decimal_mark()
    chances, rewards = table.numbers("probability", mark), table.numbers("reward", mark)
    table.require(
        "probability",
        (chances >= 0) & np.isfinite(chances),
        "It cannot be negative, NaN or infinite.",
    )
    table.require(
        "reward", ~np.isnan(rewards), "It must be a number, or -inf to forbid the action."
    )
    names = list(
        dict.fromkeys(name for pair in zip(sources, targets, strict=True) for name in pair)
    )
    if all(re.fullmatch(r"[-+]?\d{1,18}(?:[.,]0+)?", name) for name in names):
        whole = {name: int(re.split("[.,]", name)[0]) for name in names}
        order = {value: number for number, value in enumerate(sorted(set(whole.values())))}
        names, numbers = (
            [str(value) for value in order],
            {name: order[value] for name, value in whole.items()},
        )
    else:
        numbers = {name: number for number, name in enumerate(names)}
    states, following = (
        np.array([numbers[name] for name in column]) for column in (sources, targets)
    )
    codes = {name: code for code, name in enumerate(dict.fromkeys(actions))}
    choices = np.array([codes[name] for name in actions])
    pairs = from_transitions(
        path, states, choices, following, chances, rewards, len(names), np.array(actions), names
    )
    return evolve(pairs, notes=(*notes, *pairs.notes))


@frozen
class _Table:
    path: Path
    delimiter: str
    cells: dict[str, list[str]]
    lines: list[int]

    @classmethod
    def read(cls, path: Path, text: str) -> _Table:
        header_line, delimiter, header = _find_header(path, text.split("\n", 50)[:50])
        columns = {name: header.index(name) for name in _COLUMNS}
        width = max(k for k, name in enumerate(header) if name) + 1
        reader = csv.reader(
            io.StringIO(text.split("\n", header_line + 1)[-1]),
            delimiter=delimiter,
            skipinitialspace=delimiter != "\t",
            strict=False,
        )
        rows, lines = [], []
        try:
            for row in reader if text.count("\n") > header_line else ():
                if any(cell.strip() for cell in row) and not (
                    row[0].startswith("#") and not any(row[1:])
                ):
                    lines.append(header_line + 1 + reader.line_num)
                    if len(row) <= max(columns.values()) or any(
                        cell.strip() for cell in row[width:]
                    ):
                        raise tb.InputError(
                            f"{path}, line {lines[-1]}, has {len(row)} cells under {width} "
                            "headings. "
                            f"Fill every cell, and put quotes round any that holds a {delimiter!r}."
                        )
                    rows.append(row)
        except csv.Error as error:
            raise tb.InputError(
                f"{path}, line {header_line + 1 + reader.line_num}: {error}. Check its quotes."
            ) from None
        if not rows:
            raise tb.InputError(
                f"{path} has no rows under its headings. Give one for each transition."
            )
        return cls(
            path,
            delimiter,
            {name: [row[k].strip() for row in rows] for name, k in columns.items()},
            lines,
        )

    def require(self, column: str, holds: np.typing.ArrayLike, remedy: str) -> None:
        if not np.all(holds):
            row = int(np.argmin(holds))
            raise tb.InputError(
                f"{self.path}, line {self.lines[row]}: the {column} is "
                f"{self.cells[column][row][:40]!r}. {remedy}"
            )

    def names(self, column: str) -> list[str]:
        self.require(
            column,
            [bool(cell) for cell in self.cells[column]],
            "Give a name or a number in every row.",
        )
        return [unicodedata.normalize("NFC", cell) for cell in self.cells[column]]

    def decimal_mark(self) -> str | None:
        """The point or the comma, as the numbers that can be read in only one way show it."""
        marks = set()
        for cell in {
            *self.cells["probability"],
            *(c for c in self.cells["reward"] if not _GROUPED.fullmatch(c)),
        }:
            found = re.findall("[.,]", cell)
            if found and found.count(found[-1]) == 1:
                marks.add(found[-1])
        return (
            marks.pop() if len(marks) == 1 else "." if self.delimiter == "," and not marks else None
        )

    def numbers(self, column: str, mark: str | None) -> tb.Vector:
        cells = self.cells[column]
        read = {cell: _number(cell, mark, column == "probability") for cell in set(cells)}
        is_clear = {
            cell: mark is not None or column == "probability" or not _GROUPED.fullmatch(cell)
            for cell in read
        }
        self.require(
            column,
            [is_clear[cell] for cell in cells],
            "That could be thousands or decimals. Write it without a thousands separator, or with "
            "a fourth decimal.",
        )
        self.require(
            column,
            [read[cell] is not None for cell in cells],
            "It must be a number, such as 0.25, 1/4 or 25%.",
        )
        return np.array([read[cell] for cell in cells], np.float64)


def _find_header(path: Path, lines: list[str]) -> tuple[int, str, list[str]]:
    """The first line that has the headings, under any title lines, and its delimiter."""
    spelled = {name.replace("_", ""): name for name in _COLUMNS}
    closest: list[str] = []
    for number, line in enumerate(lines):
        for delimiter in ",;\t|":
            cells = next(
                csv.reader(
                    [line[:10_000]], delimiter=delimiter, skipinitialspace=delimiter != "\t"
                ),
                [],
            )
            header = [
                spelled.get(re.sub(r"[\W_]", "", cell.casefold()), cell.strip()) for cell in cells
            ]
            if set(_COLUMNS) <= set(header):
                if twice := [name for name in _COLUMNS if header.count(name) > 1]:
                    raise tb.InputError(
                        f"{path}, line {number + 1}, has two columns {twice[0]}. Rename one."
                    )
                return number, delimiter, header
            closest = max(closest, header, key=lambda names: len(set(names) & set(_COLUMNS)))
    missing = [name for name in _COLUMNS if name not in closest]
    hint = suggest(missing[0], [name for name in closest if name not in _COLUMNS])
    found = (
        f" Rename {hint.split(' mean ')[1].rstrip('?')} if that is it." if " mean " in hint else ""
    )
    raise tb.InputError(
        f"{path} has no column {missing[0]}.{found} The headings are: {', '.join(_COLUMNS)}."
    )


def _number(cell: str, mark: str | None, is_probability: bool) -> float | None:
    text = cell.replace("−", "-").replace("∞", "inf")
    scale = 100 if text.endswith("%") else 1
    text = text.removesuffix("%").strip()
    if mark is not None and not is_probability:
        group = "[,' \xa0\u202f]" if mark == "." else "[.' \xa0\u202f]"
        if re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}({group}\d{{3}})+([{mark}]\d*)?", text):
            text = re.sub(group, "", text)
    numerator, slash, denominator = text.replace(",", ".").partition("/")
    try:
        return (
            None if "_" in text else float(numerator) / (float(denominator) if slash else 1) / scale
        )
    except (ValueError, ZeroDivisionError):
        return None
