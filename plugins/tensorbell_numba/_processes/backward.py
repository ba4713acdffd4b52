"""The pass through the strongly connected components, each after all that it leads to."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import EPSILON
from tensorbell_numba._base.compile import kernel
from tensorbell_numba._processes.component import (
    Answers,
    Component,
    Outcome,
    Rows,
    extract,
    inherited_error,
    rounding_of,
)
from tensorbell_numba._processes.enclosure import iterate_policies
from tensorbell_numba._processes.graph import Numbers
from tensorbell_numba._processes.value_iteration import choose_greedily, iterate_values

_SMALL = 32  # up to this many states, elimination is cheap whatever the fill
# Policy iteration costs about this many sweeps, times the cube root of the number of states: its
# fill and its number of iterations both grow slowly.
_SWEEPS_PER_SOLVE = 8
_EFFORTS = (1, 4, 16)
_LEAST_TOLERANCE = 256 * EPSILON
_SHARE_OF_REST = 8  # a component may add this part of the error that is still allowed


class Schedule(NamedTuple):
    """Component c has the states `order[bounds[c] : bounds[c + 1]]`."""

    order: Numbers
    bounds: Numbers
    position: Numbers
    """Scratch space: a -1 for each state."""
    rtol: float


@kernel
def advance(rows: Rows, answers: Answers, schedule: Schedule, first: int) -> int:
    """Solve the components from `first` on. Give the next one that defeats these methods."""
    order, bounds, position, rtol = schedule
    value, error, scale, chosen, start = answers
    number = _solve_single_states(rows, answers, schedule, first)
    while number < len(bounds) - 1:
        members = order[bounds[number] : bounds[number + 1]]
        component = extract(rows, answers, members, position)
        policy = np.empty(len(members), np.int32)
        near = np.empty(len(members) if len(start) else 0)
        for local in range(len(near)):
            near[local] = rows.sign * start[members[local]]
        outcome = _solve_component(component, policy, near, rtol, len(members) / len(order))
        for local in range(len(members)):
            chosen[members[local]] = component.source[policy[local]]
        if not outcome.is_solved:
            break
        for local in range(len(members)):
            state = members[local]
            value[state] = rows.sign * outcome.value[local]
            error[state] = outcome.error[local]
            if len(scale):
                scale[state] = max(abs(outcome.scale[local]), abs(value[state]))
        number = _solve_single_states(rows, answers, schedule, number + 1)
    return number


@kernel
def _solve_single_states(rows: Rows, answers: Answers, schedule: Schedule, first: int) -> int:
    """One update solves a state that is a component by itself. Give the next larger component."""
    (indptr, indices, data), starts, allowed, rewards, ends, ending, sign = rows
    value, error, scale, chosen, _ = answers
    order = schedule.order
    bounds = schedule.bounds
    for number in range(first, len(bounds) - 1):
        if bounds[number + 1] - bounds[number] > 1:
            return number
        state = order[bounds[number]]
        best = -np.inf
        best_error = 0.0
        for row in range(starts[state], starts[state + 1]):
            if not allowed[row]:
                continue
            leaving = ending[row] if len(ending) else np.float64(ends[row])
            total = rewards[row]
            absolute = abs(total)
            inherited = 0.0
            for k in range(np.uintp(indptr[row]), np.uintp(indptr[row + 1])):
                if indices[k] != state:
                    target = np.uintp(indices[k])
                    leaving += data[k]
                    total += data[k] * value[target]
                    inherited += data[k] * error[target]
                    absolute += data[k] * (scale[target] if len(scale) else abs(value[target]))
            if leaving == 0:  # it waits for ever, which no optimal policy does
                continue
            gain = sign * total / leaving
            doubt = (inherited + rounding_of(indptr, row) * absolute) / leaving
            # The error also covers every row that its own error could make the best.
            if gain > best or chosen[state] < 0:
                best_error = max(doubt, best_error - (gain - best))
                best = gain
                chosen[state] = row
                if len(scale):
                    scale[state] = absolute / leaving
            elif doubt - (best - gain) > best_error:
                best_error = doubt - (best - gain)
        if chosen[state] >= 0:
            value[state] = sign * best
            error[state] = best_error
    return len(bounds) - 1


@kernel
def _solve_component(
    component: Component, policy: Numbers, start: tb.Vector, rtol: float, share: float
) -> Outcome:
    """Value iteration and policy iteration take turns, with growing effort. Write `policy`.

    Errors add up along a chain of components. Half of `rtol` goes to those that come first, and a
    quarter to all, each by its `share` of the states. From a `start`, which may be empty, policy
    iteration has the first turn.
    """
    inherited = min(inherited_error(component.gain, component.error), rtol)
    tolerance = max((rtol / 2 - inherited) / _SHARE_OF_REST, share * rtol / 4, _LEAST_TOLERANCE)
    inner = np.zeros(len(policy))
    can_sweep = len(policy) > _SMALL and inherited < rtol and _has_one_sign(component)
    sweeps = int(_SWEEPS_PER_SOLVE * len(policy) ** (1 / 3))
    outcome = Outcome(False, inner, inner, inner)
    if len(start):
        choose_greedily(component, start, policy)
        outcome = iterate_policies(component, policy, inherited + tolerance, _EFFORTS[0])
        if outcome.is_solved:
            return outcome
    for effort in _EFFORTS:
        if can_sweep:
            outcome = iterate_values(component, inner, policy, tolerance, effort * sweeps)
        if outcome.is_solved:
            # With one sign, a relative error in the gains is at most as large in the values.
            for state in range(len(policy)):
                outcome.error[state] += inherited * (abs(inner[state]) + outcome.error[state])
            break
        if effort == _EFFORTS[0]:
            choose_greedily(component, inner, policy)
        outcome = iterate_policies(component, policy, inherited + tolerance, effort)
        if outcome.is_solved:
            break
    return outcome


@kernel
def _has_one_sign(component: Component) -> bool:
    gains = False
    losses = False
    for gain in component.gain:
        gains |= gain > 0
        losses |= gain < 0
    return not (gains and losses)
