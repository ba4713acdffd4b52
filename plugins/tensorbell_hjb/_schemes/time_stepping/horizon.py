"""A problem with a horizon: the runs of its method in time, combined into one answer."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import EPSILON, largest
from tensorbell_hjb._generator.assembly import Assembly
from tensorbell_hjb._generator.reaction import Reaction
from tensorbell_hjb._schemes.stationary.infinite import joined, restored, split
from tensorbell_hjb._schemes.stationary.nested import NestedIteration
from tensorbell_hjb._schemes.time_stepping.dates import impose_payoffs
from tensorbell_hjb._schemes.time_stepping.interventions import with_best_controls
from tensorbell_hjb._schemes.time_stepping.kept import Keeper
from tensorbell_hjb._schemes.time_stepping.loop import TimeStepping
from tensorbell_hjb._schemes.time_stepping.observers import Level, Observer
from tensorbell_hjb._schemes.time_stepping.steppers import Stepping
from tensorbell_hjb._schemes.time_stepping.value_range import ValueRange

_LEAST_SHARE = 0.5  # of the finest run's value, that extrapolation leaves where it must be positive


def solve_in_time(
    nested: NestedIteration,
    engine: tb.Engine,
    stepping: Stepping,
    kept_times: Sequence[float],
    observer: Observer,
) -> tuple[tb.Solution, dict[float, tb.Solution]]:
    """The solution at t = 0, and at each of the rising `kept_times`.

    The `observer` follows every run, the finest last.
    """
    assembly = nested.assembly
    if stepping.caveat:
        engine.note(stepping.caveat)
    time_stepping = TimeStepping(nested, engine, stepping.runs)
    finals = []
    keepers = []
    value_range = ValueRange()
    for run in stepping.runs:
        keeper = Keeper(kept_times, has_stopping=assembly.model.stopping is not None)
        observers: list[Observer] = [keeper] if kept_times else []
        if run is stepping.runs[-1]:
            observers.append(value_range)
        observers.append(observer)
        finals.append(time_stepping.step_back(run, observers))
        keepers.append(keeper)

    weights = [run.weight for run in stepping.runs]
    kept = {}
    for time in kept_times:
        levels = [keeper.levels.pop(time) for keeper in keepers]
        kept[time] = _combined(assembly, engine, weights, levels, value_range)
    return _combined(assembly, engine, weights, finals, value_range), kept


def _combined(
    assembly: Assembly,
    engine: tb.Engine,
    weights: Sequence[float],
    levels: Sequence[Level],
    value_range: ValueRange,
) -> tb.Solution:
    """The weighted sum of the runs at one time, kept feasible, with the controls best at it."""
    finest = levels[-1]
    assert finest.policy is not None
    value = _weighted_sum(weights, levels)
    reaction = None
    if assembly.model.has_reaction:
        reaction = Reaction(assembly, finest.policy, finest.value, finest.time)
        value = reaction.kept_in_domain(value, _LEAST_SHARE)
    value_range.clip(value, finest.value)
    if assembly.model.exponent is not None:
        np.maximum(value, _LEAST_SHARE * finest.value, out=value)
    # An event may take the value out of the domain of a reward that reads it.
    has_reward = reaction is None or np.isfinite(reaction.at(value)).all()
    if reaction is not None and has_reward:
        assembly = assembly.held_at(value.copy())

    product = assembly.policies(finest.time)
    value = joined(value, finest.infinite, product.sense)
    impose_payoffs(product, value)
    if product.stopping is not None:
        # In a tail extrapolation may undershoot the payoff, which is no reason to stop.
        stops = (finest.policy[:, -1] != 0) & np.isfinite(product.stopping)
        np.copyto(value, product.stopping, where=stops)
    if assembly.model.any_time:  # extrapolation may have fallen below an intervention's value
        value, _ = assembly.interventions.closure(value, finest.time)
    value, infinite = split(value)
    policy = finest.policy
    if product.factors and has_reward:
        finite = assembly.step_policies(finest.time, infinite)
        policy = with_best_controls(engine, finite, value, policy)
        if finite.settled is not None:  # an instant earlier these nodes would be infinite
            policy = np.where(finite.settled.infinite[:, None], finest.policy, policy)
    if product.stopping is not None:
        policy = policy.copy("F")
        policy[:, -1] = stops

    bracket = _bracket(weights, levels, largest(value))
    return restored(tb.Solution(value, policy, bracket), infinite, product.sense)


def _weighted_sum(weights: Sequence[float], levels: Sequence[Level]) -> tb.Vector:
    """The weights add up to 1. In this form, values on which the runs agree stay exact."""
    finest = levels[-1]
    value = finest.value.copy()
    for weight, level in zip(weights[:-1], levels, strict=False):
        difference = level.value - finest.value
        if level.infinite is not None:
            difference[level.infinite] = 0
        value += weight * difference
    return value


def _bracket(weights: Sequence[float], levels: Sequence[Level], norm: float) -> tb.Bracket | None:
    """The enclosure of that sum, if every run has a bound."""
    error = sum(abs(weight) * level.error for weight, level in zip(weights, levels, strict=True))
    error += (len(levels) - 1) * EPSILON * norm
    return tb.Bracket(error, error, scale=norm) if error < math.inf else None
