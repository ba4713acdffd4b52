"""Policy iteration within one component, with Gauss-Seidel sweeps between eliminations."""

from __future__ import annotations

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import EPSILON
from tensorbell_numba._base.compile import inlined, kernel
from tensorbell_numba._base.csr import CsrIndices, row_times
from tensorbell_numba._processes.component import Component, rounding_of
from tensorbell_numba._processes.elimination import (
    FACTORED,
    IMPROPER,
    Factors,
    factorize,
    substitute,
)
from tensorbell_numba._processes.graph import Numbers, attractor_strategy, predecessors_of

_MOST_STARTING_STEPS = 1e14  # beyond these, rounding hides what one step could gain
_SWEEPS_BETWEEN = 6  # together they cost about as much as one elimination
_NOISE = 8 * EPSILON  # a value that rises by less than this, relatively, has not improved


@kernel
def start_from(component: Component, policy: Numbers, factors: Factors) -> bool:
    """Make `policy` a fit start, and factorize it. Give whether that succeeded."""
    status = factorize(component, policy, factors)
    if status == IMPROPER:
        _take_shortest_way(component, policy, False)
        status = factorize(component, policy, factors)
    has_choices = len(component.gain) > len(policy)
    if has_choices and (status == IMPROPER or (status == FACTORED and _dawdles(factors))):
        _take_shortest_way(component, policy, True)
        status = factorize(component, policy, factors)
    return status == FACTORED


@kernel
def _dawdles(factors: Factors) -> bool:
    steps = np.ones(len(factors.order))
    substitute(factors, steps)
    is_slow = False
    for count in steps:
        is_slow |= not count < _MOST_STARTING_STEPS
    return is_slow


@kernel
def _take_shortest_way(component: Component, policy: Numbers, everywhere: bool) -> None:
    """Head for an exit: `everywhere`, or in the states from which `policy` never leaves."""
    leak = component.leak
    backward = predecessors_of(component.moves, component.starts)
    rows = np.zeros(len(leak), np.bool_)
    exits = np.zeros(len(leak), np.bool_)
    for row in policy:
        rows[row] = True
        exits[row] = leak[row] > 0
    own_way = attractor_strategy(component.moves, backward, rows, exits)
    for row in range(len(leak)):
        rows[row] = True
        exits[row] = leak[row] > 0
    shortest = attractor_strategy(component.moves, backward, rows, exits)
    for state in range(len(policy)):
        if shortest[state] >= 0 and (everywhere or own_way[state] < 0):
            policy[state] = shortest[state]


@kernel
def evaluate(factors: Factors, gain: tb.Vector, policy: Numbers, value: tb.Vector) -> None:
    """Write the policy's expected total of `gain` to `value`. `factors` are that policy's."""
    for state in range(len(policy)):
        value[state] = gain[policy[state]]
    substitute(factors, value)


@kernel
def optimise(
    component: Component,
    gain: tb.Vector,
    policy: Numbers,
    factors: Factors,
    value: tb.Vector,
    tie: float,
    most_iterations: int,
) -> bool:
    """Improve a proper `policy` for `gain`, and keep its `factors` and `value` up to date.

    A row replaces another only if it is better by `tie` times its rounding error. The result is
    False if an elimination fails, or the iteration does not end in time.
    """
    evaluate(factors, gain, policy, value)
    record = value.copy()
    swept = np.empty_like(value)
    for _ in range(most_iterations):
        for state in range(len(value)):
            swept[state] = value[state]
        if not _improve(component, gain, policy, swept, tie):
            return True
        for _ in range(_SWEEPS_BETWEEN):
            _improve(component, gain, policy, swept, tie)
        if factorize(component, policy, factors) != FACTORED:
            return False
        evaluate(factors, gain, policy, value)
        has_improved = False
        for state in range(len(value)):
            has_improved |= value[state] > record[state] + _NOISE * abs(value[state])
            record[state] = max(record[state], value[state])
        if not has_improved:
            return True
    return False


@kernel
def _improve(
    component: Component, gain: tb.Vector, policy: Numbers, value: tb.Vector, tie: float
) -> bool:
    """One Gauss-Seidel sweep of policy improvement. Give whether a state switched."""
    indptr, indices, data = component.moves
    starts = component.starts
    has_switched = False
    for state in range(len(value)):
        current = policy[state]
        best = gain[current] + row_times(indptr, indices, data, current, value)
        for row in range(starts[state], starts[state + 1]):
            if row == current:
                continue
            total = gain[np.uintp(row)] + row_times(indptr, indices, data, row, value)
            if total > best:
                size = abs(gain[row]) + abs(best) + absolute_mean(indptr, indices, data, row, value)
                if total - best > tie * rounding_of(indptr, row) * size:
                    best = total
                    policy[state] = row
                    has_switched = True
        value[state] = best
    return has_switched


@inlined
def absolute_mean(
    indptr: CsrIndices, indices: CsrIndices, data: tb.Vector, row: int, x: tb.Vector
) -> float:
    """The product of one row with the absolute values of `x`."""
    total = 0.0
    for k in range(np.uintp(indptr[row]), np.uintp(indptr[row + 1])):
        total += data[k] * abs(x[np.uintp(indices[k])])
    return total
