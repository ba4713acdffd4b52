"""The tensors and right sides that users give, checked and put in the forms that are solved."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Integral, Real
from typing import TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike

import tensorbell as tb
from tensorbell.toolkit import (
    OperatorRows,
    as_csr,
    cheap_entries,
    dense_array,
    real_array,
    require_cubical,
)
from tensorbell_tensors._operators.formats import DenseTensor
from tensorbell_tensors._operators.probes import require_consistent

Tensor: TypeAlias = DenseTensor | tb.SparseTensor | OperatorRows
Term: TypeAlias = tb.SparseTensor | OperatorRows
"""A tensor of lower order."""

_OPERATOR_MEMBERS = ("order", "size", "apply", "jacobian")


def as_tensor(given: object, height: int | None = None) -> Tensor:
    """Any tensor in a form that is solved. `height` is the number of rows, if it is not square."""
    square = height is None
    if isinstance(given, DenseTensor):
        given = given.array
    elif _is_operator(given):
        return _from_operator(cast(tb.MatrixFreeOperator, given), height)
    array = dense_array(given)
    if array is None:
        return tb.SparseTensor.of(given, square=square)
    require_cubical(array.shape, square=square)
    return DenseTensor(np.ascontiguousarray(array))


def height_of(tensor: Tensor) -> int:
    """The number of rows."""
    if isinstance(tensor, DenseTensor):
        return len(tensor.array)
    if isinstance(tensor, OperatorRows):
        return len(tensor.rows)
    return tensor.height


def right_side(given: ArrayLike, size: int, what: str) -> tb.Vector:
    """`size` finite numbers, from as many or from a single one."""
    side = np.squeeze(real_array(given, what))
    if np.ndim(given) and (side.ndim > 1 or side.size != size):
        raise tb.InputError(
            f"{what} has shape {np.shape(given)}. Give {size} numbers, or a single one."
        )
    wrong = np.flatnonzero(~np.isfinite(side))
    if len(wrong):
        raise tb.InputError(
            f"{what} is {side.flat[wrong[0]]} in row {wrong[0]} (counted from 0). "
            "It must be finite."
        )
    return np.broadcast_to(side, size).copy()


def lower_terms(given: Sequence[object], order: int, size: int, height: int) -> list[Term]:
    """Lower-order tensors, with the entries of those of one order summed."""
    listed: dict[int, list[tb.SparseTensor]] = {}
    operators: list[Term] = []
    for tensor in given:
        term = as_tensor(tensor, None if height == size else height)
        if term.order >= order or (term.size, height_of(term)) != (size, height):
            raise tb.InputError(
                f"A lower-order tensor has order {term.order} and size {term.size}. It must have "
                f"an order below {order}, and the size {size} and the rows of the main tensor."
            )
        if isinstance(term, OperatorRows):
            operators.append(term)
        else:
            listed.setdefault(term.order, []).append(term.entries())
    return [*(_sum(listed[p]) for p in sorted(listed)), *operators]


def interleave(tensors: Sequence[Tensor]) -> Tensor:
    """Row 0 of every tensor, then row 1 of every tensor, and so on."""
    if len(tensors) == 1:
        return tensors[0]
    arrays = [tensor.array for tensor in tensors if isinstance(tensor, DenseTensor)]
    if len(arrays) == len(tensors):
        return DenseTensor(np.stack(arrays, axis=1).reshape(-1, *arrays[0].shape[1:]))
    return _interleave_rows(tensors)


def interleave_terms(choices: Sequence[Sequence[Term]], size: int) -> tuple[Term, ...]:
    """The lower-order terms of every choice, interleaved with those of the same order."""
    interleaved = []
    for order in sorted({term.order for terms in choices for term in terms}):
        zero = tb.SparseTensor(np.empty((order, 0), np.intp), np.empty(0), size, size)
        alike = [[term for term in terms if term.order == order] for terms in choices]
        for place in range(max(map(len, alike))):
            parts = [terms[place] if place < len(terms) else zero for terms in alike]
            interleaved.append(_interleave_rows(parts))
    return tuple(interleaved)


def _interleave_rows(tensors: Sequence[Tensor]) -> Term:
    size = tensors[0].size
    rows = np.arange(len(tensors) * size).reshape(len(tensors), size).T.ravel()
    if any(isinstance(tensor, OperatorRows) for tensor in tensors):
        return OperatorRows.stack(tensors, size).take(rows)
    return tb.SparseTensor.stack([tensor.entries() for tensor in tensors]).take(rows)


def _sum(terms: list[tb.SparseTensor]) -> tb.SparseTensor:
    indices = np.hstack([term.indices for term in terms])
    values = np.concatenate([term.values for term in terms])
    total = tb.SparseTensor.from_entries(indices, values, terms[0].size, height=terms[0].height)
    if values.min(initial=0) < 0:  # it may be cancelled by a positive entry
        return total.merged()
    return total


def _is_operator(given: object) -> bool:
    """Whether it is to be used through `apply` and `jacobian`, rather than read as entries."""
    if isinstance(given, tb.SparseTensor | tb.Stencil | tb.WideStencil | tb.Power):
        return False
    missing = [name for name in _OPERATOR_MEMBERS if not hasattr(given, name)]
    if missing and not hasattr(given, "entries") and {"apply", "jacobian"} - set(missing):
        raise tb.PluginError(
            f"{type(given).__name__} has no {' and no '.join(missing)}. An operator needs order, "
            "size, apply and jacobian."
        )
    return not missing


def _from_operator(operator: tb.MatrixFreeOperator, height: int | None) -> Tensor:
    """The operator as it is, unless its entries are at hand: they allow an exact check of signs."""
    name = type(operator).__name__
    order: object = operator.order
    size: object = operator.size
    is_order = isinstance(order, Real) and float(order).is_integer() and float(order) >= 2
    if not (is_order and isinstance(size, Integral) and int(size) >= 1):
        raise tb.PluginError(
            f"{name}.order is {order!r} and {name}.size is {size!r}. They must be integers: an "
            "order of 2 or more, and a size of 1 or more."
        )
    entries = cheap_entries(operator)
    if entries is not None:
        return as_tensor(entries, height)
    rows = OperatorRows.stack([operator], operator.size if height is None else height)
    try:
        require_consistent(rows, name)
    except Exception as fault:
        # Its entries define a tensor, whatever is wrong with its other methods.
        try:
            return tb.SparseTensor.of(operator, square=height is None)
        except tb.InputError:
            raise fault from fault.__cause__
    if rows.order == 2:
        matrix = rows.jacobian(np.ones(rows.size))
        if isinstance(matrix, np.ndarray):
            return as_tensor(matrix, height)
        if not isinstance(matrix, tb.ImplicitMatrix):
            return as_tensor(as_csr(matrix), height)
    return rows
