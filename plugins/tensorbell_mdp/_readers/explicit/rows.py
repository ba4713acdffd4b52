"""The lines of an explicit file: indices, then a decimal or a fraction, then perhaps a name."""

from __future__ import annotations

from fractions import Fraction
from typing import NamedTuple

import numpy as np
from attrs import evolve

import tensorbell as tb
from tensorbell.toolkit import Indices, Lines
from tensorbell_mdp._readers.transitions import Numbering

UNNAMED = 0  # the place of "" among the names


class Rows(NamedTuple):
    """Each line's `keys` and value, and as its action the place of its name in `names`."""

    keys: Indices
    values: tb.Vector
    actions: Indices
    names: list[str]


def first_words(lines: Lines) -> list[str]:
    """The words of the first line, if there is one."""
    return lines.texts[0].split() if lines.texts else []


def read_rows(lines: Lines, key_width: int, meaning: str, *, named: bool = False) -> Rows:
    """Lines of `key_width` indices and a value, which a name may follow if they are `named`."""
    count = len(lines.texts)
    keys = np.empty((count, key_width), np.intp)
    values = np.empty(count)
    actions = np.full(count, UNNAMED, np.intp)
    numbering = Numbering()
    numbering.of([""])
    stop = 0
    for block in lines.blocks():
        run = slice(stop, stop + len(block.texts))
        stop = run.stop
        bare = block
        table = bare.plain_table(key_width + 1)
        if table is None and named:
            bare, names = _without_names(block)
            actions[run] = numbering.of(names)
            table = bare.plain_table(key_width + 1)
        if table is None:
            table = _with_fractions(bare, key_width)
        if table is None:
            raise _fault(block, bare, key_width, meaning)
        keys[run] = block.indices(table[:, :-1])
        values[run] = table[:, -1]
    return Rows(keys, values, actions, list(numbering))


def _last_words(lines: Lines) -> tuple[list[str], list[str]]:
    """Each line up to its last word, and that word."""
    parts = [text.replace("\t", " ").rpartition(" ") for text in lines.texts]
    return [part[0] for part in parts], [part[2] for part in parts]


def _without_names(lines: Lines) -> tuple[Lines, list[str]]:
    """The lines without the names that end them, and those names, or "" where there is none."""
    heads, words = _last_words(lines)
    for row, word in enumerate(words):
        if not (word.isidentifier() and heads[row]):
            heads[row] = lines.texts[row]
            words[row] = ""
    return evolve(lines, texts=heads), words


def _with_fractions(lines: Lines, key_width: int) -> tb.Vector | None:
    """The table of lines whose values may be fractions. None if a line holds anything else."""
    heads, words = _last_words(lines)
    keys = evolve(lines, texts=heads).plain_table(key_width) if all(heads) else None
    values = {word: _value(word) for word in set(words)}
    if keys is None or None in values.values():
        return None
    return np.column_stack([keys, np.fromiter(map(values.get, words), np.float64)])


def _value(word: str) -> float | None:
    """An exact model's numerators and denominators may each be beyond the range of doubles."""
    if "_" in word:  # which Python would accept
        return None
    numerator, slash, denominator = word.partition("/")
    try:
        if not slash:
            return float(word)
        return float(Fraction(int(numerator), int(denominator)))
    except (ValueError, ArithmeticError):
        return None


def _fault(lines: Lines, bare: Lines, key_width: int, meaning: str) -> tb.InputError:
    """The error for the first of `lines` that cannot be read. `bare` has them without names."""
    tables = (_with_fractions(evolve(bare, texts=[text]), key_width) for text in bare.texts)
    faulty = next(row for row, table in enumerate(tables) if table is None)
    return lines.fault(
        faulty, f"Expected {meaning}, separated by spaces. Write a number as 0.25 or 1/4."
    )
