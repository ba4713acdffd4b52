"""Right sides in files."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np
from attrs import evolve

import tensorbell as tb
from tensorbell.toolkit import Lines
from tensorbell_tensors._readers.binary import read_npy

_STARTS_WITH_NUMBER = re.compile(r"[\"'\s,;]*[-+]?([\d.]|inf|nan)", re.IGNORECASE)
_AMBIGUOUS = re.compile(r'"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"')  # "1,500": thousands or decimals?
_SEPARATORS = r"[\s,;\"']+"


def read_vector(path: Path, size: int) -> tb.Vector:
    """A `.npy` file, or text with the numbers in one column or one row, under a heading or not."""
    if path.suffix.lower() == ".npy":
        vector = np.squeeze(read_npy(path))
    else:
        vector = _parse_numbers(_without_headings(Lines.read(path)))
    if vector.ndim > 1:
        raise tb.InputError(f"{path} has the shape {vector.shape}. It needs one column or row.")
    if vector.size != size:
        raise tb.InputError(
            f"{path} has {vector.size:,} numbers. It needs one column or row, with one for each of "
            f"the tensor's {size} rows."
        )
    return np.atleast_1d(vector)


def _without_headings(lines: Lines) -> Lines:
    """The lines from the first number on, less the empty cells that a spreadsheet appends."""
    trimmed = [text.rstrip(" \t,;") for text in lines.texts]
    lines = evolve(lines, texts=trimmed).split(r"\n")  # which drops the lines that are now empty
    for index, text in enumerate(lines.texts):
        if _STARTS_WITH_NUMBER.match(text):
            return lines.after(index)
    return lines.after(len(lines.texts))


def _parse_numbers(lines: Lines) -> tb.Vector:
    is_clear = np.array([not _AMBIGUOUS.fullmatch(text) for text in lines.texts], np.bool_)
    lines.require(is_clear, "That could be thousands or decimals. Write it with no comma.")
    texts = list(map(_with_decimal_point, lines.texts))
    cells = evolve(lines, texts=texts).split(_SEPARATORS)
    if 1 < len(lines.texts) < len(cells.texts):  # neither one row nor one column
        # Two cells on one line have the same line number.
        crowded_line = cells.numbers[int(np.argmin(np.diff(cells.numbers)))]
        raise lines.fault(
            int(np.searchsorted(lines.numbers, crowded_line)),
            "This could be two columns or a decimal comma. Write one number on each line, with a "
            "decimal point.",
        )
    vector = cells.table(1, "a number")[:, 0]
    cells.require(np.isfinite(vector), "The value must be finite.")
    return vector


def _with_decimal_point(text: str) -> str:
    """A comma is a decimal mark between semicolons or in quotes; elsewhere it separates numbers."""
    if ";" in text or re.fullmatch(r'"[^"]*"', text):
        return re.sub(r"(?<=\d),(?=\d)", ".", text)
    return text
