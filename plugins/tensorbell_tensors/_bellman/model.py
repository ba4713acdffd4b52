"""The `bellman` model: tensors and right sides."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Self

import numpy as np
from attrs import frozen
from numpy.typing import ArrayLike

import tensorbell as tb
from tensorbell.toolkit import Indices, dense_array, real_array, require_cubical, require_memory
from tensorbell_tensors._operators.formats import DenseTensor

if TYPE_CHECKING:
    from tensorbell_tensors._bellman.tabulate import Tabulate


@frozen(eq=False, init=False)
class Bellman:
    """`min over choices of {A u^(m-1) - Σ B_p u^(p-1) - b} = 0`, each state choosing its own row.

    A tensor is a NumPy array, a SciPy or pydata sparse array, a pyttb tensor or a `SparseTensor`.
    The rows are kept state by state: state i has those from `starts[i]` to `starts[i + 1]`.
    """

    tensor: DenseTensor | tb.SparseTensor
    rhs: tb.Vector
    starts: Indices
    lower_order: tuple[tb.SparseTensor, ...]

    def __init__(
        self,
        tensors: Sequence[object],
        rhs: Sequence[ArrayLike],
        lower_order: Sequence[Sequence[object]] | None = None,
    ) -> None:
        """One tensor, right side and, if wanted, list of lower-order tensors for each choice."""
        if not all(isinstance(given, list | tuple) for given in (tensors, rhs)) or not tensors:
            raise tb.InputError(
                "Bellman takes two lists, with a tensor and a right side for each choice. For one "
                "equation, use Bellman([A], [b]) or solve_equation(A, b)."
            )
        lower_order = [()] * len(tensors) if lower_order is None else lower_order
        are_lists = all(isinstance(terms, list | tuple) for terms in lower_order)
        if not (are_lists and len(tensors) == len(rhs) == len(lower_order)):
            raise tb.InputError(
                f"There are {len(tensors)} tensors and {len(rhs)} right sides. Give one of each "
                "for every choice, and as lower_order a list of tensors, not a bare one."
            )
        parts = [_operator(tensor, square=True) for tensor in tensors]
        order, size, count = parts[0].order, parts[0].size, len(parts)
        for choice, part in enumerate(parts):
            if (part.order, part.size) != (order, size):
                raise tb.InputError(
                    f"Choice {choice} has a tensor of order {part.order} and size {part.size}, but "
                    f"choice 0 has order {order} and size {size}. They must agree."
                )
        require_memory(160.0 * size * count, f"A problem with {size:,} states", "Check its size.")
        sides = np.column_stack([_right_side(b, size, f"rhs {k}") for k, b in enumerate(rhs)])
        lower = [_by_order(terms, order, size, size) for terms in lower_order]
        stacked = tuple(
            _interleave([terms.get(p) or _sum([], p, size, size) for terms in lower])
            for p in sorted({p for terms in lower for p in terms})
        )
        arrays = [part.array for part in parts if isinstance(part, DenseTensor)]
        if count == 1:
            rows = parts[0]
        elif len(arrays) == count:
            rows = DenseTensor(np.stack(arrays, axis=1).reshape(-1, *arrays[0].shape[1:]))
        else:
            rows = _interleave([part.entries() for part in parts])
        self.__attrs_init__(rows, sides.ravel(), np.arange(size + 1) * count, stacked)

    @classmethod
    def from_pairs(
        cls, tensor: object, rhs: ArrayLike, states: ArrayLike, lower_order: Sequence[object] = ()
    ) -> Self:
        """For states with different numbers of choices: row r is a choice of `states[r]`.

        `tensor` has the shape (rows, n, ..., n). A policy counts each state's rows from 0.
        """
        rows, owners = _operator(tensor, square=False), np.asarray(states)
        height = len(rows.array) if isinstance(rows, DenseTensor) else rows.height
        if (
            owners.shape != (height,)
            or owners.dtype.kind not in "iu"
            or not np.array_equal(np.unique(owners), np.arange(rows.size))
        ):
            raise tb.InputError(
                f"states must have an integer for each of the tensor's {height} rows, and name "
                f"every state from 0 to {rows.size - 1} at least once."
            )
        order = np.argsort(owners, kind="stable")
        terms = _by_order(lower_order, rows.order, rows.size, height).values()
        lower, side = tuple(t.take(order) for t in terms), _right_side(rhs, height, "rhs")
        starts = np.searchsorted(owners[order], np.arange(rows.size + 1))
        model = cls.__new__(cls)
        model.__attrs_init__(rows.take(order), side[order], starts, lower)
        return model

    def discretization(self) -> Tabulate:
        from tensorbell_tensors._bellman.tabulate import Tabulate

        return Tabulate()


def solve_equation(
    tensor: object, rhs: ArrayLike, lower_order: Sequence[object] = (), *, rtol: float | None = None
) -> tb.Solution:
    """Solve `A x^(m-1) - Σ lower_order = b`: for the largest nonnegative x, if m is above 2."""
    return tb.solve(Bellman([tensor], [rhs], [lower_order]), rtol=rtol)


def homogenize(
    tensor: object, rhs: ArrayLike, lower_order: Sequence[object]
) -> tuple[tb.SparseTensor, tb.Vector]:
    """A tensor and right side of size n + 1, with no lower-order terms, that (x, 1) solves.

    Each lower-order entry is padded to order m with the index of the new unknown, which the last
    row holds at 1.
    """
    whole = tb.SparseTensor.of(tensor)
    order, size = whole.order, whole.size
    terms = _by_order(lower_order, order, size, size).values()
    padded = [
        np.pad(t.indices, ((0, order - t.order), (0, 0)), constant_values=size) for t in terms
    ]
    indices = np.hstack([whole.indices, *padded, np.full((order, 1), size)])
    values = np.concatenate([whole.values, *(-term.values for term in terms), [1.0]])
    side = np.append(_right_side(rhs, size, "rhs"), 1.0)
    return tb.SparseTensor.from_entries(indices, values, size + 1), side


def _operator(tensor: object, *, square: bool) -> DenseTensor | tb.SparseTensor:
    array = tensor.array if isinstance(tensor, DenseTensor) else dense_array(tensor)
    if array is None:
        return tb.SparseTensor.of(tensor, square=square)
    require_cubical(array.shape, square=square)
    return DenseTensor(np.ascontiguousarray(array))


def _right_side(given: ArrayLike, size: int, what: str) -> tb.Vector:
    side = np.squeeze(real_array(given, what))
    if np.ndim(given) and (side.ndim > 1 or side.size != size):
        raise tb.InputError(
            f"{what} has shape {np.shape(given)}. Give {size} numbers, or a single one."
        )
    if len(wrong := np.flatnonzero(~np.isfinite(side))):
        raise tb.InputError(
            f"{what} is {side.flat[wrong[0]]} in row {wrong[0]} (counted from 0). "
            "It must be finite."
        )
    return np.broadcast_to(side, size).copy()


def _by_order(
    given: Sequence[object], order: int, size: int, height: int
) -> dict[int, tb.SparseTensor]:
    """Lower-order tensors, with those of one order summed."""
    terms = [tb.SparseTensor.of(term, square=size == height) for term in given]
    for term in terms:
        if term.order >= order or (term.size, term.height) != (size, height):
            raise tb.InputError(
                f"A lower-order tensor has order {term.order} and size {term.size}. It must have "
                f"an order below {order}, and the size {size} and the rows of the main tensor."
            )
    return {
        p: _sum([t for t in terms if t.order == p], p, size, height)
        for p in {t.order for t in terms}
    }


def _sum(terms: list[tb.SparseTensor], order: int, size: int, height: int) -> tb.SparseTensor:
    indices = np.hstack([np.empty((order, 0), np.intp), *(term.indices for term in terms)])
    values = np.concatenate([np.empty(0), *(term.values for term in terms)])
    total = tb.SparseTensor.from_entries(indices, values, size, height=height)
    return total.merged() if values.min(initial=0) < 0 else total


def _interleave(tensors: list[tb.SparseTensor]) -> tb.SparseTensor:
    """Row 0 of every tensor, then row 1 of every tensor, and so on."""
    rows = np.arange(len(tensors) * tensors[0].size).reshape(len(tensors), -1).T.ravel()
    return tb.SparseTensor.stack(tensors).take(rows)
