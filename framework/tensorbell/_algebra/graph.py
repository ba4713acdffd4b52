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


def graph_of(tensor: SparseTensor) -> Graph:
    """An edge from each row to every state that one of its entries involves."""
    width = tensor.order - 1
    starts = np.searchsorted(tensor.indices[0], np.arange(tensor.height + 1)) * width
    columns = tensor.indices[1:].T.flatten()
    return Graph((np.ones(len(columns)), columns, starts), (tensor.height, tensor.size))


def walks(graph: Graph, targets: Mask) -> Indices:
    """Each vertex's next on a shortest walk to a target: itself at one, and -1 if it has none."""
    size = len(targets)
    backward, sources = _backward(graph), np.flatnonzero(targets)
    columns = np.concatenate([backward.indices, sources], dtype=np.int32, casting="same_kind")
    starts = np.append(backward.indptr, len(columns)).astype(np.int32)
    joined = Graph((np.broadcast_to(1.0, len(columns)), columns, starts), (size + 1, size + 1))
    following = csgraph.breadth_first_order(joined, size)[1][:size].astype(np.intp)
    following[following < 0] = -1
    following[sources] = sources
    return following


def _backward(graph: Graph) -> sparse.csc_array[np.bool_]:
    """The edges by their ends, without their weights."""
    edges = np.ones(len(graph.indices), np.bool_)
    return sparse.csr_array((edges, graph.indices, graph.indptr), graph.shape).tocsc()


def state_graph(graph: Graph, states: Indices, rows: Mask) -> Graph:
    """The graph among states that has the edges of all these `rows`, which are in state order."""
    kept, size = graph if rows.all() else graph[np.flatnonzero(rows)], graph.shape[1]
    starts = kept.indptr[np.searchsorted(states[rows], np.arange(size + 1))]
    return Graph((kept.data, kept.indices, starts), (size, size))


def steer(graph: Graph, states: Indices, rows: Mask, exits: Mask) -> Indices:
    """For each state, one of `rows` that leads on to one of the rows `exits`; -1 if none does.

    A state that has an exit takes it. Of the others' rows, the one with the heaviest edge to
    the next state on a shortest walk is taken.
    """
    size = graph.shape[1]
    targets = np.bincount(states[exits], minlength=size) > 0
    following = walks(state_graph(graph, states, rows), targets)
    wanted = np.where(rows, following.astype(graph.indices.dtype)[states], -1)
    edges = np.flatnonzero(graph.indices == np.repeat(wanted, np.diff(graph.indptr)))
    leading = np.repeat(np.arange(len(rows), dtype=wanted.dtype), np.diff(graph.indptr))[edges]
    weights, heaviest = np.abs(graph.data[edges]), np.zeros(size)
    np.maximum.at(heaviest, states[leading], weights)
    leading = leading[weights == heaviest[states[leading]]]
    chosen = np.full(size, -1)
    for candidates in (leading, np.flatnonzero(exits)[::-1]):
        chosen[states[candidates]] = candidates  # the last one assigned stays
    return chosen


def peel(graph: Graph, states: Indices, rows: Mask, safe: Mask | None = None) -> Mask:
    """The most of `rows` such that every edge leads to a state that keeps a row, or is `safe`.

    It takes linear time. SciPy has no such search, so where few states fall at a time it runs
    in Python.
    """
    size, rows = graph.shape[1], rows.copy()
    left = np.bincount(states[rows], minlength=size) + (0 if safe is None else safe)
    backward = _backward(graph)
    starts, users = backward.indptr.astype(np.intp), backward.indices.astype(np.intp)
    fallen = np.flatnonzero(left == 0)
    views = [array.data for array in (starts, users, rows, np.ascontiguousarray(states), left)]
    while len(fallen):
        if len(fallen) < 64:
            fallen = np.array(_peel_few(fallen.tolist(), *views), np.intp)
            continue
        hit = users[ranges(starts[fallen], starts[fallen + 1] - starts[fallen])]
        hit = np.unique(hit[rows[hit]])
        rows[hit] = False
        np.subtract.at(left, states[hit], 1)
        fallen = np.unique(states[hit][left[states[hit]] == 0])
    return rows


def _peel_few(fallen: list[int], *views: memoryview) -> list[int]:
    starts, users, rows, states, left = views
    while 0 < len(fallen) < 64:
        state = fallen.pop()
        for row in users[starts[state] : starts[state + 1]]:
            if rows[row]:
                rows[row] = False
                left[states[row]] -= 1
                if not left[states[row]]:
                    fallen.append(states[row])
    return fallen


def components(graph: Graph) -> Indices:
    """A label for each vertex, equal within a strongly connected component."""
    simple = Graph((np.ones(graph.nnz), graph.indices.copy(), graph.indptr.copy()), graph.shape)
    simple.sum_duplicates()  # SciPy's search can loop for ever on repeated edges
    return csgraph.connected_components(simple, connection="strong")[1].astype(np.intp)
