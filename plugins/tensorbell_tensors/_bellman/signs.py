"""The signs that the theory needs of a table of choices."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import Indices, OperatorRows, listing
from tensorbell_tensors._operators.formats import DenseTensor
from tensorbell_tensors._operators.probes import negative_rows, positive_coupling_rows
from tensorbell_tensors._policy_sets.table.policy_set import ChoiceTable

_NOT_FINITE = "an entry that is not finite. Check the tensor."
_NOT_Z = (
    "a positive entry off the diagonal. The theory needs a Z-tensor: such entries must be 0 or "
    "negative."
)
_NEGATIVE_TERM = (
    "a negative lower-order entry. Those tensors are subtracted, and must be nonnegative."
)
_NEGATIVE_SIDE = (
    "a negative right side. Above order 2 it must be nonnegative, or a positive solution may not "
    "exist or be unique."
)
_ONLY_PROBED = (
    "An operator was solved without its entries, so their signs were only probed. The error bound "
    "holds if the tensor is a Z-tensor, any lower-order terms are nonnegative, and `apply` is "
    "exact up to rounding."
)


def check_signs(table: ChoiceTable, states: Indices, engine: tb.Engine) -> None:
    """Refuse rows that are outside the theory, and note where that could not be ruled out."""
    for faulty, fault in _faults(table, states):
        if not len(faulty):
            continue
        rows = np.unique(faulty)
        names = [str(state) for state in states[rows]]
        if len(states) > table.tensor.size:
            choices = rows - table.starts[states[rows]]
            names = [f"{name} (choice {c})" for name, c in zip(names, choices, strict=True)]
        raise tb.InputError(f"Rows {listing(names)}, counted from 0, have {fault}")
    if any(isinstance(term, OperatorRows) for term in (table.tensor, *table.lower_order)):
        engine.note(_ONLY_PROBED)


def _faults(table: ChoiceTable, states: Indices) -> Iterator[tuple[Indices, str]]:
    """Each fault that puts a model outside the theory, with the rows that have it."""
    tensor = table.tensor
    if isinstance(tensor, DenseTensor):
        row_sums = tensor.apply(np.ones(tensor.size))
        yield np.flatnonzero(~np.isfinite(row_sums)), _NOT_FINITE
        yield _positive_dense_rows(tensor, states), _NOT_Z
    elif isinstance(tensor, OperatorRows):
        yield positive_coupling_rows(tensor, states), _NOT_Z
    else:
        yield _positive_sparse_rows(tensor.entries(), states), _NOT_Z
    for term in table.lower_order:
        if isinstance(term, OperatorRows):
            yield negative_rows(term), _NEGATIVE_TERM
        else:
            entries = term.entries()
            yield entries.indices[0, entries.values < 0], _NEGATIVE_TERM
    if tensor.order > 2:
        yield np.flatnonzero(table.rhs < 0), _NEGATIVE_SIDE


def _positive_dense_rows(tensor: DenseTensor, states: Indices) -> Indices:
    positive = tensor.array.reshape(len(states), -1) > 0
    allowed = tensor.diagonal(states) > 0
    if np.count_nonzero(positive) == np.count_nonzero(allowed):  # faster than a count by rows
        return np.empty(0, np.intp)
    return np.flatnonzero(positive.sum(axis=1) > allowed)


def _positive_sparse_rows(tensor: tb.SparseTensor, states: Indices) -> Indices:
    _, suspects = tensor.select(tensor.values > 0).split(states)
    if not len(suspects.values):
        return np.empty(0, np.intp)
    _, coupling = tensor.split(states)  # in which repeated entries may have cancelled
    return coupling.indices[0, coupling.values > 0]
