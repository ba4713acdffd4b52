"""Tensors and vectors in MATLAB's files."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

import tensorbell as tb
from tensorbell.toolkit import real_array, require_memory, suggest
from tensorbell_tensors._readers.binary import opening
from tensorbell_tensors._readers.limits import (
    BYTES_PER_DENSE_ENTRY,
    BYTES_PER_ROW,
    require_rows_fit,
)
from tensorbell_tensors._readers.unfolding import (
    folded,
    require_tensor_shape,
    shape_text,
    tensor_shape,
)

_Shape: TypeAlias = tuple[int, ...]

_HDF5_VERSION = 2  # SciPy's major version for the v7.3 format
_NAMES_SHOWN = 12
# The fields of the Tensor Toolbox's two plain kinds of tensor.
_SPARSE_FIELDS = {"subs", "vals", "size"}
_DENSE_FIELDS = {"data", "size"}
# Fields that mark a tensor kept in parts, none of which may be taken for the whole: a list of
# entries, a matricized tensor, and the Tucker and Kruskal factorisations.
_FIELDS_OF_PARTS = ({"subs", "vals"}, {"tsize"}, {"core", "u"}, {"lambda", "u"})


def read_mat(path: Path, size: int | None = None) -> object:
    """The one tensor in the file, at any depth; `a.mat:K` or `a.mat:problem.K` picks one."""
    file_name, _, wanted = path.name.partition(":")
    with opening(path.with_name(file_name), ".mat") as file:
        name, variable = _choose(_load(file), wanted, _is_tensor, "tensor", file_name)
        if _SPARSE_FIELDS.issubset(_fields(variable)):
            return _from_sptensor(name, variable)
        array = _real(name, variable)
        require_rows_fit(require_tensor_shape(array.shape)[0])
        return folded(array)


def read_mat_vector(path: Path) -> Any:
    """The one row or column in the file, dense or sparse; `a.mat:b` picks one."""
    file_name, _, wanted = path.name.partition(":")
    with opening(path.with_name(file_name), ".mat") as file:
        return _real(*_choose(_load(file), wanted, _is_vector, "vector", file_name))


def _load(file: Any) -> dict[str, Any]:
    """Every variable and all that it holds, by the names that MATLAB would use."""
    from scipy.io import loadmat, matlab, whosmat

    if matlab.matfile_version(file)[0] == _HDF5_VERSION:
        raise tb.InputError(
            "It is in the v7.3 format, which is HDF5. Save it with save(..., '-v7')."
        )
    for name, shape, kind in whosmat(file):
        if kind == "sparse":
            need = BYTES_PER_ROW * shape[0] + BYTES_PER_DENSE_ENTRY * shape[1]
        else:
            need = BYTES_PER_DENSE_ENTRY * math.prod(shape)
        require_memory(need, f"The variable {name}", "Store it as sparse.")
    # Not with mat_dtype, which drops imaginary parts. So doubles may arrive as small integers.
    loaded = loadmat(file, spmatrix=False)
    if _SPARSE_FIELDS.issubset(loaded):  # as `save -struct` leaves an sptensor
        whole = np.empty((1, 1), [(field, object) for field in _SPARSE_FIELDS])
        for field in _SPARSE_FIELDS:
            whole[field][0, 0] = loaded.pop(field)
        loaded["sptensor"] = whole
    variables: dict[str, Any] = {}
    for name, variable in loaded.items():
        if not name.startswith("__"):
            variables.update(_leaves(name, variable))
    return variables


def _leaves(name: str, variable: Any) -> Iterator[tuple[str, Any]]:
    """The variable itself, or what it holds if it is a cell array or a plain struct."""
    from scipy.io.matlab import MatlabFunction, MatlabOpaque

    fields = _fields(variable)
    if isinstance(variable, MatlabFunction | MatlabOpaque):
        yield name, variable  # a handle, string or table, whose arrays are MATLAB's bookkeeping
    elif _DENSE_FIELDS.issubset(fields):
        yield name, variable["data"].item()
    elif fields and not any(marks <= fields for marks in _FIELDS_OF_PARTS):
        for number, record in enumerate(variable.ravel("F"), 1):
            owner = name if variable.size == 1 else f"{name}({number})"
            for field in variable.dtype.names:
                yield from _leaves(f"{owner}.{field}", record[field])
    elif isinstance(variable, np.ndarray) and variable.dtype == object:
        for number, cell in enumerate(variable.ravel("F"), 1):
            yield from _leaves(f"{name}{{{number}}}", cell)
    elif variable is not None:
        yield name, variable


def _fields(variable: Any) -> set[str]:
    if isinstance(variable, np.ndarray):
        return set(variable.dtype.names or ())
    return set()


def _shape(variable: Any) -> _Shape | None:
    """The shape of an array of numbers or an `sptensor`; None for anything else."""
    if _SPARSE_FIELDS.issubset(_fields(variable)):
        return tuple(int(length) for length in variable["size"].item().ravel())
    if variable.dtype.kind in "biufc":
        return tuple(variable.shape)
    return None


def _is_tensor(shape: _Shape) -> bool:
    return tensor_shape(shape) is not None


def _is_vector(shape: _Shape) -> bool:
    return math.prod(shape) == max(shape) > 0


def _choose(
    variables: Mapping[str, Any], wanted: str, suits: Callable[[_Shape], bool], noun: str, file: str
) -> tuple[str, Any]:
    """The variable that is named, or else the only one that could be meant."""
    if wanted in variables:
        return wanted, variables[wanted]
    if wanted:
        inside = (f"{wanted}.", f"{wanted}(", f"{wanted}{{")
        within = {name: item for name, item in variables.items() if name.startswith(inside)}
        if not within:
            raise tb.InputError(f"It has no variable {wanted!r}. {suggest(wanted, variables)}")
        variables = within
    shapes = {name: _shape(variable) for name, variable in variables.items()}
    # To MATLAB a number is a 1 by 1 matrix. It counts only if there is nothing else.
    names = [name for name, shape in shapes.items() if shape != (1, 1)] or list(shapes)
    candidates = [name for name in names if (shape := shapes[name]) and suits(shape)]
    if len(candidates) > 1:
        raise tb.InputError(
            f"It has {len(candidates)} {noun}s: {', '.join(candidates[:_NAMES_SHOWN])}. Name one, "
            f"as in {file}:{candidates[0]}."
        )
    if not candidates:
        held = [_described(name, shape) for name, shape in shapes.items()]
        raise tb.InputError(
            f"It has no {noun}, only {', '.join(held[:_NAMES_SHOWN]) or 'a header'}. Save a tensor "
            "as an n × ... × n or n × n^(m-1) array or an sptensor, and a vector as one column."
        )
    return candidates[0], variables[candidates[0]]


def _described(name: str, shape: _Shape | None) -> str:
    return f"{name} ({shape_text(shape) if shape else 'not a plain array'})"


def _real(name: str, array: Any) -> Any:
    """A dense or sparse array as doubles."""
    if array.dtype.kind not in "biufc":
        raise tb.InputError(f"{name} is not an array of numbers. Convert it with double({name}).")
    if not isinstance(array, np.ndarray):
        array = sparse.csc_array(array)
        array.check_format()  # loading does not check that the indices are in range
    if array.dtype.kind == "c":
        if abs(array.imag).sum() != 0:
            raise tb.InputError(f"{name} is complex. Its entries must be real.")
        array = array.real
    return array.astype(np.float64, copy=False)


def _from_sptensor(name: str, variable: Any) -> object:
    lengths = real_array(variable["size"].item(), f"{name}.size").ravel()
    if (lengths != np.rint(lengths)).any():
        raise tb.InputError(f"{name}.size is {lengths.tolist()}. It must hold integers.")
    shape = tuple(map(int, lengths))
    size = require_tensor_shape(shape)[0]
    require_rows_fit(size)
    values = _real(f"{name}.vals", variable["vals"].item()).ravel()
    subscripts = _real(f"{name}.subs", variable["subs"].item())
    if subscripts.shape != (len(values), len(shape)) and (subscripts.size or values.size):
        raise tb.InputError(
            f"{name}.subs is {shape_text(subscripts.shape)}. It needs a row for each of the "
            f"{len(values):,} values, and a column for each of the {len(shape)} axes."
        )
    subscripts = subscripts.reshape(len(values), len(shape))
    is_sound = (subscripts == np.rint(subscripts)) & (subscripts >= 1) & (subscripts <= lengths)
    if not is_sound.all():
        row, axis = np.argwhere(~is_sound)[0]
        raise tb.InputError(
            f"{name}.subs({row + 1}, {axis + 1}) is {subscripts[row, axis]:.17g}. A subscript must "
            f"be an integer from 1 to {shape[axis]}."
        )
    indices = subscripts.T.astype(np.intp) - 1
    if len(shape) == 2:
        return folded(sparse.coo_array((values, (indices[0], indices[1])), shape))
    return tb.SparseTensor.from_entries(indices, values, size)
