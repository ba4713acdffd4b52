"""Right sides in files."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import read_text
from tensorbell_tensors._readers.binary import read_npy_vector
from tensorbell_tensors._readers.columns import parse_vector
from tensorbell_tensors._readers.matlab import read_mat_vector
from tensorbell_tensors._readers.matrix_market import BANNER, parse_matrix_market
from tensorbell_tensors._readers.unfolding import shape_text

_MATLAB_NAME = re.compile(r"\.mat(:.+)?$", re.IGNORECASE)


def read_vector(path: Path, size: int) -> tb.Vector:
    """`size` numbers in one column or row of a `.npy`, `.mat`, Matrix Market or text file."""
    array = _read_array(path, size)
    lengths = [length for length in array.shape if length != 1] or [1]
    if len(lengths) > 1:
        raise tb.InputError(
            f"{path} has the shape {shape_text(array.shape)}. It needs one column or row."
        )
    if lengths[0] != size:
        raise tb.InputError(
            f"{path} has {lengths[0]:,} numbers. It needs one column or row, with one for each of "
            f"the tensor's {size} rows."
        )
    if not isinstance(array, np.ndarray):
        array = array.toarray()
    return np.ravel(array)


def _read_array(path: Path, size: int) -> Any:
    if path.suffix.lower() == ".npy":
        return read_npy_vector(path)
    if _MATLAB_NAME.search(path.name):
        return read_mat_vector(path)
    text = read_text(path)
    if BANNER.match(text):
        return parse_matrix_market(path, text)
    return parse_vector(path, text, size)
