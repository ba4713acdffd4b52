"""Optimistic value iteration, for a component whose gains have one sign.

Gauss-Seidel sweeps from 0 approach the solution from the inside, and are rounded towards 0. Once
they seem close, a bound on the outside is guessed. A sweep that is rounded away from 0, and still
moves no state outwards, proves it.
"""

from __future__ import annotations

import math

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import EPSILON, UNDERFLOW
from tensorbell_numba._base.compile import kernel
from tensorbell_numba._base.csr import longest_row, row_times
from tensorbell_numba._processes.component import Component, Outcome
from tensorbell_numba._processes.graph import Numbers

_WINDOW = 4  # sweeps, over which the rate of convergence is measured
_TRIAL_SHARE = 8  # progress is judged once one in this many of the allowed sweeps is spent
# While a state still doubles in a sweep, values are spreading, and their rate says nothing yet.
_SPREADING = 0.5
_SPREADING_SHARE = 3  # that may take one in this many of the allowed sweeps
_CAUTION = 16  # how much closer the sweeps must come after a wrong guess
_FEWEST_PROOF_SWEEPS = 8


@kernel
def iterate_values(
    component: Component, inner: tb.Vector, policy: Numbers, tolerance: float, most_sweeps: int
) -> Outcome:
    """Sweep `inner` on, unless progress shows that `most_sweeps` are too few.

    Success writes `policy`. The error is then at most `tolerance` times the value, and leaves out
    that of the gains.
    """
    rounding = (longest_row(component.moves.indptr) + 3) * EPSILON
    aim = tolerance / 2
    earlier = np.inf
    sweeps = 0
    while sweeps < most_sweeps:
        growth = _sweep(component, inner, 1 - rounding)
        sweeps += 1
        if growth > rounding and sweeps % _WINDOW:
            continue
        rate = (growth / earlier) ** (1 / _WINDOW) if growth > 0 else 0.0
        remaining = growth / (1 - rate) if rate < 1 else np.inf
        earlier = growth
        if remaining <= aim:
            if _may_underflow(component, inner):
                break
            outer = inner * (1 + tolerance)
            proof_sweeps = max(sweeps // 2, _FEWEST_PROOF_SWEEPS)
            if _proves_bound(component, outer, 1 + rounding, proof_sweeps):
                return _outcome(component, inner, outer, policy)
            sweeps += proof_sweeps
            aim = remaining / _CAUTION
            earlier = np.inf
        elif growth > _SPREADING:
            if sweeps * _SPREADING_SHARE >= most_sweeps:
                break
        elif sweeps * _TRIAL_SHARE >= most_sweeps and rate > 0:
            needed = math.log(aim / remaining) / math.log(rate) if rate < 1 else np.inf
            if not sweeps + needed <= most_sweeps:
                break
        if growth <= rounding:
            break
    return Outcome(False, inner, inner, inner)


@kernel
def _outcome(component: Component, inner: tb.Vector, outer: tb.Vector, policy: Numbers) -> Outcome:
    # A policy that is greedy for the lower bound is worth at least that bound.
    are_losses = False
    for gain in component.gain:
        are_losses |= gain < 0
    choose_greedily(component, outer if are_losses else inner, policy)
    for state in range(len(inner)):
        outer[state] = abs(outer[state] - inner[state])
    return Outcome(True, inner, outer, inner)


@kernel
def _may_underflow(component: Component, value: tb.Vector) -> bool:
    """If so, a sweep proves nothing: a state may stay at 0 only because its growth is lost."""
    least_value = np.inf
    for entry in value:
        if entry != 0:
            least_value = min(least_value, abs(entry))
    least_weight = 1.0
    for weight in component.moves.data:
        least_weight = min(least_weight, weight)
    return least_value * least_weight < UNDERFLOW


@kernel
def _proves_bound(component: Component, outer: tb.Vector, factor: float, sweeps: int) -> bool:
    for _ in range(sweeps):  # noqa: SIM110 (Numba compiles no generator expression)
        if _sweep(component, outer, factor) <= 0:
            return True
    return False


@kernel
def _sweep(component: Component, value: tb.Vector, factor: float) -> float:
    """Update each state in turn, times `factor`. Give the most that one grew, relatively."""
    indptr, indices, data = component.moves
    starts = component.starts
    gain = component.gain
    growth = 0.0
    row = np.uintp(0)
    k = np.uintp(0)
    one = np.uintp(1)
    for state in range(len(value)):
        best = -np.inf
        last_row = np.uintp(starts[state + 1])
        while row < last_row:
            total = gain[row]
            row += one
            end = np.uintp(indptr[row])
            while k < end:
                total += data[k] * value[np.uintp(indices[k])]
                k += one
            best = max(best, total)
        best *= factor
        change = abs(best) - abs(value[state])
        if change > growth * abs(best):
            growth = change / abs(best)
        value[state] = best
    return growth


@kernel
def choose_greedily(component: Component, value: tb.Vector, policy: Numbers) -> None:
    """Write each state's best row at `value` to `policy`."""
    indptr, indices, data = component.moves
    starts = component.starts
    gain = component.gain
    for state in range(len(value)):
        best = -np.inf
        policy[state] = starts[state]
        for row in range(starts[state], starts[state + 1]):
            total = gain[row] + row_times(indptr, indices, data, row, value)
            if total > best:
                best = total
                policy[state] = row
