"""A component's values by policy iteration, with a bound on each one's error.

The policy's own value bounds the optimum from below, and the error of its elimination is known
beforehand. That is an upper bound too, if every other row is plainly worse. Otherwise a
supersolution is: the optimum when each row gains a little more, by a margin beyond its rounding.

Margins add up over the steps that a policy takes. Where that is too much, the same is done again
for the correction to the value, whose gains are the rows' residuals. Those are formed from
differences of values, so their rounding is far smaller than that of the values. Where ties let a
policy wander for longer than even that allows, the values are levelled up instead.
"""

from __future__ import annotations

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import EPSILON, UNDERFLOW
from tensorbell_numba._base.compile import inlined, kernel
from tensorbell_numba._base.csr import row_times
from tensorbell_numba._processes.component import Component, Outcome, rounding_of
from tensorbell_numba._processes.elimination import (
    FACTORED,
    Factors,
    factorize,
    room_for,
    substitute,
)
from tensorbell_numba._processes.graph import Numbers
from tensorbell_numba._processes.policy_iteration import absolute_mean, optimise, start_from

_MOST_ROUNDS = 3  # the solution, and two corrections
_ITERATIONS = 16  # for each unit of effort
_LEVELLING = 512  # sweeps, for each unit of effort
_HOPELESS = 1e-3  # a relative error beyond which a correction is unlikely to be enough
_TIE = 2.0  # rounding errors, by which a row must be better to be chosen
_MARGINS = (8.0, 8.0, 64.0, 1024.0)  # in rounding errors; each is sized by the attempt before it
_ROUNDINGS_PER_STATE = 8  # of the elimination, as for `toolkit.gth_error`


@kernel
def iterate_policies(
    component: Component, policy: Numbers, tolerance: float, effort: int
) -> Outcome:
    """Solve from `policy`, and update it. The error, with the gains', aims at `tolerance`.

    The iterations and the fill that are allowed grow with `effort`.
    """
    size = len(policy)
    base = np.zeros(size)
    best = Outcome(False, base, base, base)
    least_error = np.inf
    factors = room_for(component, effort)
    is_factored = start_from(component, policy, factors)
    trial = policy.copy()
    for _ in range(_MOST_ROUNDS):
        if not is_factored:
            break
        residual, doubt = _residuals(component, base)
        value = np.empty(size)
        if not optimise(component, residual, trial, factors, value, _TIE, _ITERATIONS * effort):
            if not best.is_solved:
                _copy(trial, policy)
            break
        scale = np.empty(size)
        for state in range(size):
            scale[state] = abs(component.absolute[trial[state]])
        substitute(factors, scale)
        error = _evaluation_error(component, residual, doubt, trial, factors)
        for row in range(len(residual)):
            residual[row] += doubt[row]  # the most that it may be
        own_error = error.copy()
        is_bounded = _has_no_rival(component, residual, trial, value, error)
        if not is_bounded:
            is_bounded = _widen(component, residual, trial.copy(), factors, value, error, effort)
        for state in range(size):
            value[state] += base[state]
        worst = _add_rounding(value, error, scale) if is_bounded else np.inf
        if not worst <= _HOPELESS and _level(component, value, own_error, _LEVELLING * effort):
            error = own_error
            worst = _add_rounding(value, error, scale)
        if worst < least_error:
            least_error = worst
            best = Outcome(True, value, error, scale)
        if least_error == worst or not best.is_solved:
            _copy(trial, policy)
        if least_error <= tolerance:
            break
        base = value
        is_factored = factorize(component, trial, factors) == FACTORED
    return best


@inlined
def _copy(source: Numbers, target: Numbers) -> None:
    for state in range(len(source)):  # this compiles much faster than an assignment to a slice
        target[state] = source[state]


@kernel
def _add_rounding(value: tb.Vector, error: tb.Vector, scale: tb.Vector) -> float:
    """Add the rounding of `value` itself to `error`, and give the largest relative error."""
    worst = 0.0
    for state in range(len(value)):
        error[state] += EPSILON * abs(value[state])
        relative = error[state] / max(scale[state], UNDERFLOW)
        worst = max(worst, relative) if np.isfinite(relative) else np.inf
    return worst


