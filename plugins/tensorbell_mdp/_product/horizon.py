"""A finite horizon in product form, by backward induction. Its only error is rounding."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import EPSILON, Indices, largest
from tensorbell_mdp._model.induction import finite_part, require_schedule_fits, require_total_fits
from tensorbell_mdp._product.form import ProductForm

_BYTES_PER_ACTION = 16.0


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
    require_schedule_fits(length, _BYTES_PER_ACTION * terminal.size)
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
        size = np.abs(finite_part(later))
        continuation = form.continuation(finite_part(later), np.isinf(later))
        policy = form.greedy(continuation) if given is None else given[decision]
        paid = form.rewards_of(policy)
        places = form.places(policy)
        value = paid + continuation.take(places)
        require_total_fits(largest(finite_part(paid)) + largest(size))
        if by_state:
            carried = form.continuation(error + form.rounding * size)
            error = carried.take(places)
            if given is None:  # another action may be the best, if its own error allows
                hopeful = continuation - np.sign(form.worst) * carried
                best = form.worth(form.greedy(hopeful), hopeful)
                error = np.maximum(error, np.abs(finite_part(best) - finite_part(value)))
        else:
            error[:] = form.discount * (error.max() + form.rounding * largest(size))
        error += 2 * EPSILON * np.abs(finite_part(value))
        scale = np.abs(finite_part(paid)) + form.continuation(scale).take(places)
        schedule[decision] = policy
        engine.stage = f"decision {decision + 1} of {length}"
        engine.report(value.size, 0, 0, None)
    error[np.isinf(value)] = 0
    return Induction(value, later, schedule, tb.Bracket(error, error, scale=scale))
