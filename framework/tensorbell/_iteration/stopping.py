"""The stopping rules. None of them stops because a step was small."""

from enum import Enum

import numpy as np

from tensorbell._base.arrays import EPSILON, largest
from tensorbell._iteration.state import Context, Improvement, Iterate

_LAST_PLACES = 4 * EPSILON  # a change this small, relative to the value, is rounding
_SAME_TOTAL = 1e-12  # two policies tie if the sums of their values agree this closely


class Stop(Enum):
    """Why the iteration ended. The text is the last step's `stop_reason`."""

    WITHIN_TOLERANCE = "the error bound meets rtol"
    NO_IMPROVEMENT = "no state can improve"
    ONLY_TIES = "the remaining improvements are rounding errors"


def stopping_reason(context: Context, iterate: Iterate, improvement: Improvement) -> Stop | None:
    """The first rule that holds; None if the iteration must go on."""
    bound = improvement.error_bound
    if bound is not None and bound <= context.request.rtol:
        return Stop.WITHIN_TOLERANCE
    if not iterate.is_converged:
        return None
    if not improvement.switches:
        return Stop.NO_IMPROVEMENT
    if _greedy_step_changed_nothing(iterate) or _greedy_policy_ties(context, iterate, improvement):
        return Stop.ONLY_TIES
    return None


def _greedy_step_changed_nothing(iterate: Iterate) -> bool:
    if not iterate.candidate.is_greedy or iterate.previous_value is None:
        return False
    return largest(iterate.value - iterate.previous_value) <= _LAST_PLACES * largest(iterate.value)


def _greedy_policy_ties(context: Context, iterate: Iterate, improvement: Improvement) -> bool:
    """Whether the greedy policy has been evaluated already, and was worth the same."""
    gain = context.visits.total(improvement.best.policy) - float(iterate.value.sum())
    return abs(gain) <= _SAME_TOTAL * float(np.abs(iterate.value).sum())
