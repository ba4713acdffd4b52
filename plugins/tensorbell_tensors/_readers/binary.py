"""Tensors in NumPy's and MATLAB's files. Nothing is ever unpickled."""

from __future__ import annotations

import math
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np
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


@contextmanager
def _opening(path: Path, kind: str) -> Iterator[Any]:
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


def read_npy(path: Path, size: int | None = None) -> tb.Vector:
    """A dense array."""
    with _opening(path, ".npy") as file:
        return real_array(_array(file), "The array")


def _array(file: IO[bytes]) -> np.typing.NDArray[Any]:
    npy = np.lib.format
    header = (
        npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    )
    shape, _, dtype = header(file)
    if dtype.hasobject:
        raise tb.InputError("It holds pickled objects, which could run code. Save plain arrays.")
    require_memory(
        16.0 * min(math.prod(shape), 10**30), f"An array of shape {shape}", "Store it as sparse."
    )
    file.seek(0)
    return npy.read_array(file, allow_pickle=False)


def read_npz(path: Path, size: int | None = None) -> object:
    """What SciPy, pydata/sparse or `write_tensor` saved, or an archive of one dense array."""
    with _opening(path, ".npz") as file, zipfile.ZipFile(file) as archive:
        arrays = {
            name.removesuffix(".npy"): _array(archive.open(name)) for name in archive.namelist()
        }
        if arrays.get("format_version", 0) > FORMAT_VERSION:
            raise tb.InputError("A newer Tensorbell wrote it. Upgrade to read it.")
        if len(arrays) == 1:
            return real_array(arrays.popitem()[1], "The array")
        if not {"data", "shape"} <= arrays.keys() or not {"coords", "format"} & arrays.keys():
            raise tb.InputError(
                f"It holds {', '.join(arrays)}. Save one dense array, or a sparse one in COO form."
            )
        if arrays.get("fill_value", 0) != 0:
            raise tb.InputError(
                f"Its fill_value is {arrays['fill_value']}. That of a sparse tensor must be 0."
            )
        require_cubical(shape := arrays["shape"].tolist())
        require_memory(160.0 * shape[0], f"A tensor of {shape[0]:,} rows", "Check its shape.")
        if "coords" in arrays:
            if len(arrays["coords"]) != len(shape):
                raise tb.InputError("Its coords must have a row for each axis of its shape.")
            return tb.SparseTensor.from_entries(arrays["coords"], arrays["data"], shape[0])
        matrix = sparse.load_npz(path)
        if hasattr(matrix, "check_format"):
            matrix.check_format()
        return matrix


def read_mat(path: Path, size: int | None = None) -> object:
    """The one square matrix or Tensor Toolbox tensor in the file; `a.mat:K` picks variable K."""
    from scipy.io import loadmat, matlab, whosmat

    name, _, wanted = path.name.partition(":")
    with _opening(path.with_name(name), ".mat") as file:
        if matlab.matfile_version(file)[0] == 2:
            raise tb.InputError(
                "It is in the v7.3 format, which is HDF5. Save it with save(..., '-v7')."
            )
        for variable, shape, kind in whosmat(file):
            count = max(shape) * 10 if kind == "sparse" else math.prod(shape)
            require_memory(16.0 * count, f"The variable {variable}", "Store it as sparse.")
        loaded = loadmat(file, mat_dtype=True, spmatrix=False)
        variables = {name: item for name, item in loaded.items() if not name.startswith("__")}
        if wanted and wanted not in variables:
            raise tb.InputError(f"It has no variable {wanted!r}. {suggest(wanted, variables)}")
        found = [wanted] if wanted else [k for k, v in variables.items() if _is_tensor(v)]
        if len(found) > 1:  # plain numbers count only if there is nothing else
            found = [
                k for k in found if variables[k].dtype.names or variables[k].shape != (1, 1)
            ] or found
        if len(found) != 1:
            raise tb.InputError(
                f"It has {len(found)} square tensors among {', '.join(variables)}. Name one, as in "
                f"{name}:A."
            )
        tensor = variables[found[0]]
        fields = tensor.dtype.names or ()
        if "subs" not in fields:
            return tensor["data"].item() if "data" in fields else tensor
        subs, values, shape = (tensor[field].item() for field in ("subs", "vals", "size"))
        require_cubical(shape := tuple(int(length) for length in shape.ravel()))
        require_memory(160.0 * shape[0], f"A tensor of {shape[0]:,} rows", "Check its size.")
        indices = subs.reshape(-1, len(shape)).T.astype(np.intp) - 1
        return tb.SparseTensor.from_entries(indices, values.ravel(), shape[0])


def _is_tensor(variable: Any) -> bool:
    if fields := variable.dtype.names:
        return {"subs", "vals", "size"} <= set(fields) or {"data", "size"} <= set(fields)
    return (
        variable.dtype.kind in "biufc" and len(set(variable.shape)) == 1 and 0 not in variable.shape
    )
