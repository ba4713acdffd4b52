"""Tensors kept as n by n^(m-1) matrices: their mode-1 unfoldings."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

import tensorbell as tb


def tensor_shape(shape: Sequence[int]) -> tuple[int, ...] | None:
    """The shape of the tensor that an array of this shape is or unfolds, or None if it has none."""
    if len(shape) < 2 or min(shape) < 1:
        return None
    if len(set(shape)) == 1:
        return tuple(shape)
    size = int(shape[0])
    if len(shape) > 2 or size == 1:
        return None
    order = 2
    while size ** (order - 1) < shape[1]:
        order += 1
    return (size,) * order if size ** (order - 1) == shape[1] else None


def require_tensor_shape(shape: Sequence[int]) -> tuple[int, ...]:
    """As `tensor_shape`, but an array that is not a tensor is refused."""
    found = tensor_shape(shape)
    if found is None:
        raise tb.InputError(
            f"The tensor has shape {shape_text(shape)}. It needs two or more axes, all of one "
            "positive length n, or to be unfolded to n × n^(m-1)."
        )
    return found


def shape_text(shape: Sequence[int]) -> str:
    """A shape as messages give it."""
    return " × ".join(map(str, shape)) or "()"


def folded(array: Any) -> object:
    """The tensor that a dense or sparse array is or unfolds.

    Along a row the second index runs fastest, as MATLAB's `reshape(A, n, [])` has it. Any other
    order of the indices after the first gives the same `A u^(m-1)`.
    """
    shape = require_tensor_shape(array.shape)
    if shape == array.shape:
        return array
    if isinstance(array, np.ndarray):
        return array.reshape(shape, order="F")
    entries = sparse.coo_array(array)
    others = np.unravel_index(entries.col, shape[1:], order="F")
    indices = np.vstack([entries.row, others])
    return tb.SparseTensor.from_entries(indices, entries.data, shape[0])
