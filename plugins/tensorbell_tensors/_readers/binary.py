"""Tensors in NumPy's and MATLAB's files. Nothing is ever unpickled."""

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
    require_cubical,
    require_memory,
    suggest,
)
from tensorbell_tensors._readers.limits import BYTES_PER_ROW, MAX_COUNT

_BYTES_PER_ENTRY = 16.0  # as it is read, and again as a double
_MATLAB_HDF5_VERSION = 2  # SciPy's major version for the v7.3 format
# The fields of the Tensor Toolbox's two kinds of tensor.
_SPARSE_FIELDS = {"subs", "vals", "size"}
_DENSE_FIELDS = {"data", "size"}


def read_npy(path: Path, size: int | None = None) -> tb.Vector:
    """A dense array."""
    with _opening(path, ".npy") as file:
        return real_array(_read_array(file), "The array")


def read_npz(path: Path, size: int | None = None) -> object:
    """What SciPy, pydata/sparse or `write_tensor` saved, or an archive of one dense array."""
    with _opening(path, ".npz") as file, zipfile.ZipFile(file) as archive:
        arrays = {}
        for name in archive.namelist():
            arrays[name.removesuffix(".npy")] = _read_array(archive.open(name))
        if arrays.get("format_version", 0) > FORMAT_VERSION:
            raise tb.InputError("A newer Tensorbell wrote it. Upgrade to read it.")
        if len(arrays) == 1:
            (array,) = arrays.values()
            return real_array(array, "The array")
        return _from_sparse_archive(path, arrays)


def read_mat(path: Path, size: int | None = None) -> object:
    """The one square matrix or Tensor Toolbox tensor in the file; `a.mat:K` picks variable K."""
    file_name, _, wanted = path.name.partition(":")
    with _opening(path.with_name(file_name), ".mat") as file:
        variables = _matlab_variables(file)
        if not wanted:
            wanted = _only_tensor(variables, file_name)
        elif wanted not in variables:
            raise tb.InputError(f"It has no variable {wanted!r}. {suggest(wanted, variables)}")
        return _from_matlab(variables[wanted])


@contextmanager
def _opening(path: Path, kind: str) -> Iterator[Any]:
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
    require_memory(_BYTES_PER_ENTRY * count, f"An array of shape {shape}", "Store it as sparse.")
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
    require_cubical(shape)
    size = shape[0]
    require_memory(BYTES_PER_ROW * size, f"A tensor of {size:,} rows", "Check its shape.")
    if "coords" in arrays:
        if len(arrays["coords"]) != len(shape):
            raise tb.InputError("Its coords must have a row for each axis of its shape.")
        return tb.SparseTensor.from_entries(arrays["coords"], arrays["data"], size)
    matrix = sparse.load_npz(path)
    if hasattr(matrix, "check_format"):
        matrix.check_format()  # loading does not check that the indices are in range
    return matrix


def _matlab_variables(file: Any) -> dict[str, Any]:
    """The variables of a `.mat` file, once their shapes show that they fit in memory."""
    from scipy.io import loadmat, matlab, whosmat

    if matlab.matfile_version(file)[0] == _MATLAB_HDF5_VERSION:
        raise tb.InputError(
            "It is in the v7.3 format, which is HDF5. Save it with save(..., '-v7')."
        )
    for name, shape, kind in whosmat(file):
        if kind == "sparse":
            need = BYTES_PER_ROW * max(shape)
        else:
            need = _BYTES_PER_ENTRY * math.prod(shape)
        require_memory(need, f"The variable {name}", "Store it as sparse.")
    loaded = loadmat(file, mat_dtype=True, spmatrix=False)
    return {name: item for name, item in loaded.items() if not name.startswith("__")}


def _only_tensor(variables: Mapping[str, Any], file_name: str) -> str:
    """The name of the one variable that could be meant."""
    tensors = [name for name, variable in variables.items() if _is_tensor(variable)]
    # To MATLAB a number is a 1 by 1 matrix. It counts only if there is nothing else.
    candidates = [name for name in tensors if not _is_number(variables[name])] or tensors
    if len(candidates) != 1:
        raise tb.InputError(
            f"It has {len(candidates)} square tensors among {', '.join(variables)}. Name one, as "
            f"in {file_name}:A."
        )
    return candidates[0]


def _is_tensor(variable: Any) -> bool:
    fields = variable.dtype.names
    if fields:
        return _SPARSE_FIELDS.issubset(fields) or _DENSE_FIELDS.issubset(fields)
    is_numeric = variable.dtype.kind in "biufc"
    return is_numeric and len(set(variable.shape)) == 1 and 0 not in variable.shape


def _is_number(variable: Any) -> bool:
    return not variable.dtype.names and variable.shape == (1, 1)


def _from_matlab(variable: Any) -> object:
    """A plain array or sparse matrix as it is, or the contents of a Tensor Toolbox tensor."""
    fields = variable.dtype.names or ()
    if "subs" in fields:
        return _from_sptensor(variable)
    if "data" in fields:
        return variable["data"].item()
    return variable


def _from_sptensor(variable: Any) -> tb.SparseTensor:
    subscripts = variable["subs"].item()
    values = variable["vals"].item()
    shape = tuple(int(length) for length in variable["size"].item().ravel())
    require_cubical(shape)
    size = shape[0]
    require_memory(BYTES_PER_ROW * size, f"A tensor of {size:,} rows", "Check its size.")
    indices = subscripts.reshape(-1, len(shape)).T.astype(np.intp) - 1  # MATLAB counts from 1
    return tb.SparseTensor.from_entries(indices, values.ravel(), size)
