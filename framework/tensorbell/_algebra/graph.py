"""Reachability in the graph of a tensor whose rows may be the choices of states.

`states[r]` is the state that row r belongs to. A graph has a row for each of the tensor's rows
and a column for each state.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from tensorbell._algebra.sparse import SparseTensor, ranges
from tensorbell._base.arrays import Indices, Mask

Graph = sparse.csr_array

_NARROW_FRONT = 64  # for fewer states than this, a pass of NumPy costs more than a loop


def graph_of(tensor: SparseTensor) -> Graph:
    """An edge from each row to every state that one of its entries involves.

    Parameters
    ----------
    tensor : SparseTensor
        Of any order.
    """
    edges_per_entry = tensor.order - 1
    first_entries = np.searchsorted(tensor.indices[0], np.arange(tensor.height + 1))
    starts = first_entries * edges_per_entry
    columns = tensor.indices[1:].T.flatten()
    return Graph((np.ones(len(columns)), columns, starts), (tensor.height, tensor.size))


def walks(graph: Graph, targets: Mask) -> Indices:
    """Each vertex's next on a shortest walk to a target: itself at one, and -1 if it has none.

    Parameters
    ----------
    graph : Graph
        With a row for each vertex.
    targets : ndarray of bool
        Where walks end.
    """
    # Breadth-first search along reversed edges, from an extra vertex that leads to every target.
    root = len(targets)
    backward = _backward(graph)
    sources = np.flatnonzero(targets)
    columns = np.concatenate([backward.indices, sources], dtype=np.int32, casting="same_kind")
    starts = np.append(backward.indptr, len(columns)).astype(np.int32)
    weights = np.broadcast_to(1.0, len(columns))
    rooted = Graph((weights, columns, starts), (root + 1, root + 1))
    _, predecessors = csgraph.breadth_first_order(rooted, root)
    following = predecessors[:root].astype(np.intp)
    following[following < 0] = -1
    following[sources] = sources
    return following


def _backward(graph: Graph) -> sparse.csc_array[np.bool_]:
    """The edges by their ends, without their weights."""
    edges = np.ones(len(graph.indices), np.bool_)
    return sparse.csr_array((edges, graph.indices, graph.indptr), graph.shape).tocsc()


def state_graph(graph: Graph, states: Indices, rows: Mask) -> Graph:
    """The graph among states that has the edges of some of their rows.

    Parameters
    ----------
    graph : Graph
        With a row for each choice.
    states : ndarray of int
        The state that each row belongs to, in ascending order.
    rows : ndarray of bool
        The rows whose edges count.
    """
    size = graph.shape[1]
    kept = graph if rows.all() else graph[np.flatnonzero(rows)]
    first_rows = np.searchsorted(states[rows], np.arange(size + 1))
    return Graph((kept.data, kept.indices, kept.indptr[first_rows]), (size, size))


def steer(graph: Graph, states: Indices, rows: Mask, exits: Mask) -> Indices:
    """A proper policy: for each state a row that leads on to an exit; -1 if none does.

    A state that has an exit takes it. Of the others' rows, the one with the heaviest edge to
    the next state on a shortest walk is taken.

    Parameters
    ----------
    graph : Graph
        With a row for each choice.
    states : ndarray of int
        The state that each row belongs to, in ascending order.
    rows : ndarray of bool
        The rows that may be taken on the way.
    exits : ndarray of bool
        The rows to arrive at.
    """
    size = graph.shape[1]
    has_exit = np.bincount(states[exits], minlength=size) > 0
    following = walks(state_graph(graph, states, rows), has_exit)

    index_type = graph.indices.dtype
    degrees = np.diff(graph.indptr)
    wanted = np.where(rows, following.astype(index_type)[states], -1)
    edges = np.flatnonzero(graph.indices == np.repeat(wanted, degrees))
    leading = np.repeat(np.arange(len(rows), dtype=index_type), degrees)[edges]

    weights = np.abs(graph.data[edges])
    heaviest = np.zeros(size)
    np.maximum.at(heaviest, states[leading], weights)
    leading = leading[weights == heaviest[states[leading]]]

    chosen = np.full(size, -1)
    for candidates in (leading, np.flatnonzero(exits)[::-1]):
        chosen[states[candidates]] = candidates  # the last one assigned stays
    return chosen


def peel(graph: Graph, states: Indices, rows: Mask, safe: Mask | None = None) -> Mask:
    """The largest closed subset of rows: the complement of an attractor, found in linear time.

    Every edge of a row that is kept leads to a state that keeps a row, or is safe.

    Parameters
    ----------
    graph : Graph
        With a row for each choice.
    states : ndarray of int
        The state that each row belongs to.
    rows : ndarray of bool
        The rows to choose from.
    safe : ndarray of bool, optional
        The states that count as kept even without a row.
    """
    is_kept = rows.copy()
    rows_left = np.bincount(states[is_kept], minlength=graph.shape[1])
    if safe is not None:
        rows_left += safe
    backward = _backward(graph)
    starts = backward.indptr.astype(np.intp)
    incoming = backward.indices.astype(np.intp)
    arrays = (starts, incoming, is_kept, np.ascontiguousarray(states), rows_left)
    views = [array.data for array in arrays]  # these index faster than arrays do
    removed = np.flatnonzero(rows_left == 0)
    while len(removed):
        if len(removed) < _NARROW_FRONT:
            removed = np.array(_remove_singly(removed.tolist(), *views), np.intp)
            continue
        hit = incoming[ranges(starts[removed], starts[removed + 1] - starts[removed])]
        hit = np.unique(hit[is_kept[hit]])
        is_kept[hit] = False
        owners = states[hit]
        np.subtract.at(rows_left, owners, 1)
        removed = np.unique(owners[rows_left[owners] == 0])
    return is_kept


def _remove_singly(removed: list[int], *views: memoryview) -> list[int]:
    """Remove the rows that lead to removed states, while the front is narrow; give the new front.

    SciPy has no such search, and on a chain a pass of NumPy would remove only one state.
    """
    starts, incoming, is_kept, states, rows_left = views
    while 0 < len(removed) < _NARROW_FRONT:
        state = removed.pop()
        for row in incoming[starts[state] : starts[state + 1]]:
            if is_kept[row]:
                is_kept[row] = False
                rows_left[states[row]] -= 1
                if not rows_left[states[row]]:
                    removed.append(states[row])
    return removed


def components(graph: Graph) -> Indices:
    """A label for each vertex, equal within a strongly connected component.

    Parameters
    ----------
    graph : Graph
        With a row for each vertex.
    """
    simple = Graph((np.ones(graph.nnz), graph.indices.copy(), graph.indptr.copy()), graph.shape)
    simple.sum_duplicates()  # SciPy's search can loop for ever on repeated edges
    _, labels = csgraph.connected_components(simple, connection="strong")
    return labels.astype(np.intp)
