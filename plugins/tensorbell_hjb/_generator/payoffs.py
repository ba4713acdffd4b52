"""The values that are prescribed at nodes: obstacles, terminal values and Dirichlet values."""

from __future__ import annotations

import math

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import Indices
from tensorbell_hjb._grid.sampler import Sampler
from tensorbell_hjb._model.parsing import ParsedModel
from tensorbell_hjb._model.payoffs import worst

_POSITIVE = "With effort or a power the solution is positive, so this must be nonnegative."


def payoff_at_nodes(model: ParsedModel, sample: Sampler, key: str) -> tb.Vector:
    """The obstacle or the terminal value, as a new flat array."""
    values = sample.payoff(model.functions[key], model.sense)
    can_be_declined = key == "stopping" and model.sense == "max"
    if model.exponent is not None and not can_be_declined:
        values = sample.require_nonnegative(values, f"model.{key}", _POSITIVE)
    return sample.grid.filled(values)


def dirichlet_values(model: ParsedModel, sample: Sampler, nodes: Indices) -> tb.Vector:
    """The values at `nodes`, which lie on Dirichlet sides."""
    values = np.empty((1, *sample.grid.shape))
    for side in model.sides:
        if side.kind != "dirichlet":
            continue
        number = side.function.number
        if number is not None and 0 <= number < math.inf:  # nothing to evaluate or to check
            values[side.face] = number
            continue
        on_side = sample.on(side)
        given = on_side.payoff(side.function, model.sense)
        if model.exponent is not None:
            on_side.require_nonnegative(given, side.function.key, _POSITIVE)
        values[side.face] = given
    return values.take(nodes)


def checked_before_events(
    model: ParsedModel, sample: Sampler, value: tb.Vector, time: float
) -> tb.Vector:
    """The flat `value` that the events at `time` have made, which must be a valid payoff."""
    before = value.reshape(1, *sample.grid.shape)
    key = "The value before " + " and ".join(event.key for event in model.events_on(time))
    remedy = "Its `to` and `value`, and the condition of a side that it passes, must be finite."
    is_valid = np.isfinite(before) | (before == worst(model.sense))
    before = sample.require(before, is_valid, key, remedy)
    if model.exponent is not None:
        before = sample.require_nonnegative(before, key, _POSITIVE)
    return before.ravel()
