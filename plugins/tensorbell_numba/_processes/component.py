"""One strongly connected component, copied out of its process once all that it leads to is solved.

Within a component, rewards are turned into gains, of which more is better.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import EPSILON, Indices, Mask
from tensorbell_numba._base.compile import inlined, kernel
from tensorbell_numba._base.csr import Csr, CsrIndices
from tensorbell_numba._processes.graph import Numbers


class Rows(NamedTuple):
    """The whole process. Only the rows that are `allowed` may be taken."""

    transitions: Csr
    starts: Indices
    allowed: Mask
    rewards: tb.Vector
    ends: Mask
    ending: tb.Vector
    """Each row's probability of ending; empty if it is 1 for the rows `ends`, and else 0."""
    sign: float


class Answers(NamedTuple):
    """For each state: its value, a bound on that value's error, its own scale and its row."""

    value: tb.Vector
    error: tb.Vector
    scale: tb.Vector
    """Empty where rewards have one sign, so that it would be the absolute value."""
    chosen: Indices
    start: tb.Vector


class Component(NamedTuple):
    """Rows among the component's states, each conditioned on not staying where it is."""

    moves: Csr
    starts: Indices
    leak: tb.Vector
    """The probability of leaving the component."""
    gain: tb.Vector
    """The row's own, and the expected value of where it leaves to."""
    error: tb.Vector
    """A bound on the error of `gain`."""
    absolute: tb.Vector
    """Up to its sign, what `gain` would be with absolute rewards."""
    source: Numbers
    """The row's number in the process."""


class Outcome(NamedTuple):
    """What a method found for a component's states, if it `is_solved`."""

    is_solved: bool
    value: tb.Vector
    error: tb.Vector
    scale: tb.Vector


@inlined
def rounding_of(indptr: CsrIndices, row: int) -> float:
    """The rounding of a row's weighted mean, relative to that of its terms' absolute values."""
    return float(indptr[row + 1] - indptr[row] + 2) * EPSILON


@kernel
def extract(rows: Rows, answers: Answers, members: Numbers, position: Numbers) -> Component:
    """Copy out the component of `members`. `position` is scratch space, filled with -1."""
    (indptr, indices, data), starts, allowed, rewards, ends, ending, sign = rows
    value, known_error, scale, _, _ = answers
    size = len(members)
    most_rows = 0
    most_entries = 0
    for local in range(size):
        state = members[local]
        position[state] = local
        most_rows += starts[state + 1] - starts[state]
        most_entries += indptr[starts[state + 1]] - indptr[starts[state]]

    own_starts = np.zeros(size + 1, np.intp)
    pointers = np.zeros(most_rows + 1, np.int32)
    targets = np.empty(most_entries, np.int32)
    weights = np.empty(most_entries)
    leaks = np.empty(most_rows)
    gains = np.empty(most_rows)
    errors = np.empty(most_rows)
    absolutes = np.empty(most_rows) if len(scale) else gains
    source = np.empty(most_rows, np.int32)
    count = 0
    entries = 0
    for local in range(size):
        state = members[local]
        for row in range(starts[state], starts[state + 1]):
            if not allowed[row]:
                continue
            leak = ending[row] if len(ending) else np.float64(ends[row])
            total = rewards[row]
            absolute = abs(total)
            error = 0.0
            moving = 0.0
            for k in range(np.uintp(indptr[row]), np.uintp(indptr[row + 1])):
                target = np.uintp(indices[k])
                if position[target] < 0:
                    leak += data[k]
                    total += data[k] * value[target]
                    error += data[k] * known_error[target]
                    absolute += data[k] * (scale[target] if len(scale) else abs(value[target]))
                elif position[target] != local:
                    targets[entries] = position[target]
                    weights[entries] = data[k]
                    moving += data[k]
                    entries += 1
            leaving = leak + moving
            if leaving == 0:  # it waits for ever, which no optimal policy does
                continue
            if leaving != 1:
                for entry in range(pointers[count], entries):
                    weights[entry] /= leaving
            leaks[count] = leak / leaving
            absolutes[count] = absolute / leaving
            gains[count] = sign * total / leaving
            errors[count] = (error + rounding_of(indptr, row) * absolute) / leaving
            source[count] = row
            count += 1
            pointers[count] = entries
        own_starts[local + 1] = count
    for state in members:
        position[state] = -1

    moves = Csr(pointers[: count + 1], targets[:entries], weights[:entries])
    return Component(
        moves, own_starts, leaks[:count], gains[:count], errors[:count], absolutes[:count], source
    )


@kernel
def inherited_error(gain: tb.Vector, error: tb.Vector) -> float:
    """The largest relative error of a gain."""
    worst = 0.0
    for row in range(len(gain)):
        if error[row] > worst * abs(gain[row]):
            worst = error[row] / abs(gain[row])
    return worst
