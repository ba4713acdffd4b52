"""Tensors in NumPy's files. Nothing is ever unpickled."""

from __future__ import annotations

import math
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

import tensorbell as tb
from tensorbell.toolkit import (
    FORMAT_VERSION,
    reading,
    real_array,
    require_memory,
)
from tensorbell_tensors._readers.limits import BYTES_PER_DENSE_ENTRY, MAX_COUNT, require_rows_fit
from tensorbell_tensors._readers.unfolding import folded, require_tensor_shape


def read_npy(path: Path, size: int | None = None) -> object:
    """A dense tensor."""
    with opening(path, ".npy") as file:
        return folded(real_array(_read_array(file), "The array"))


def read_npy_vector(path: Path) -> tb.Vector:
    """A dense array, whatever its shape."""
    with opening(path, ".npy") as file:
        return real_array(_read_array(file), "The array")


def read_npz(path: Path, size: int | None = None) -> object:
    """What SciPy, pydata/sparse or `write_tensor` saved, or an archive of one dense array."""
    with opening(path, ".npz") as file, zipfile.ZipFile(file) as archive:
        arrays = {}
        for name in archive.namelist():
            arrays[name.removesuffix(".npy")] = _read_array(archive.open(name))
        if arrays.get("format_version", 0) > FORMAT_VERSION:
            raise tb.InputError("A newer Tensorbell wrote it. Upgrade to read it.")
        if len(arrays) == 1:
            (array,) = arrays.values()
            return folded(real_array(array, "The array"))
        return _from_sparse_archive(path, arrays)


@contextmanager
def opening(path: Path, kind: str) -> Iterator[Any]:
    """The open file. Whatever goes wrong while it is read becomes an error that names it."""
    with reading(path):
        file = path.open("rb")
    with file:
        try:
            yield file
        except tb.InputError as error:
            raise tb.InputError(f"{path}: {error}") from None
        except Exception as error:  # the libraries raise all sorts on a damaged file
            raise tb.InputError(
                f"{path} is not a sound {kind} file ({error}). Save it again."
            ) from None


def _read_array(file: IO[bytes]) -> NDArray[Any]:
    """An array in the `.npy` format, once its header shows that it is safe to load."""
    npy = np.lib.format
    if npy.read_magic(file) == (1, 0):
        shape, _, dtype = npy.read_array_header_1_0(file)
    else:
        shape, _, dtype = npy.read_array_header_2_0(file)
    if dtype.hasobject:
        raise tb.InputError("It holds pickled objects, which could run code. Save plain arrays.")
    count = min(math.prod(shape), MAX_COUNT)
    need = BYTES_PER_DENSE_ENTRY * count
    require_memory(need, f"An array of shape {shape}", "Store it as sparse.")
    file.seek(0)
    return npy.read_array(file, allow_pickle=False)


def _from_sparse_archive(path: Path, arrays: Mapping[str, NDArray[Any]]) -> object:
    """A tensor in coordinate form, or a matrix in any of SciPy's formats."""
    has_layout = "coords" in arrays or "format" in arrays
    if not ("data" in arrays and "shape" in arrays and has_layout):
        raise tb.InputError(
            f"It holds {', '.join(arrays)}. Save one dense array, or a sparse one in COO form."
        )
    if arrays.get("fill_value", 0) != 0:
        raise tb.InputError(
            f"Its fill_value is {arrays['fill_value']}. That of a sparse tensor must be 0."
        )
    shape = arrays["shape"].tolist()
    size = require_tensor_shape(shape)[0]
    require_rows_fit(size)
    if "coords" in arrays:
        if len(arrays["coords"]) != len(shape):
            raise tb.InputError("Its coords must have a row for each axis of its shape.")
        tensor = tb.SparseTensor.from_entries(
            arrays["coords"], arrays["data"], shape[-1], height=size
        )
        if size == shape[-1]:
            return tensor
        rows, columns = tensor.indices
        return folded(sparse.coo_array((tensor.values, (rows, columns)), tuple(shape)))
    matrix = sparse.load_npz(path)
    if hasattr(matrix, "check_format"):
        matrix.check_format()  # loading does not check that the indices are in range
    return folded(matrix)
