"""Right sides in files."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np
from attrs import evolve

import tensorbell as tb
from tensorbell.toolkit import Lines
from tensorbell_tensors._readers.binary import read_npy

_NUMERIC = re.compile(r"[\"'\s,;]*[-+]?([\d.]|inf|nan)", re.IGNORECASE)
_GROUPED = re.compile(r'"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"')


def read_vector(path: Path, size: int) -> tb.Vector:
    """A `.npy` file, or text with the numbers in one column or one row, under a heading or not."""
    is_binary = path.suffix.lower() == ".npy"
    vector = np.squeeze(read_npy(path)) if is_binary else _numbers(Lines.read(path))
    if vector.ndim > 1:
        raise tb.InputError(f"{path} has the shape {vector.shape}. It needs one column or row.")
    if vector.size != size:
        raise tb.InputError(
            f"{path} has {vector.size:,} numbers. It needs one column or row, with one for each of "
            f"the tensor's {size} rows."
        )
    return np.atleast_1d(vector)


def _numbers(lines: Lines) -> tb.Vector:
    lines = evolve(lines, texts=[text.rstrip(" \t,;") for text in lines.texts]).split(r"\n")
    headings = next((k for k, t in enumerate(lines.texts) if _NUMERIC.match(t)), len(lines.texts))
    lines = lines.after(headings)
    is_clear = np.array([not _GROUPED.fullmatch(text) for text in lines.texts], np.bool_)
    lines.require(is_clear, "That could be thousands or decimals. Write it with no comma.")
    cells = evolve(lines, texts=list(map(_with_point, lines.texts))).split(r"[\s,;\"']+")
    if 1 < len(lines.texts) < len(cells.texts):
        crowded = lines.numbers.index(cells.numbers[int(np.argmin(np.diff(cells.numbers)))])
        remedy = "Write one number on each line, with a decimal point."
        raise lines.fault(crowded, f"This could be two columns or a decimal comma. {remedy}")
    vector = cells.table(1, "a number")[:, 0]
    cells.require(np.isfinite(vector), "The value must be finite.")
    return vector


def _with_point(text: str) -> str:
    """A comma is a decimal sign between semicolons or in quotes, and else parts numbers."""
    is_decimal = ";" in text or re.fullmatch(r'"[^"]*"', text)
    return re.sub(r"(?<=\d),(?=\d)", ".", text) if is_decimal else text
