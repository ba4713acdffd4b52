"""Tensors of other libraries, which are known by their attributes so that none is imported."""

from __future__ import annotations

import os
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from tensorbell._base.arrays import Vector, real_array
from tensorbell._base.errors import InputError


def coordinates(tensor: object) -> tuple[ArrayLike, ArrayLike, tuple[int, ...]]:
    """Indices, values and shape."""
    if isinstance(tensor, str | os.PathLike):
        raise InputError(f"{tensor} is a name, not a tensor. Use tensorbell.read_tensor or load.")
    if sparse.issparse(tensor):
        listed = tensor.tocoo()  # type: ignore[attr-defined]
        return np.array(listed.coords), listed.data, listed.shape
    if hasattr(tensor, "asformat") and hasattr(tensor, "fill_value"):
        if tensor.fill_value != 0:
            raise InputError(f"The tensor's fill_value is {tensor.fill_value}. It must be 0.")
        listed = tensor.asformat("coo")
        return listed.coords, listed.data, listed.shape
    if hasattr(tensor, "subs") and hasattr(tensor, "vals") and hasattr(tensor, "shape"):
        subs = np.reshape(tensor.subs, (-1, len(tensor.shape)))
        return subs.T, np.ravel(tensor.vals), tuple(map(int, tensor.shape))
    array = dense_array(tensor)
    array = real_array(tensor, "A tensor") if array is None else array
    require_cubical(array.shape, square=False)
    where = np.nonzero(array)
    return np.array(where), array[where], array.shape


def dense_array(tensor: object) -> Vector | None:
    """The tensor as an array if it is stored as one; else None.

    Parameters
    ----------
    tensor : object
        NumPy's and pyttb's dense tensors and nested lists count as arrays.
    """
    if hasattr(tensor, "tenfun") and hasattr(tensor, "data"):
        tensor = tensor.data
    return real_array(tensor, "A tensor") if isinstance(tensor, np.ndarray | list | tuple) else None


def require_cubical(shape: Sequence[int], *, square: bool = True) -> None:
    """Refuse a shape that is not n × n × ... × n.

    Parameters
    ----------
    shape : sequence of int
        The length of each axis.
    square : bool, optional
        If False, the first axis may have any length.
    """
    if len(shape) < 2 or len(set(shape if square else shape[1:])) != 1 or 0 in shape:
        sizes = " × ".join(map(str, shape)) or "()"
        raise InputError(
            f"The tensor has shape {sizes}. It needs two or more axes, all of one positive length."
        )
