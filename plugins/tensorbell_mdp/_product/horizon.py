"""A finite horizon in product form, by backward induction. Its only error is rounding."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import EPSILON, Indices, largest, require_memory
from tensorbell_mdp._product.form import ProductForm

_BYTES_PER_ACTION = 16.0
_MAX_TOTAL_REWARD = 1e305  # leaves room below overflow for the sums within an update


class Induction(NamedTuple):
    """The value before the first decision and after it, and the policy of each decision."""

    value: tb.Vector
    later: tb.Vector
    schedule: Indices
    bracket: tb.Bracket


def induct(
    form: ProductForm, terminal: tb.Vector, length: int, given: Indices | None, engine: tb.Engine
) -> Induction:
    """The best schedule and its value, or the value of the one that is `given`."""
    what = f"A policy for each of {length:,} decisions"
    require_memory(_BYTES_PER_ACTION * length * terminal.size, what, "Shorten the horizon.")
    found = _induct(form, terminal, length, given, engine, by_state=False)
    if not engine.rtol or found.bracket.meets(found.value, engine.rtol):
        return found
    return _induct(form, terminal, length, given, engine, by_state=True)


def _induct(
    form: ProductForm,
    terminal: tb.Vector,
    length: int,
    given: Indices | None,
    engine: tb.Engine,
    *,
    by_state: bool,
) -> Induction:
    """The error is bounded in norm, or `by_state` at twice the cost."""
    schedule = np.empty((length, *form.shape), np.intp)
    value = terminal
    error = np.zeros(form.shape)
    scale = np.abs(terminal)
    for decision in reversed(range(length)):
        later = value
        size = np.abs(_finite(later))
        continuation = form.continuation(_finite(later), np.isinf(later))
        policy = form.greedy(continuation) if given is None else given[decision]
        paid = form.rewards_of(policy)
        places = form.places(policy)
        value = paid + continuation.take(places)
        if not largest(_finite(paid)) + largest(size) < _MAX_TOTAL_REWARD:
            raise tb.InputError("The total reward could be too large for a double. Rescale it.")
        if by_state:
            carried = form.continuation(error + form.rounding * size)
            error = carried.take(places)
            if given is None:  # another action may be the best, if its own error allows
                hopeful = continuation - np.sign(form.worst) * carried
                best = form.worth(form.greedy(hopeful), hopeful)
                error = np.maximum(error, np.abs(_finite(best) - _finite(value)))
        else:
            error[:] = form.discount * (error.max() + form.rounding * largest(size))
        error += 2 * EPSILON * np.abs(_finite(value))
        scale = np.abs(_finite(paid)) + form.continuation(scale).take(places)
        schedule[decision] = policy
        engine.stage = f"decision {decision + 1} of {length}"
        engine.report(value.size, 0, 0, None)
    error[np.isinf(value)] = 0
    return Induction(value, later, schedule, tb.Bracket(error, error, scale=scale))


def _finite(values: tb.Vector) -> tb.Vector:
    return np.where(np.isinf(values), 0.0, values)
