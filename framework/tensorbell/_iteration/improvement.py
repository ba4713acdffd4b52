"""Policy improvement, and the choice of the next policy: lines 5 and 3 of Algorithm 1."""

import math

import numpy as np

from tensorbell._base.arrays import Mask, Policy
from tensorbell._base.errors import ConvergenceError
from tensorbell._iteration.exact_improvement import break_false_ties
from tensorbell._iteration.state import Candidate, Context, Improvement, Iterate
from tensorbell._plugins.blame import Culprit
from tensorbell._protocols import PivotState

_FAST_FALL = 4  # switches that fall by this factor are not those of a slow free boundary


def improve(context: Context, iterate: Iterate) -> Improvement:
    """Find every state's best choice, and bound the error where that is worth a pass."""
    best = context.policies.best(iterate.value, iterate.policy)
    if iterate.error is not None and context.policies.has_choices():
        best = break_false_ties(context, iterate, best)
    improvable = _differing_states(best.policy, iterate.policy)
    switches = int(np.count_nonzero(improvable))
    # After a single Newton step a bound is wasted, unless the value has settled while the policy
    # goes on switching among near ties.
    has_settled = switches and iterate.change <= context.request.rtol
    if iterate.is_single_step and not iterate.is_converged and not has_settled:
        return Improvement(best, improvable, switches, None, None)
    bracket = context.policies.bracket(iterate.value, best)
    error_bound = None if bracket is None else bracket.relative_to(iterate.value)
    return Improvement(best, improvable, switches, bracket, error_bound)


def pivot(context: Context, iterate: Iterate, improvement: Improvement, number: int) -> Candidate:
    """The policy for the iteration after this `number`: the same, if it needs more evaluation."""
    greedy = improvement.best.policy
    is_revisit = bool(improvement.switches) and greedy in context.visits
    if not improvement.switches or (is_revisit and not iterate.is_converged):
        return iterate.candidate._replace(equation=iterate.equation)
    has_no_solution = is_revisit and math.isnan(context.visits.total(greedy))
    if has_no_solution:  # if a converged value's greedy policy has none, the equation has none
        raise context.failures[-1]
    state = PivotState(
        context.policies.prepared,
        iterate.policy,
        iterate.value,
        improvement.best,
        improvement.improvable,
        context.visits,
        number,
    )
    picked = _pick(context, state)
    is_greedy = picked is greedy
    return Candidate(
        picked,
        fallbacks=iter([iterate.policy, greedy]),
        is_greedy=is_greedy,
        switches=improvement.switches,
        is_likely_last=is_greedy and _switches_are_ending(iterate, improvement.switches),
    )


def _switches_are_ending(iterate: Iterate, switches: int) -> bool:
    """Whether the next improvement should switch no state.

    Where Newton's method converges quadratically, its next step is `change` times the last, and
    the switches fall in proportion.
    """
    is_falling_fast = _FAST_FALL * switches <= iterate.candidate.switches
    return is_falling_fast and switches * iterate.change < 1


def _pick(context: Context, state: PivotState) -> Policy:
    """The pivot rule's answer, held to its protocol."""
    try:
        picked: object = context.components.pivot.pick(state)
    except Exception as error:
        _culprit(context).reraise(error)
    if picked is None:
        raise ConvergenceError(
            "The pivot rule ran out of policies, and none of them solves the equation. "
            "Run `tensorbell check` to see whether the theory covers it."
        )
    if not isinstance(picked, np.ndarray) or picked.shape != state.policy.shape:
        raise _culprit(context).returned(picked, f"an array of shape {state.policy.shape}, or None")
    if picked in context.visits:
        raise _culprit(context).error(
            "picked a policy that is solved already",
            "Its answer should go through state.unvisited(policy).",
        )
    return picked


def _culprit(context: Context) -> Culprit:
    return Culprit(context.components.registry, "pivot rule", context.components.pivot, "pick")


def _differing_states(one: Policy, other: Policy) -> Mask:
    differs = np.not_equal(one, other)
    if differs.size == len(differs):
        return differs.ravel()
    return np.asarray(differs.any(axis=tuple(range(1, differs.ndim))))
