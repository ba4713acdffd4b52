"""Discounted reward in product form, by modified policy iteration with MacQueen's bounds.

An update with one policy costs a small matrix product, so many of them stand in for a linear solve.
Their bound is the same in every state. Where that misses `rtol`, as when values differ widely in
size, or where the chain mixes too slowly, the engine goes on from their result.
"""

from __future__ import annotations

import numpy as np
from attrs import evolve

import tensorbell as tb
from tensorbell.toolkit import Indices, largest
from tensorbell_mdp._product.choices import ProductChoices

_MOST_IMPROVEMENTS = 60
_MOST_SWEEPS = 100  # between two improvements
_SWEEPS_PER_CHECK = 4
_REDUCTION = 0.05  # of the spread of the residuals, before the policy is improved again
_SCALE_SWEEPS = 30


def solve_discounted(
    choices: ProductChoices, engine: tb.Engine, start: tb.Vector | None
) -> tb.Solution:
    """The solution on the flattened states, with 0 in the doomed ones."""
    if choices.doomed.all():
        return tb.Solution(np.zeros(choices.doomed.size), choices.first(), tb.Bracket(0.0, 0.0))
    if not engine.is_automatic:
        return engine.solve(choices, start=start)
    found = _iterate(choices, engine, start)
    assert found.bracket is not None
    if found.bracket.meets(found.value[~choices.doomed.ravel()], engine.rtol):
        return found
    scaled = evolve(found.bracket, scale=_scale(choices, found.policy))
    if scaled.meets(found.value, engine.rtol):
        return evolve(found, bracket=scaled)
    return engine.solve(choices, policy=found.policy, guess=found.value)


def _iterate(choices: ProductChoices, engine: tb.Engine, start: tb.Vector | None) -> tb.Solution:
    """Iterate until the bound meets `rtol` in every state, or is not likely to."""
    form = choices.form
    doomed = choices.doomed
    live = ~doomed if doomed.any() else ...
    future = form.discount / (1 - form.discount)  # what 1 at every later step is worth
    value = form.best_rewards if start is None else start.reshape(form.shape)
    value = np.where(doomed, 0.0, value)
    policy = np.full(form.shape, -1)
    sweeps = 0
    for _ in range(_MOST_IMPROVEMENTS):
        continuation = form.continuation(value, doomed)
        last_policy = policy
        policy = choices.greedy(continuation)
        paid = choices.paid(policy)
        places = form.places(policy)
        updated = paid + continuation.take(places)
        change = (updated - value)[live]
        spread = float(np.ptp(change))
        size = largest(value) + largest(change)

        # The solution is between the update plus `future` times the least and the greatest change.
        value = np.where(doomed, 0.0, updated + future * (change.min() + spread / 2))
        rounding = form.rounding * (size / (1 - form.discount) + largest(value))
        error = future * spread / 2 + rounding
        if not np.isfinite(error):
            raise tb.InputError("The total reward could be too large for a double. Rescale it.")
        bracket = tb.Bracket(error, error)
        # A value that crosses 0 is measured against the policy's absolute rewards, if it has both.
        has_both_signs = paid.min() < 0 < paid.max()
        least_scale = float(np.abs(value[live]).min())
        if has_both_signs:
            least_scale = max(least_scale, float(np.abs(paid[live]).mean()))
        allowed = engine.rtol * least_scale
        is_done = error <= max(allowed, 2 * rounding) and size <= 2 * largest(value)
        reason = "MacQueen's bounds have closed" if is_done else ""
        switches = int(np.count_nonzero(policy != last_policy))
        engine.report(value.size, switches, sweeps, bracket.relative_to(value), reason)
        if is_done:
            break
        found = value
        enough = max(allowed, rounding) / max(future, 1)
        target = max(_REDUCTION * spread, enough) if switches else enough
        value, sweeps = _sweep(choices, paid, places, found, target)
    else:
        value = found  # which `bracket` encloses
    return tb.Solution(value.ravel(), policy.ravel(), bracket)


def _sweep(
    choices: ProductChoices, paid: tb.Vector, places: Indices, value: tb.Vector, target: float
) -> tuple[tb.Vector, int]:
    """Update with one policy until the changes spread less than `target`. Gives their number."""
    form = choices.form
    live = ~choices.doomed if choices.doomed.any() else ...
    for sweeps in range(1, _MOST_SWEEPS + 1):
        earlier = value
        value = form.continuation(value).take(places)
        value += paid
        if sweeps % _SWEEPS_PER_CHECK == 0 and np.ptp((value - earlier)[live]) <= target:
            break
    return np.where(choices.doomed, 0.0, value), sweeps


def _scale(choices: ProductChoices, policy: tb.Policy) -> tb.Vector:
    """A lower bound on the policy's value with absolute rewards; infinite in doomed states."""
    form = choices.form
    actions = policy.astype(np.intp).reshape(form.shape)
    paid = np.abs(choices.paid(actions))
    places = form.places(actions)
    scale = paid
    for _ in range(_SCALE_SWEEPS):
        scale = paid + form.continuation(scale).take(places)
    return np.where(choices.doomed, np.inf, scale).ravel()
