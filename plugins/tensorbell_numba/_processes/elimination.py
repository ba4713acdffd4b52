"""Sparse GTH elimination of one policy's chain. Never subtracting, it is accurate in each state.

States are eliminated in rounds, those that cause the least fill first. All room is set aside
beforehand, and the elimination gives up if the fill outgrows it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import UNDERFLOW
from tensorbell_numba._base.compile import kernel
from tensorbell_numba._processes.component import Component
from tensorbell_numba._processes.graph import Numbers

FACTORED = 0
IMPROPER = 1
TOO_FULL = 2

# Room for fill: a multiple of the chain's entries, and more for as long as that is little memory.
_ROOM_PER_ENTRY = 2
_SPARE_PER_STATE = 48
_MOST_SPARE = 25_000
_WORK_PER_PLACE = 40  # more work than this for each place of room is a sign of dense rows
_FEW_ELIMINATED = 4  # if a round eliminates less than one state in this many, allow more fill

# The columns of `Factors.lists`.
_FIRST = 0  # where the state's row starts among the entries
_LENGTH = 1
_CAPACITY = 2
_LAST_LINK = 3  # the head of the linked list of states that lead to it; -1 if that is empty
_LINKS = 4  # how many of those are not eliminated yet
_PLACE = 5  # its entry in the row that is being added to; -1 if it has none


class Factors(NamedTuple):
    """The upper factor by rows, and the lower one by columns, as linked lists."""

    lists: Numbers
    targets: Numbers
    weights: tb.Vector
    links: Numbers
    """For each link, the state that it comes from, and the next link of its list."""
    shares: tb.Vector
    """The weight that each link had when its target was eliminated."""
    leak: tb.Vector
    pivots: tb.Vector
    """0 until the state is eliminated."""
    order: Numbers


@kernel
def room_for(component: Component, effort: int) -> Factors:
    """Arrays for the factors of any policy. More `effort` leaves more room for fill."""
    indptr = component.moves.indptr
    starts = component.starts
    size = len(starts) - 1
    entries = 0
    for state in range(size):
        longest = 0
        for row in range(starts[state], starts[state + 1]):
            longest = max(longest, indptr[row + 1] - indptr[row])
        entries += longest
    room = _ROOM_PER_ENTRY * entries + min(_SPARE_PER_STATE * size, _MOST_SPARE * effort**2)
    row_room = room + room // 2  # a row that grows leaves a gap behind
    return Factors(
        np.empty((size, 6), np.int32),
        np.empty(row_room, np.int32),
        np.empty(row_room),
        np.empty((room, 2), np.int32),
        np.empty(room),
        np.empty(size),
        np.empty(size),
        np.empty(size, np.int32),
    )


@kernel
def factorize(component: Component, policy: Numbers, factors: Factors) -> int:
    """Eliminate every state of the policy's chain. Give `FACTORED`, or why that failed."""
    lists, targets, weights, links, shares, leak, pivots, order = factors
    size = len(policy)
    used = linked = _load(component, policy, factors)
    work_left = _WORK_PER_PLACE * len(shares)
    most_fill = 1
    done = 0
    while done < size:
        done_before = done
        least_fill = np.iinfo(np.int64).max
        for turn in range(done, size):
            state = order[turn]
            first = lists[state, _FIRST]
            length = lists[state, _LENGTH]
            fill = np.int64(length) * lists[state, _LINKS]
            if fill > most_fill:
                least_fill = min(least_fill, fill)
                continue
            order[turn] = order[done]
            order[done] = state
            done += 1

            pivot = leak[state]
            for k in range(first, first + length):
                pivot += weights[k]
            if not pivot > UNDERFLOW:  # or all but improper: such a pivot has lost its digits
                return IMPROPER
            pivots[state] = pivot
            leak[state] /= pivot
            for k in range(first, first + length):
                weights[k] /= pivot
                lists[targets[k], _LINKS] -= 1

            # Each state that led here takes over this row, times the weight that it had.
            link = lists[state, _LAST_LINK]
            while link >= 0:
                heir = links[link, 0]
                if pivots[heir] > 0:
                    shares[link] = 0.0
                    link = links[link, 1]
                    continue
                start = lists[heir, _FIRST]
                end = start + lists[heir, _LENGTH] - 1
                work_left -= end - start + length
                needed = end - start + length
                if work_left < 0 or used + 2 * needed > len(targets):
                    return TOO_FULL
                if linked + length > len(shares):
                    return TOO_FULL
                k = start
                while targets[k] != state:
                    k += 1
                share = weights[k]
                targets[k] = targets[end]
                weights[k] = weights[end]
                shares[link] = share
                leak[heir] += share * leak[state]

                for k in range(start, end):
                    lists[targets[k], _PLACE] = k - start
                for k in range(first, first + length):
                    target = targets[k]
                    if target == heir:
                        continue
                    if lists[target, _PLACE] >= 0:
                        weights[start + lists[target, _PLACE]] += share * weights[k]
                        continue
                    if end - start == lists[heir, _CAPACITY]:
                        for offset in range(end - start):
                            targets[used + offset] = targets[start + offset]
                            weights[used + offset] = weights[start + offset]
                        end += used - start
                        start = used
                        lists[heir, _CAPACITY] = needed + needed // 2
                        used += lists[heir, _CAPACITY]
                    targets[end] = target
                    weights[end] = share * weights[k]
                    end += 1
                    links[linked, 0] = heir
                    links[linked, 1] = lists[target, _LAST_LINK]
                    lists[target, _LAST_LINK] = linked
                    lists[target, _LINKS] += 1
                    linked += 1
                for k in range(start, end):
                    lists[targets[k], _PLACE] = -1
                lists[heir, _FIRST] = start
                lists[heir, _LENGTH] = end - start
                link = links[link, 1]
        if _FEW_ELIMINATED * (done - done_before) < size - done_before:
            most_fill = max(least_fill, most_fill + most_fill // 2 + 1)
    return FACTORED


@kernel
def _load(component: Component, policy: Numbers, factors: Factors) -> int:
    """Copy in the policy's rows, with repeated entries added up. Give the number of entries."""
    indptr, indices, data = component.moves
    own_leak = component.leak
    lists, targets, weights, links, _, leak, pivots, order = factors
    for state in range(len(policy)):
        lists[state, _LAST_LINK] = -1
        lists[state, _LINKS] = 0
        lists[state, _PLACE] = -1
    used = 0
    for state in range(len(policy)):
        row = policy[state]
        first = used
        for k in range(indptr[row], indptr[row + 1]):
            target = indices[k]
            last = lists[target, _LAST_LINK]
            if last >= first:
                weights[last] += data[k]
                continue
            targets[used] = target
            weights[used] = data[k]
            links[used, 0] = state
            links[used, 1] = last
            lists[target, _LAST_LINK] = used
            lists[target, _LINKS] += 1
            used += 1
        lists[state, _FIRST] = first
        lists[state, _LENGTH] = used - first
        lists[state, _CAPACITY] = used - first
        leak[state] = own_leak[row]
        pivots[state] = 0.0
        order[state] = state
    return used


@kernel
def substitute(factors: Factors, x: tb.Vector) -> None:
    """Turn each state's reward, in `x`, into its expected total."""
    lists, targets, weights, links, shares, _, pivots, order = factors
    for state in order:
        x[state] /= pivots[state]
        link = lists[state, _LAST_LINK]
        while link >= 0:
            x[links[link, 0]] += shares[link] * x[state]
            link = links[link, 1]
    for turn in range(len(order) - 1, -1, -1):
        state = order[turn]
        first = lists[state, _FIRST]
        total = x[state]
        for k in range(np.uintp(first), np.uintp(first + lists[state, _LENGTH])):
            total += weights[k] * x[np.uintp(targets[k])]
        x[state] = total
