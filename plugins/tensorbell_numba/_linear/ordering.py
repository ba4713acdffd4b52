"""An order of the states in which a Gauss-Seidel sweep propagates values along whole paths."""

import numpy as np

from tensorbell_numba._base.compile import in_threads, kernel
from tensorbell_numba._base.csr import Csr, CsrIndices

# In place of a depth that is not known yet.
_UNVISITED = -1
_ON_PATH = -2


def successors_first(matrix: Csr) -> CsrIndices:
    """Each state's position in an order that puts it after its likeliest successor.

    Only one state of each cycle of likeliest successors has to come before its own.
    """
    size = len(matrix.indptr) - 1
    successor = np.empty(size, matrix.indices.dtype)  # narrow, so that it stays in the cache
    in_threads(_find_likeliest_successors, size, len(matrix.data), matrix, successor)
    return _sort_by_depth(successor)


@kernel
def _find_likeliest_successors(start: int, stop: int, matrix: Csr, successor: CsrIndices) -> None:
    """Write the column of each row's most negative entry off the diagonal; if none, the row."""
    indptr, indices, data = matrix
    for state in range(start, stop):
        lowest = 0.0
        likeliest = state
        for k in range(np.uintp(indptr[state]), np.uintp(indptr[state + 1])):
            # Selections, because the processor could not predict a branch.
            is_likelier = (data[k] < lowest) & (indices[k] != state)
            lowest = data[k] if is_likelier else lowest
            likeliest = indices[k] if is_likelier else likeliest
        successor[state] = likeliest


@kernel
def _sort_by_depth(successor: CsrIndices) -> CsrIndices:
    """Each state's position, by the number of steps until its path ends or closes a cycle."""
    size = len(successor)
    depth = np.full_like(successor, _UNVISITED)
    path = np.empty_like(successor)
    depth_starts = np.zeros(size + 1, successor.dtype)
    for origin in range(size):
        # Follow the path to a state that has been seen, and count the depths back from there.
        length = 0
        state = np.uintp(origin)
        while depth[state] == _UNVISITED:
            depth[state] = _ON_PATH
            path[length] = state
            length += 1
            state = np.uintp(successor[state])
        level = max(depth[state], -1)  # a path that meets itself ends at depth 0
        for k in range(length - 1, -1, -1):
            level += 1
            depth[np.uintp(path[k])] = level
            depth_starts[np.uintp(level + 1)] += 1

    # A counting sort.
    for i in range(size):
        depth_starts[i + 1] += depth_starts[i]
    position = path  # whose memory is free now
    for i in range(size):
        position[i] = depth_starts[np.uintp(depth[i])]
        depth_starts[np.uintp(depth[i])] += 1
    return position
