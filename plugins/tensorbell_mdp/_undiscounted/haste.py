"""Among the policies that reach a set most probably, one that gets there soon.

Many actions tie in probability, and some choices among them take millions of steps. So a second
problem is solved, over the rows that tie: the fewest expected steps, given that the process
arrives. Conditioning on that is the same as charging each step its state's probability.
"""

from contextlib import suppress

import numpy as np
from attrs import evolve

import tensorbell as tb
from tensorbell.toolkit import EPSILON, UNDERFLOW, Indices, Mask
from tensorbell_mdp._graph.analysis import ProcessGraph
from tensorbell_mdp._undiscounted.solver import Totals, TotalsSolver

_STEPS_RTOL = 0.1
_SHARE_OF_RTOL = 0.25  # what haste may cost in probability
_LEAST_LOSS = 1e-13
# A row ties if it loses at most this part of what is allowed. Losses add up over the steps, so
# where their total is too much, the next is tried.
_TIES = (1e-3, 1e-6)
_LOSS_ROUNDING = 4 * EPSILON


def hasten(
    graph: ProcessGraph, totals: Totals, rows: Mask, lossless: Mask, solver: TotalsSolver
) -> Indices:
    """The row for each state, in place of those that `totals` has chosen.

    `rows` are those of the states whose probability is neither 0 nor 1. Rows that the graph shows
    to keep their state's probability are `lossless`.
    """
    process = graph.process
    value = totals.value
    chosen = totals.chosen
    certain = lossless | process.rows_taken(chosen)
    certain &= process.rewards == 0  # arrival takes no step
    allowed = max(_SHARE_OF_RTOL * solver.rtol, _LEAST_LOSS)
    tolerance = np.zeros(process.size)
    is_short = np.ones(process.size, np.bool_)
    with suppress(tb.SolveError):  # if steps are too many to count, the policy is still optimal
        for tie in _TIES if rows.any() else ():
            tolerance[is_short] = tie * allowed
            ties = rows & ~certain
            ties &= process.transitions @ value >= (value * (1 - tolerance))[process.states]
            if not ties.any():
                break
            policy, steps = _quickest(graph, totals, certain | ties, solver)
            is_short = _falls_short(graph, totals, policy, steps, allowed, solver)
            if not is_short.any():
                return policy
        return _quickest(graph, totals, certain, solver)[0]
    return chosen


def _quickest(
    graph: ProcessGraph, totals: Totals, rows: Mask, solver: TotalsSolver
) -> tuple[Indices, float]:
    """The policy within `rows` that takes the fewest steps, and the most from any state."""
    process = graph.process
    if np.count_nonzero(rows) == np.count_nonzero(process.having(rows)):
        return totals.chosen, 0.0
    costs = np.maximum(totals.value, UNDERFLOW)[process.states]
    timed = graph.with_rewards(costs, "min")
    found = evolve(solver, rtol=_STEPS_RTOL).in_order(timed, rows, np.zeros(process.size))
    policy = np.where(found.chosen < 0, totals.chosen, found.chosen)
    steps = found.value / np.maximum(totals.value, UNDERFLOW)
    return policy, (1 + _STEPS_RTOL) * float(steps.max())


def _falls_short(
    graph: ProcessGraph,
    totals: Totals,
    policy: Indices,
    steps: float,
    allowed: float,
    solver: TotalsSolver,
) -> Mask:
    """The states from which `policy` loses more of the probability than is `allowed`."""
    process = graph.process
    value = totals.value
    states = np.flatnonzero((value > UNDERFLOW) & (process.rewards[policy] == 0))
    kept = (process.transitions @ value)[policy[states]] / value[states]
    if (1 - kept.min(initial=1) + _LOSS_ROUNDING) * steps <= allowed:
        return np.zeros(process.size, np.bool_)
    taken = process.rows_taken(policy)
    achieved = evolve(solver, rtol=allowed / 2).in_order(graph, taken, np.zeros(process.size))
    return np.asarray(achieved.value < (1 - allowed) * value - UNDERFLOW)
