"""The best gain of each maximal end component, to the accuracy that was asked."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import Mask
from tensorbell_mdp._mean_payoff.bounds import (
    GainBounds,
    Method,
    damped_policy_iteration,
    policy_iteration,
    value_iteration,
)
from tensorbell_mdp._mean_payoff.end_components import EndComponents

_SHARE_OF_RTOL = 0.1
_MOST_EXACT_STATES = 300  # up to this size, elimination costs no more than the other methods


def best_gains(components: EndComponents, engine: tb.Engine) -> GainBounds:
    """Try the methods in turn, each on the components that those before it leave open."""
    methods = [value_iteration, damped_policy_iteration, policy_iteration]
    if components.sizes.max() <= _MOST_EXACT_STATES:
        methods.reverse()
    known = GainBounds.unknown(components)
    with np.errstate(over="ignore", invalid="ignore"):
        for method in methods:
            # If an elimination fails, the components that are still open pass to the next method.
            with suppress(tb.LinearSolveError):
                _narrow(components, known, method, engine)
    if not np.isfinite(known.upper - known.lower).all():
        raise tb.ConvergenceError("The average reward is too large for a double. Rescale it.")
    return known


def _narrow(
    components: EndComponents, known: GainBounds, method: Method, engine: tb.Engine
) -> None:
    """Keep in `known`, for each component, the iteration whose bounds are the closest."""
    is_open = _is_open(known, engine.rtol)
    if not is_open.any():
        return
    part, rows = components.only(is_open)
    labels = np.flatnonzero(is_open)
    states = np.flatnonzero(is_open[components.labels])
    for found in method(part, np.searchsorted(rows, known.policy[states])):
        is_closer = found.upper - found.lower <= (known.upper - known.lower)[labels]
        closer = labels[is_closer]
        known.lower[closer] = found.lower[is_closer]
        known.upper[closer] = found.upper[is_closer]
        known.optimal[closer] = found.optimal[is_closer]
        known.scale[closer] = found.scale[is_closer]
        follows = is_closer[part.labels]
        policy = rows[found.policy[follows]]
        switches = np.count_nonzero(known.policy[states[follows]] != policy)
        known.policy[states[follows]] = policy
        known.bias[states[follows]] = found.bias[follows]
        engine.report(len(states), int(switches), 1, None)
        if not _is_open(known, engine.rtol).any():
            return


def _is_open(known: GainBounds, rtol: float) -> Mask:
    scale = np.maximum(np.minimum(np.abs(known.lower), np.abs(known.upper)), known.scale)
    width = known.upper - known.lower
    is_accurate = np.isfinite(width) & (width <= _SHARE_OF_RTOL * rtol * scale)
    return ~(known.optimal | is_accurate)
