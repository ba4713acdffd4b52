"""Discounted reward in product form, by modified policy iteration with MacQueen's bounds.

An update with one policy costs a small matrix product, so many of them stand in for a linear solve.
Their bound is the same in every state. Where that misses `rtol`, as when values differ widely in
size, or where the chain mixes too slowly, the engine goes on from their result.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from attrs import evolve
from numpy.typing import NDArray

import tensorbell as tb
from tensorbell.toolkit import Indices, largest
from tensorbell_mdp._product.choices import ProductChoices

_MOST_IMPROVEMENTS = 60
_MOST_SWEEPS = 100  # between two improvements
_SWEEPS_PER_CHECK = 4
_REDUCTION = 0.05  # of the spread of the residuals, before the policy is improved again
_SCALE_SWEEPS = 30
_ROUNDED_DOWN = 0.99  # covers single precision


def solve_discounted(
    choices: ProductChoices, engine: tb.Engine, start: tb.Vector | None
) -> tb.Solution:
    """The solution on the flattened states, with 0 in the doomed ones."""
    if choices.doomed.all():
        return tb.Solution(np.zeros(choices.doomed.size), choices.first(), tb.Bracket(0.0, 0.0))
    if not engine.is_automatic:
        return engine.solve(choices, start=start)
    found, is_accurate = _iterate(choices, engine, start)
    return found if is_accurate else engine.solve(choices, policy=found.policy, guess=found.value)


def _iterate(
    choices: ProductChoices, engine: tb.Engine, start: tb.Vector | None
) -> tuple[tb.Solution, bool]:
    """Iterate until the bound meets `rtol` in every state, or cannot. Says whether it does."""
    form = choices.form
    doomed = choices.doomed
    value = form.best_rewards if start is None else start.reshape(form.shape)
    value = np.where(doomed, 0.0, value)
    policy = np.full(form.shape, -1)
    sweeps = 0
    for _ in range(_MOST_IMPROVEMENTS):
        continuation = form.continuation(value, doomed)
        last_policy = policy
        policy = choices.greedy(continuation)
        updated = np.where(doomed, 0.0, form.worth(policy, continuation))
        bound = _Bound.of(choices, value, updated)
        bracket = tb.Bracket(bound.error, bound.error)
        scale = np.abs(bound.middle)
        if scale[choices.live].min() * engine.rtol < bound.error <= scale.max() * engine.rtol:
            scale = np.maximum(scale, _absolute_value(choices, policy))
            bracket = evolve(bracket, scale=scale.ravel())
        allowed = engine.rtol * float(scale[choices.live].min())
        is_accurate = bound.error <= allowed

        switches = int(np.count_nonzero(policy != last_policy))
        reason = "the error bound meets rtol" if is_accurate else ""
        engine.report(value.size, switches, sweeps, bracket.relative_to(bound.middle), reason)
        if is_accurate or bound.is_rounding:
            break
        enough = max(allowed, bound.rounding) * (1 - form.discount)
        target = max(_REDUCTION * bound.spread, enough) if switches else enough
        correction, sweeps = _sweep(choices, form.places(policy), updated - value, target)
        value = np.where(doomed, 0.0, updated + correction)
    return tb.Solution(bound.middle.ravel(), policy.ravel(), bracket), is_accurate


class _Bound(NamedTuple):
    """MacQueen's bounds: no later update changes a value by more or less than this one did."""

    middle: tb.Vector
    error: float
    spread: float
    """Of the changes that the update made."""
    rounding: float
    """The part of the error that is due to it."""
    is_rounding: bool
    """Whether more updates would gain little."""

    @classmethod
    def of(cls, choices: ProductChoices, value: tb.Vector, updated: tb.Vector) -> _Bound:
        form = choices.form
        change = (updated - value)[choices.live]
        spread = float(np.ptp(change))
        middle = np.where(choices.doomed, 0.0, updated + form.annuity * _midrange(change))
        size = largest(value) + largest(change)
        rounding = form.rounding * (size / (1 - form.discount) + largest(middle))
        error = form.annuity * spread / 2 + rounding
        if not np.isfinite(error):
            raise tb.InputError("The total reward could be too large for a double. Rescale it.")
        is_rounding = error <= 2 * rounding and size <= 2 * largest(middle)
        return cls(middle, error, spread, rounding, is_rounding)


def _sweep(
    choices: ProductChoices, places: Indices, change: tb.Vector, target: float
) -> tuple[tb.Vector, int]:
    """What more updates with one policy add after one that made `change`, and their number.

    They stop when their changes spread less than `target`. The bound does not rest on them, and
    a correction needs few digits, so they are in single precision, at twice the speed.
    """
    form = choices.form
    live = choices.live
    constant = _midrange(change[live])  # its sum is known
    unit = float(np.ptp(change[live])) or 1.0
    term = (np.where(choices.doomed, 0.0, change - constant) / unit).astype(np.float32)
    total = np.zeros_like(term)
    for sweeps in range(1, _MOST_SWEEPS + 1):
        term = form.rough_continuation(term).take(places)
        total += term
        if sweeps % _SWEEPS_PER_CHECK == 0 and unit * float(np.ptp(term[live])) <= target:
            break
    rest = form.annuity * (constant + unit * _midrange(term[live]))
    return unit * total.astype(np.float64) + rest, sweeps


def _midrange(values: NDArray[np.floating]) -> float:
    return float(values.min() / 2 + values.max() / 2)


def _absolute_value(choices: ProductChoices, policy: Indices) -> tb.Vector | float:
    """Where rewards of both signs may cancel, a lower bound on the value with absolute rewards."""
    form = choices.form
    paid = choices.paid(policy)
    if not paid.min() < 0 < paid.max():
        return 0.0
    unit = largest(paid)
    shares = (np.abs(paid) / unit).astype(np.float32)
    places = form.places(policy)
    total = shares
    for _ in range(_SCALE_SWEEPS):
        total = shares + form.rough_continuation(total).take(places)
    return _ROUNDED_DOWN * unit * total.astype(np.float64)
