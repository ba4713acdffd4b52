"""What the graph of a sparse matrix says of the cost of solving with it."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from tensorbell.toolkit import ranges

_WALKS = 4
_WALK_STEPS = 14
_SAMPLE = 61  # a prime, so that it does not fall in step with rows of one length
_HUB_DEGREE = 20  # times the mean
_CYCLES_PER_CORE_STATE = 6


def spread(matrix: sparse.csr_array, enough: float) -> float:
    """The most new states that one step finds, on walks from a few. It stops beyond `enough`.

    That is a constant on a chain, grows as a power of the steps on a grid, and exponentially on a
    random graph. Only a few rows are read.
    """
    front = np.arange(1, _WALKS + 1) * matrix.shape[0] // (_WALKS + 1)
    is_seen = np.zeros(matrix.shape[0], np.bool_)
    widest = 0
    for _ in range(_WALK_STEPS):
        is_seen[front] = True
        first = matrix.indptr[front].astype(np.intp)
        ahead = matrix.indices[ranges(first, matrix.indptr[front + 1] - first)]
        front = np.unique(ahead[~is_seen[ahead]]).astype(np.intp)
        widest = max(widest, len(front))
        if not 0 < len(front) <= _WALKS * enough:
            break
    return widest / _WALKS


def is_mostly_two_way(matrix: sparse.csr_array) -> bool:
    """Whether most of a sample of the entries off the diagonal have a mirror image."""
    places = np.linspace(0, len(matrix.data) - 1, _SAMPLE).astype(np.intp)
    rows = matrix.indptr.searchsorted(places, side="right") - 1
    columns = matrix.indices[places]
    is_link = (rows != columns) & (matrix.data[places] != 0)
    mirrored = [
        row in matrix.indices[matrix.indptr[column] : matrix.indptr[column + 1]]
        for row, column in zip(rows[is_link], columns[is_link], strict=True)
    ]
    return 2 * sum(mirrored) >= len(mirrored)


def without_hubs(graph: sparse.csr_array) -> sparse.csr_array:
    """A symmetric graph without the states that have very many neighbours."""
    is_ordinary = np.diff(graph.indptr) <= _HUB_DEGREE * graph.nnz / graph.shape[0]
    if is_ordinary.all():
        return graph
    ordinary = np.flatnonzero(is_ordinary)
    return graph[ordinary][:, ordinary]


def front_and_core(matrix: sparse.csr_array) -> tuple[int, int]:
    """Two estimates of the largest dense block of the factors: the front, and the core.

    The front is the band after renumbering. The core is what a random graph with as many cycles
    keeps once its trees and paths are eliminated, and the front is no wider. States with very many
    neighbours are left out: they widen the band, but cause little fill.
    """
    pattern = np.ones(len(matrix.indices), np.bool_), matrix.indices, matrix.indptr
    directed = sparse.csr_array(pattern, matrix.shape)
    graph = without_hubs(sparse.csr_array(directed + directed.T))
    size = graph.shape[0]
    position = np.empty(size, np.int32)
    position[reverse_cuthill_mckee(graph, symmetric_mode=True)] = np.arange(size)
    offsets = np.repeat(position, np.diff(graph.indptr)) - position[graph.indices]
    edges = np.count_nonzero(offsets) // 2
    linked = np.count_nonzero(np.diff(graph.indptr) > 1)
    core = max(int(edges - linked), 0) // _CYCLES_PER_CORE_STATE
    return min(int(offsets.max(initial=0)), core + 1), core
