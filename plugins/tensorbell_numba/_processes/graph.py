"""Searches in the graph of a decision process. Each takes linear time."""

from __future__ import annotations

from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from tensorbell.toolkit import Indices, Mask
from tensorbell_numba._base.compile import inlined, kernel
from tensorbell_numba._base.csr import Csr

Numbers: TypeAlias = NDArray[np.int32]
"""Of states, rows or entries. One narrow type saves memory, and a second compilation."""

# What Tarjan's algorithm keeps of a state, side by side so that one read from memory gets both.
_FIRST = 0  # where its successors start
_LOWEST = 1  # the number of the earliest open state that it can reach, or one of these:
_UNVISITED = 0
_FINISHED = np.iinfo(np.int32).max


class Predecessors(NamedTuple):
    """The rows that may lead to state j are `rows[starts[j] : starts[j + 1]]`."""

    starts: Numbers
    rows: Numbers
    owners: Numbers
    """The state of each row."""


@kernel
def predecessors_of(matrix: Csr, starts: Indices) -> Predecessors:
    """Reverse the edges. State i has the rows from `starts[i]` to `starts[i + 1]`."""
    indptr, indices, _ = matrix
    size = len(starts) - 1
    count = len(indptr) - 1
    owners = np.empty(count, np.int32)
    for state in range(size):
        for row in range(np.uintp(starts[state]), np.uintp(starts[state + 1])):
            owners[row] = state

    # A counting sort, which fills each state's part from its end.
    places = np.zeros(size + 1, np.int32)
    for k in range(indptr[count]):
        places[np.uintp(indices[k])] += 1
    for state in range(size):
        places[state + 1] += places[state]
    rows = np.empty(indptr[count], np.int32)
    for row in range(count - 1, -1, -1):
        for k in range(np.uintp(indptr[row]), np.uintp(indptr[row + 1])):
            target = np.uintp(indices[k])
            places[target] -= 1
            rows[np.uintp(places[target])] = row
    return Predecessors(places, rows, owners)


@kernel
def attractor_strategy(matrix: Csr, backward: Predecessors, rows: Mask, exits: Mask) -> Indices:
    """For each state, one of `rows` that may lead to one of `exits`; -1 if none does.

    It is the row likeliest to take the first step of a shortest walk.
    """
    indptr, indices, data = matrix
    starts, users, owners = backward
    size = len(starts) - 1
    strategy = np.full(size, -1, np.intp)
    following = np.full(size, -1, np.int32)
    queue = np.empty(size, np.int32)
    found = 0
    for row in range(len(exits)):
        if exits[row] and strategy[owners[row]] < 0:
            strategy[owners[row]] = row
            following[owners[row]] = size
            queue[found] = owners[row]
            found += 1
    done = 0
    while done < found:
        target = queue[done]
        done += 1
        for k in range(np.uintp(starts[target]), np.uintp(starts[target + 1])):
            row = users[k]
            if not rows[np.uintp(row)]:
                continue
            state = np.uintp(owners[np.uintp(row)])
            if following[state] < 0:
                following[state] = target
                strategy[state] = row
                queue[found] = state
                found += 1
            elif following[state] == target:
                advantage = 0.0
                for entry in range(indptr[row], indptr[row + 1]):
                    advantage += data[entry] * (indices[entry] == target)
                for entry in range(indptr[strategy[state]], indptr[strategy[state] + 1]):
                    advantage -= data[entry] * (indices[entry] == target)
                if advantage > 0:
                    strategy[state] = row
    return strategy


@kernel
def closed_rows(backward: Predecessors, rows: Mask) -> Mask:
    """The largest subset of `rows` that leads only to states which keep one of its rows."""
    starts, users, owners = backward
    size = len(starts) - 1
    kept = rows.copy()
    left = np.zeros(size, np.int32)
    for row in range(len(kept)):
        left[np.uintp(owners[row])] += kept[row]
    fallen = np.empty(size, np.int32)
    found = 0
    for state in range(size):
        if left[state] == 0:
            fallen[found] = state
            found += 1
    done = 0
    while done < found:
        target = fallen[done]
        done += 1
        for k in range(np.uintp(starts[target]), np.uintp(starts[target + 1])):
            user = np.uintp(users[k])
            if kept[user]:
                kept[user] = False
                owner = np.uintp(owners[user])
                left[owner] -= 1
                if left[owner] == 0:
                    fallen[found] = owner
                    found += 1
    return kept


