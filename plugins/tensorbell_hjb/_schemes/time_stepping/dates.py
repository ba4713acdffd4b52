"""What happens on a date, between two time steps."""

from __future__ import annotations

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import Mask
from tensorbell_hjb._generator.assembly import Assembly
from tensorbell_hjb._generator.payoffs import checked_before_events
from tensorbell_hjb._generator.products import GridProduct
from tensorbell_hjb._schemes.stationary.infinite import joined, split
from tensorbell_hjb._schemes.time_stepping.observers import Level


def cross_date(assembly: Assembly, after: Level) -> Level:
    """The value just before a date, from the value just after it.

    Going back, the date's events act first, and then its impulses. Before those one may stop, for
    the payoff of the date itself, or intervene in the ways that are open at any time.
    """
    later = joined(after.value, after.infinite, assembly.model.sense)
    value = _across_events(assembly, later, after.time).copy()
    error = _error_across(assembly, after._replace(value=later), value)
    product = assembly.policies(after.time)
    policy = after.policy
    value, rounds = assembly.interventions.before_dated(value, after.time)
    stops = impose_payoffs(product, value)
    for taken in rounds:
        taken.decisions[stops] = 0
    if assembly.model.any_time:
        value, first = assembly.interventions.closure(value, after.time)
        rounds.insert(0, first)
        stops &= first.decisions[:, 0] == 0
    value, infinite = split(value)
    if policy is not None and product.stopping is not None:
        policy = policy.copy("F")
        still_stops = (policy[:, -1] != 0) & (np.abs(value - product.stopping) <= after.error)
        policy[:, -1] = stops | still_stops
    return Level(after.time, value, policy, error, infinite, tuple(rounds))


def _across_events(assembly: Assembly, value: tb.Vector, time: float) -> tb.Vector:
    if not assembly.model.events_on(time):
        return value
    before = assembly.events.across(value, time)
    return checked_before_events(assembly.model, assembly.sampler_at(time), before, time)


def _error_across(assembly: Assembly, after: Level, before: tb.Vector) -> float:
    """The error bound after the events: a move keeps it, but a `value` may magnify it.

    If the value is monotone in U, it takes the ends of the enclosure to the ends of the new one.
    """
    name = assembly.model.value_name
    events = assembly.model.events_on(after.time)
    reads_value = any(event.value and name in event.value.names for event in events)
    if not reads_value or not 0 < after.error < np.inf:
        return after.error
    ends = [
        assembly.events.across(after.value + shift, after.time)
        for shift in (-after.error, after.error)
    ]
    with np.errstate(invalid="ignore"):
        change = np.fmax(np.abs(ends[0] - before), np.abs(ends[1] - before))
    change[(ends[0] == before) & (ends[1] == before)] = 0  # as where the value is infinite
    change[assembly.policies(after.time).fixed] = 0
    return max(after.error, float(np.nan_to_num(change, nan=np.inf, posinf=np.inf).max()))


def impose_payoffs(product: GridProduct, value: tb.Vector) -> Mask:
    """Impose the obstacle and the Dirichlet values, in place; return where stopping gains."""
    stops = np.zeros(product.size, np.bool_)
    if product.stopping is not None:
        is_better = np.greater if product.sense == "max" else np.less
        stops = is_better(product.stopping, value)
        np.copyto(value, product.stopping, where=stops)
    value[product.fixed] = product.fixed_values
    stops[product.fixed] = False
    return stops
