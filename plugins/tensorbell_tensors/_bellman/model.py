"""The `bellman` model: tensors and right sides."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Self

import numpy as np
from attrs import frozen
from numpy.typing import ArrayLike

import tensorbell as tb
from tensorbell.toolkit import Indices, require_memory
from tensorbell_tensors._bellman.inputs import (
    Tensor,
    Term,
    as_tensor,
    height_of,
    interleave,
    interleave_terms,
    lower_terms,
    right_side,
)
from tensorbell_tensors._bellman.tabulate import Tabulate
from tensorbell_tensors._readers.limits import BYTES_PER_ROW


@frozen(eq=False, init=False, repr=False)
class Bellman:
    """`min over choices of {A u^(m-1) - Σ B_p u^(p-1) - b} = 0`, each state choosing its own row.

    A tensor is a NumPy array, a SciPy or pydata sparse array, a pyttb tensor, a `SparseTensor` or
    a `MatrixFreeOperator`, which is solved as it is.

    Parameters
    ----------
    tensors : list of tensors
        The Z-tensor A of each choice. All have one order m and one size n.
    rhs : list of array_like
        The right side b of each choice: n numbers, or one for all rows.
    lower_order : list of lists of tensors, optional
        The nonnegative tensors `B_p` of each choice, of orders below m.

    Attributes
    ----------
    tensor, rhs, lower_order
        The rows of all choices, state by state.
    starts : ndarray of int
        State i has the rows from `starts[i]` to `starts[i + 1]`.

    Raises
    ------
    InputError
        If the orders or sizes disagree, or a number is not finite.

    Examples
    --------
    >>> import numpy as np
    >>> import tensorbell as tb
    >>> from tensorbell_tensors import Bellman
    >>> solution = tb.solve(Bellman([np.eye(2), 2 * np.eye(2)], [[3, 1], [2, 8]]))
    >>> solution.value.tolist(), solution.policy.tolist()
    ([3.0, 4.0], [0, 1])
    >>> Bellman([np.eye(3), 2 * np.eye(3)], [1, 1])
    <Bellman: order 2, 3 states, 6 state-choice pairs>
    """

    tensor: Tensor
    rhs: tb.Vector
    starts: Indices
    lower_order: tuple[Term, ...]

    def __init__(
        self,
        tensors: Sequence[object],
        rhs: Sequence[ArrayLike],
        lower_order: Sequence[Sequence[object]] | None = None,
    ) -> None:
        _require_lists(tensors, rhs, lower_order)
        choices = [as_tensor(tensor) for tensor in tensors]
        _require_alike(choices)
        order = choices[0].order
        size = choices[0].size
        need = BYTES_PER_ROW * size * len(choices)
        require_memory(need, f"A problem with {size:,} states", "Check its size.")
        sides = [right_side(side, size, f"rhs {choice}") for choice, side in enumerate(rhs)]
        lower = [lower_terms(terms, order, size, size) for terms in lower_order or ()]
        self.__attrs_init__(
            interleave(choices),
            np.column_stack(sides).ravel(),
            np.arange(size + 1) * len(choices),
            interleave_terms(lower, size),
        )

    def __repr__(self) -> str:
        sizes = f"{len(self.starts) - 1:,} states, {len(self.rhs):,} state-choice pairs"
        return f"<{type(self).__name__}: order {self.tensor.order}, {sizes}>"

    @classmethod
    def from_pairs(
        cls, tensor: object, rhs: ArrayLike, states: ArrayLike, lower_order: Sequence[object] = ()
    ) -> Self:
        """The model for states with different numbers of choices, from its state-choice pairs.

        Parameters
        ----------
        tensor : tensor, shape (rows, n, ..., n)
            A row for each pair.
        rhs : array_like
            A number for each row, or one for all.
        states : array_like of int
            The state of which each row is a choice. A policy counts each state's rows from 0.
        lower_order : sequence of tensors, optional
            Nonnegative tensors of lower orders, with the same rows.
        """
        owners = np.asarray(states)
        rows = as_tensor(tensor, owners.size)
        height = height_of(rows)
        if (
            owners.shape != (height,)
            or owners.dtype.kind not in "iu"
            or not np.array_equal(np.unique(owners), np.arange(rows.size))
        ):
            raise tb.InputError(
                f"states must have an integer for each of the tensor's {height} rows, and name "
                f"every state from 0 to {rows.size - 1} at least once."
            )
        terms = lower_terms(lower_order, rows.order, rows.size, height)
        side = right_side(rhs, height, "rhs")
        by_state = np.argsort(owners, kind="stable")
        starts = np.searchsorted(owners[by_state], np.arange(rows.size + 1))
        lower = tuple(term.take(by_state) for term in terms)
        model = cls.__new__(cls)
        model.__attrs_init__(rows.take(by_state), side[by_state], starts, lower)
        return model

    def discretization(self) -> Tabulate:
        """The scheme that checks the model and poses it as a table of choices."""
        return Tabulate()


def solve_equation(
    tensor: object, rhs: ArrayLike, lower_order: Sequence[object] = (), *, rtol: float | None = None
) -> tb.Solution:
    """Solve the tensor equation `A x^(m-1) - Σ B_p x^(p-1) = b`.

    Parameters
    ----------
    tensor : tensor
        The Z-tensor A, in any form that `Bellman` takes.
    rhs : array_like
        b: n numbers, or one for all rows. Above order 2 it is nonnegative.
    lower_order : sequence of tensors, optional
        The nonnegative tensors `B_p`.
    rtol : float, optional
        The error allowed, in each state, relative to that state's own scale.

    Returns
    -------
    Solution
        Above order 2, its `value` is the largest nonnegative solution.

    Raises
    ------
    InputError
        If an entry has the wrong sign, or the shapes disagree.
    NoSolutionError
        If A is not a strong M-tensor.

    Examples
    --------
    The equations `2 x² - x y = 2` and `y² = 9`:

    >>> from tensorbell_tensors import solve_equation
    >>> solution = solve_equation([[[2, -1], [0, 0]], [[0, 0], [0, 1]]], [2, 9])
    >>> solution.value.round(9).tolist()
    [2.0, 3.0]
    >>> solution.error_bound < 1e-9
    True
    """
    return tb.solve(Bellman([tensor], [rhs], [lower_order]), rtol=rtol)


def homogenize(
    tensor: object, rhs: ArrayLike, lower_order: Sequence[object]
) -> tuple[tb.SparseTensor, tb.Vector]:
    """An equation of size n + 1, with no lower-order terms, that (x, 1) solves.

    Each lower-order entry is padded to order m with the index of the new unknown, which the last
    row holds at 1.

    Parameters
    ----------
    tensor, rhs, lower_order
        As for `solve_equation`. The tensors must have entries.

    Returns
    -------
    tensor : SparseTensor
    rhs : ndarray
    """
    main = tb.SparseTensor.of(tensor)
    order = main.order
    size = main.size
    indices = [main.indices]
    values = [main.values]
    for term in lower_terms(lower_order, order, size, size):
        entries = term.entries()
        padding = ((0, order - entries.order), (0, 0))
        indices.append(np.pad(entries.indices, padding, constant_values=size))
        values.append(-entries.values)
    indices.append(np.full((order, 1), size))
    values.append(np.ones(1))
    side = np.append(right_side(rhs, size, "rhs"), 1.0)
    return tb.SparseTensor.from_entries(np.hstack(indices), np.concatenate(values), size + 1), side


def _require_lists(
    tensors: Sequence[object], rhs: Sequence[object], lower_order: Sequence[object] | None
) -> None:
    if not all(isinstance(given, list | tuple) for given in (tensors, rhs)) or not tensors:
        raise tb.InputError(
            "Bellman takes two lists, with a tensor and a right side for each choice. For one "
            "equation, use Bellman([A], [b]) or solve_equation(A, b)."
        )
    if lower_order is None:
        lower_order = [()] * len(tensors)
    are_lists = all(isinstance(terms, list | tuple) for terms in lower_order)
    if not (are_lists and len(tensors) == len(rhs) == len(lower_order)):
        raise tb.InputError(
            f"There are {len(tensors)} tensors and {len(rhs)} right sides. Give one of each "
            "for every choice, and as lower_order a list of tensors, not a bare one."
        )


def _require_alike(choices: Sequence[Tensor]) -> None:
    first = choices[0]
    for choice, tensor in enumerate(choices):
        if (tensor.order, tensor.size) != (first.order, first.size):
            raise tb.InputError(
                f"Choice {choice} has a tensor of order {tensor.order} and size {tensor.size}, but "
                f"choice 0 has order {first.order} and size {first.size}. They must agree."
            )