@kernel
def leaving_rows(matrix: Csr, starts: Indices, label: Indices) -> Mask:
    """The rows that may lead to a state whose label differs from their own state's."""
    indptr, indices, _ = matrix
    leaving = np.empty(len(indptr) - 1, np.bool_)
    for state in range(len(starts) - 1):
        own = label[state]
        for row in range(np.uintp(starts[state]), np.uintp(starts[state + 1])):
            leaves = False
            for k in range(np.uintp(indptr[row]), np.uintp(indptr[row + np.uintp(1)])):
                leaves |= label[np.uintp(indices[k])] != own
            leaving[row] = leaves
    return leaving


@kernel
def strong_components(matrix: Csr, starts: Indices, rows: Mask) -> tuple[Numbers, Numbers]:
    """The states, component by component, and where each component starts: Tarjan's algorithm.

    A component comes after all that it leads to. Within it the states are in the order in which
    the search left them, so most of them come after their successors too.
    """
    size = len(starts) - 1
    nodes, successors = _successors(matrix, starts, rows)
    path = np.empty((size, 3), np.int32)  # a state, its number, and its next entry
    # States that wait for their component's root are stacked from the end of `order`.
    order = np.empty(size, np.int32)
    bounds = np.zeros(size + 1, np.int32)
    waiting = size
    finished = 0
    count = 0
    visits = 0
    # Models are mostly numbered outwards from their start, so this keeps the paths short.
    for origin in range(size - 1, -1, -1):
        if nodes[origin, _LOWEST] != _UNVISITED:
            continue
        state = origin
        visits += 1
        number = low = visits
        nodes[state, _LOWEST] = number
        k = np.intp(nodes[state, _FIRST])
        depth = 0
        while True:
            end = nodes[np.uintp(state + 1), _FIRST]
            while k < end:
                reached = nodes[np.uintp(successors[np.uintp(k)]), _LOWEST]
                if reached == _UNVISITED:
                    break
                low = min(low, reached)
                k += 1
            if k < end:
                nodes[state, _LOWEST] = low
                path[depth, 0] = state
                path[depth, 1] = number
                path[depth, 2] = k
                depth += 1
                state = successors[k]
                visits += 1
                number = low = visits
                nodes[state, _LOWEST] = number
                k = np.intp(nodes[state, _FIRST])
                continue

            waiting -= 1
            order[waiting] = state
            nodes[state, _LOWEST] = low
            if low == number:
                members = 1
                while waiting + members < size:
                    if nodes[order[waiting + members], _LOWEST] < number:
                        break
                    members += 1
                _move_reversed(order, waiting, finished, members)
                for place in range(finished, finished + members):
                    nodes[order[place], _LOWEST] = _FINISHED
                waiting += members
                finished += members
                count += 1
                bounds[count] = finished
            if depth == 0:
                break
            depth -= 1
            state = path[depth, 0]
            number = path[depth, 1]
            k = path[depth, 2]
            low = nodes[state, _LOWEST]
    return order, bounds[: count + 1]


@inlined
def _successors(matrix: Csr, starts: Indices, rows: Mask) -> tuple[Numbers, Numbers]:
    """The states, all unvisited, and the ends of the edges that their `rows` have."""
    indptr, indices, _ = matrix
    nodes = np.zeros((len(starts), 2), np.int32)
    successors = np.empty(len(indices), np.int32)
    count = 0
    for state in range(len(starts) - 1):
        for row in range(np.uintp(starts[state]), np.uintp(starts[state + 1])):
            if rows[row]:
                for k in range(np.uintp(indptr[row]), np.uintp(indptr[row + np.uintp(1)])):
                    successors[np.uintp(count)] = indices[k]
                    count += 1
        nodes[state + 1, _FIRST] = count
    return nodes, successors


@inlined
def _move_reversed(array: Numbers, source: int, target: int, count: int) -> None:
    """Move `count` numbers down the array, turning their order round."""
    for step in range(count // 2):
        first = source + step
        last = source + count - 1 - step
        array[first], array[last] = array[last], array[first]
    for step in range(count):
        array[target + step] = array[source + step]