@kernel
def _residuals(component: Component, base: tb.Vector) -> tuple[tb.Vector, tb.Vector]:
    """What each row gains beyond `base`, and a bound on the error of that."""
    (indptr, indices, data), starts, leak, gain, error, _, _ = component
    residual = np.empty(len(gain))
    doubt = np.empty(len(gain))
    for state in range(len(base)):
        own = base[state]
        for row in range(starts[state], starts[state + 1]):
            total = gain[row] - leak[row] * own
            size = abs(gain[row]) + leak[row] * abs(own)
            for k in range(np.uintp(indptr[row]), np.uintp(indptr[row + 1])):
                flow = data[k] * (base[np.uintp(indices[k])] - own)
                total += flow
                size += abs(flow)
            residual[row] = total
            doubt[row] = error[row] + rounding_of(indptr, row) * size
    return residual, doubt


@kernel
def _evaluation_error(
    component: Component, gain: tb.Vector, doubt: tb.Vector, policy: Numbers, factors: Factors
) -> tb.Vector:
    """A bound on the error of the policy's total of `gain`, if that is uncertain by `doubt`."""
    size = len(policy)
    relative = (_ROUNDINGS_PER_STATE * size + len(component.moves.data)) * EPSILON
    error = np.empty(size)
    for state in range(size):
        row = policy[state]
        error[state] = (1 + relative) * (doubt[row] + relative * abs(gain[row]))
    substitute(factors, error)
    return error


@kernel
def _has_no_rival(
    component: Component, gain: tb.Vector, policy: Numbers, value: tb.Vector, error: tb.Vector
) -> bool:
    """Whether no other row is as good as the policy's, wherever the values lie within `error`."""
    indptr, indices, data = component.moves
    starts = component.starts
    for state in range(len(value)):
        for row in range(starts[state], starts[state + 1]):
            if row == policy[state]:
                continue
            most = gain[row] + row_times(indptr, indices, data, row, value)
            most += row_times(indptr, indices, data, row, error)
            size = abs(gain[row]) + absolute_mean(indptr, indices, data, row, value)
            if not most + rounding_of(indptr, row) * size <= value[state] - error[state]:
                return False
    return True


@kernel
def _widen(
    component: Component,
    gain: tb.Vector,
    policy: Numbers,
    factors: Factors,
    value: tb.Vector,
    error: tb.Vector,
    effort: int,
) -> bool:
    """Widen `error` up to a supersolution, if one is found. This uses up `policy` and `factors`."""
    indptr, indices, data = component.moves
    starts = component.starts
    upper = value + error
    raised = np.empty_like(gain)
    for margin in _MARGINS:
        for state in range(len(value)):
            for row in range(starts[state], starts[state + 1]):
                size = abs(gain[row]) + absolute_mean(indptr, indices, data, row, upper)
                size += abs(upper[state])
                raised[row] = gain[row] + margin * rounding_of(indptr, row) * size
        if not optimise(
            component, raised, policy, factors, upper, margin / 2, _ITERATIONS * effort
        ):
            return False
        if _is_supersolution(component, gain, upper):
            for state in range(len(value)):
                error[state] = max(error[state], upper[state] - value[state])
            return True
    return False


@kernel
def _is_supersolution(component: Component, gain: tb.Vector, upper: tb.Vector) -> bool:
    indptr, indices, data = component.moves
    starts = component.starts
    for state in range(len(upper)):
        for row in range(starts[state], starts[state + 1]):
            total = gain[row] + row_times(indptr, indices, data, row, upper)
            size = abs(gain[row]) + absolute_mean(indptr, indices, data, row, upper)
            if not total + rounding_of(indptr, row) * size <= upper[state] + EPSILON * UNDERFLOW:
                return False
    return True


@kernel
def _level(component: Component, value: tb.Vector, error: tb.Vector, most_sweeps: int) -> bool:
    """Widen `error` up to a supersolution that is found by raising the values, if one is.

    A row without gain among equal values has no residual and no rounding. So a plateau needs no
    margin, however long a policy can stay on it.
    """
    (indptr, indices, data), starts, leak, gain, doubt, _, _ = component
    upper = value.copy()
    for _ in range(most_sweeps):
        has_risen = False
        for state in range(len(upper)):
            for row in range(starts[state], starts[state + 1]):
                own = upper[state]
                total = gain[row] + doubt[row] - leak[row] * own
                size = abs(gain[row]) + leak[row] * abs(own)
                for k in range(np.uintp(indptr[row]), np.uintp(indptr[row + 1])):
                    flow = data[k] * (upper[np.uintp(indices[k])] - own)
                    total += flow
                    size += abs(flow)
                if not total + rounding_of(indptr, row) * size <= 0:
                    upper[state] = max(own + total, np.nextafter(own, np.inf))
                    has_risen = True
        if not has_risen:
            for state in range(len(upper)):
                error[state] = max(error[state], upper[state] - value[state])
            return True
    return False
