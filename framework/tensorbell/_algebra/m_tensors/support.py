"""The support of the largest solution: the states at which it is positive."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from tensorbell._algebra.graph import graph_of, steer
from tensorbell._algebra.implicit import ImplicitMatrix
from tensorbell._algebra.matrix import as_csr
from tensorbell._algebra.operator import MatrixFreeOperator, image_of, jacobian_of
from tensorbell._algebra.sparse import SparseTensor
from tensorbell._base.arrays import Indices, Mask, Vector

# A product by a fast transform is not exactly 0 where it should be. Its entries of the impossible
# sign show how large that noise is, and an entry counts only if it is this many times larger.
_NOISE_MARGIN = 8


def support(
    tensor: MatrixFreeOperator,
    lower_order: Sequence[MatrixFreeOperator],
    rhs: Vector,
    states: Indices,
) -> Indices:
    """Where the largest nonnegative solution is positive, and which rows make it so.

    A state is positive if it reaches a positive b, or a lower-order term, through terms that
    involve positive states alone. No operator is asked for its entries.

    Parameters
    ----------
    tensor : MatrixFreeOperator
        A Z-tensor, whose rows may be those of several choices.
    lower_order : sequence of MatrixFreeOperator
        Nonnegative tensors with the same rows.
    rhs : ndarray
        b, which is nonnegative.
    states : ndarray of int
        The state that each row belongs to, in ascending order.

    Returns
    -------
    ndarray of int
        For each state a row that makes the solution positive there; -1 where it is 0.
    """
    if isinstance(tensor, SparseTensor):
        _, tensor = tensor.split(states)
    positive = np.ones(tensor.size, np.bool_)
    while True:
        sources = rhs > 0
        for term in lower_order:
            sources |= _nonzero_rows(term, positive, len(rhs))
        chosen = _rows_towards(tensor, positive, states, sources & positive[states])
        if np.array_equal(chosen >= 0, positive):
            return chosen
        positive = chosen >= 0


def _nonzero_rows(term: MatrixFreeOperator, positive: Mask, height: int) -> Mask:
    """The rows of a nonnegative tensor that have an entry in `positive` states alone."""
    if isinstance(term, SparseTensor):
        rows = np.zeros(height, np.bool_)
        rows[term.indices[0, positive[term.indices[1:]].all(axis=0)]] = True
        return rows
    return _above_noise(image_of(term, positive.astype(np.float64), height))


def _rows_towards(
    tensor: MatrixFreeOperator, positive: Mask, states: Indices, sources: Mask
) -> Indices:
    """For each state a row that leads to one of the rows `sources`, through `positive` states."""
    rows = positive[states]
    if isinstance(tensor, SparseTensor):
        coupling = tensor.select(np.asarray(positive[tensor.indices[1:]].all(axis=0)))
        return steer(graph_of(coupling), states, rows, sources)
    # At this point, a term adds to the column of a positive state only if all its states are.
    jacobian = jacobian_of(tensor, positive.astype(np.float64), len(states))
    if isinstance(jacobian, ImplicitMatrix):
        return _search_by_products(jacobian, states, rows, sources)
    graph = as_csr(jacobian).copy()
    graph.sum_duplicates()
    graph.data[graph.data > 0] = 0
    graph.eliminate_zeros()
    return steer(graph, states, rows, sources)


def _search_by_products(
    jacobian: ImplicitMatrix, states: Indices, rows: Mask, sources: Mask
) -> Indices:
    """Breadth-first search backwards from the rows `sources`, with a product for each level."""
    chosen = np.full(jacobian.shape[1], -1)
    found = np.flatnonzero(sources)
    while len(found):
        chosen[states[found[::-1]]] = found[::-1]  # the last one assigned stays
        reached = chosen >= 0
        waiting = np.flatnonzero(rows & ~reached[states])
        coupling = -(jacobian @ reached.astype(np.float64))[waiting]
        found = waiting[_above_noise(coupling)]
    return chosen


def _above_noise(values: Vector) -> Mask:
    """Which of `values`, all nonnegative but for rounding, are truly positive."""
    return np.asarray(values > -_NOISE_MARGIN * values.min(initial=0))
