"""The memory of sparse LU factors, estimated before they are computed.

The constants are fitted to SuperLU on grids in one to three variables, and on random graphs.
"""

import math

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

import tensorbell as tb
from tensorbell.toolkit import require_memory
from tensorbell_solvers._linear.structure import without_hubs

# A solve holds two factorizations at once: the last one, and that which replaces it.
_BYTES_PER_FILL = 2 * 12.0
_BYTES_PER_ROW = 800.0  # work arrays, and the vectors of the solve
_BYTES_PER_ENTRY = 60.0  # the matrix, in several formats
_BYTES_OF_PROGRAM = 3e8
_FILL_PER_LEVEL = 5.0  # for each row, at each level of a nested dissection
_FILL_PER_BLOCK = 45.0  # in multiples of the largest dense block
_FILL_OF_RANDOM_GRAPH = 0.3  # as a share of the dense matrix
_COLAMD_EXCESS = 1.7  # over minimum degree
_FEW_ROWS = 2000  # even dense factors of so few are small
_CUTS = 8
_WHAT = "A sparse LU factorisation"
_REMEDY = 'Use linear_solver.name = "krylov", or fewer states.'


def require_room(matrix: sparse.csr_array, ordering: str) -> None:
    """Refuse a matrix with a full diagonal, if its factors would not fit in memory."""
    size = matrix.shape[0]
    if size <= _FEW_ROWS:
        return
    offsets = np.repeat(np.arange(size), np.diff(matrix.indptr)) - matrix.indices
    try:  # the band as it is numbered costs little to find, and mostly settles the matter
        require_memory(factor_bytes(matrix, int(np.abs(offsets).max()), ordering), _WHAT, _REMEDY)
    except tb.InputError:
        pass
    else:
        return
    require_memory(factor_bytes(matrix, separator_size(matrix), ordering), _WHAT, _REMEDY)


def factor_bytes(matrix: sparse.csr_array, separator: int, ordering: str) -> float:
    """The peak of a solve with this matrix, whose graph is cut in two by so many states."""
    size = matrix.shape[0]
    dissected = _FILL_PER_LEVEL * size * math.log2(2 + separator) + _FILL_PER_BLOCK * separator**2
    banded = size * (2 * separator + 2)
    fill = min(dissected, banded, _FILL_OF_RANDOM_GRAPH * size**2)
    if ordering == "COLAMD":
        fill *= _COLAMD_EXCESS
    held = _BYTES_OF_PROGRAM + _BYTES_PER_ROW * size + _BYTES_PER_ENTRY * matrix.nnz
    return held + _BYTES_PER_FILL * fill


def separator_size(matrix: sparse.csr_array) -> int:
    """The most states of one front of a breadth-first search that stay connected beyond it.

    A tree has wide fronts, but falls apart beyond them, and does not fill in. States with very
    many neighbours are left out: they are eliminated last, and cause little fill.
    """
    graph = without_hubs(sparse.csr_array(abs(matrix) + abs(matrix.T)))
    order = csgraph.reverse_cuthill_mckee(graph, symmetric_mode=True)[::-1]
    graph = graph[order][:, order]
    largest = 0
    for part in range(1, _CUTS):
        cut = part * len(order) // _CUTS
        beyond = graph[cut:]
        _, labels = csgraph.connected_components(beyond[:, cut:], directed=False)
        is_front = np.diff(beyond[:, :cut].indptr) > 0
        largest = max(largest, int(np.bincount(labels[is_front]).max(initial=0)))
    return largest
