"""The stopping rules: the error bound meets the tolerance, or only rounding is left to gain.

A step that is merely small proves nothing, and stops nothing. `Request.in_norm` says whether errors
are measured normwise or componentwise.
"""

from enum import Enum

import numpy as np

from tensorbell._algebra.rounding import UNDERFLOW
from tensorbell._base.arrays import EPSILON, largest
from tensorbell._iteration.refinement import own_scale
from tensorbell._iteration.state import Context, Improvement, Iterate

_LAST_PLACES = 4 * EPSILON  # a change this small, relative to the value, is rounding
# A small state inherits the rounding of all that it leads to, so by itself it may move more.
_MOST_NOISE = 256 * EPSILON
_SHARE_OF_RTOL = 1e-3
_SAME_TOTAL = 1e-12  # two policies tie if the sums of their values agree this closely


class Stop(Enum):
    """Why the iteration ended. The text is the last step's `stop_reason`."""

    WITHIN_TOLERANCE = "the error bound meets rtol"
    NO_IMPROVEMENT = "no state can improve"
    ONLY_TIES = "the remaining improvements are rounding errors"


def stopping_reason(context: Context, iterate: Iterate, improvement: Improvement) -> Stop | None:
    """The first rule that holds; None if the iteration must go on."""
    if _is_within_tolerance(context, iterate, improvement):
        return Stop.WITHIN_TOLERANCE
    if not iterate.is_converged:
        return None
    if not improvement.switches:
        return Stop.NO_IMPROVEMENT
    if _greedy_step_changed_nothing(context, iterate):
        return Stop.ONLY_TIES
    if _greedy_policy_ties(context, iterate, improvement):
        return Stop.ONLY_TIES
    return None


def _is_within_tolerance(context: Context, iterate: Iterate, improvement: Improvement) -> bool:
    request = context.request
    bracket = improvement.bracket
    if bracket is None or improvement.error_bound is None:
        return False
    if not improvement.error_bound <= request.rtol:
        return False
    # Without a bound the answer is only a start, and each state matters only for its choice.
    is_norm_enough = request.in_norm or not (request.bound or improvement.switches)
    return is_norm_enough or bracket.meets(iterate.value, request.rtol)


def _greedy_step_changed_nothing(context: Context, iterate: Iterate) -> bool:
    """Whether the last switches moved each value by no more than an evaluation's rounding."""
    if not iterate.candidate.is_greedy or iterate.previous_value is None:
        return False
    value = iterate.value
    change = np.abs(value - iterate.previous_value)
    if context.request.in_norm:
        return largest(change) <= _LAST_PLACES * largest(value)
    noise = max(_LAST_PLACES, min(_SHARE_OF_RTOL * context.request.rtol, _MOST_NOISE))
    if largest(change) > noise * largest(value):
        return False
    if (change <= noise * np.abs(value) + UNDERFLOW).all():
        return True
    scale = own_scale(iterate.equation, value, context.components.linear)
    return bool((change <= noise * scale + UNDERFLOW).all())


def _greedy_policy_ties(context: Context, iterate: Iterate, improvement: Improvement) -> bool:
    """Whether the greedy policy has been evaluated already, and was worth the same."""
    gain = context.visits.total(improvement.best.policy) - float(iterate.value.sum())
    return abs(gain) <= _SAME_TOTAL * float(np.abs(iterate.value).sum())
