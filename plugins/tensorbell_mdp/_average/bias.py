"""The bias: the expected total of the rewards less the gain, and the policy that is greedy for it.

Many policies have the best gain, since what happens before the long run does not count. Howard's
rule picks among them, by the second of the two optimality equations of a multichain process.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

import tensorbell as tb
from tensorbell.toolkit import (
    EPSILON,
    Indices,
    Mask,
    first_greatest,
    recurrent_classes,
)
from tensorbell_mdp._average.gain import Gains
from tensorbell_mdp._graph.analysis import ProcessGraph
from tensorbell_mdp._model.process import Process
from tensorbell_mdp._model.q_values import expected_fall
from tensorbell_mdp._undiscounted.solver import TotalsSolver

_LEAST_TIE = 64 * EPSILON


class PolicyBias(NamedTuple):
    """A row for each state or else -1, the bias, and a mark on each recurrent state."""

    policy: Indices
    bias: tb.Vector
    recurrent: Mask


def evaluate(
    graph: ProcessGraph, policy: Indices, relative: tb.Vector, choices: Mask, solver: TotalsSolver
) -> PolicyBias:
    """The bias of `policy`, whose transient states may also take the best of `choices`.

    The graph's rewards have the gain taken off. On each recurrent class `relative` is the bias up
    to a constant, which is set so that the class's first state has 0.
    """
    process = graph.process
    states, classes = _recurrent_states(process, policy)
    recurrent = np.zeros(process.size, np.bool_)
    recurrent[states] = True
    _, firsts, classes = np.unique(classes, return_index=True, return_inverse=True)
    known = np.zeros(process.size)
    known[states] = relative[states] - relative[states[firsts]][classes]

    rows = (choices | process.rows_taken(policy)) & ~recurrent[process.states]
    totals = solver.in_order(graph, rows, known)
    return PolicyBias(np.where(recurrent, policy, totals.chosen), totals.value, recurrent)


def improve(
    graph: ProcessGraph,
    first: PolicyBias,
    rows: Mask,
    internal: Mask,
    gains: Gains,
    solver: TotalsSolver,
) -> PolicyBias:
    """Policy iteration on the bias, among the `rows` that keep the gain.

    A row that lies in no end component cannot close a loop, so each evaluation takes the best of
    those at once. Only the `internal` rows have to wait for an improvement.
    """
    process = graph.process
    keeping = rows & _keeps_gain(process, gains)
    choices = keeping & ~internal
    present = first
    if choices.any():
        present = evaluate(graph, first.policy, first.bias, choices, solver)
    seen = {hash(present.policy.tobytes())}  # rounding can make the policies cycle
    while True:
        policy = _greedy(process, present, keeping, gains, solver.rtol)
        switches = int(np.count_nonzero(policy != present.policy))
        if not switches:
            return present
        # A new recurrent class would have a better gain, so only rounding can propose one.
        is_new = ~present.recurrent | (policy != present.policy)
        if is_new[_recurrent_states(process, policy)[0]].any():
            return present
        present = evaluate(graph, policy, present.bias, choices, solver)
        solver.engine.report(process.size, switches, 1, None)
        if hash(present.policy.tobytes()) in seen:
            return present
        seen.add(hash(present.policy.tobytes()))


def _keeps_gain(process: Process, gains: Gains) -> Mask:
    """The rows that cannot be shown to lead to a worse gain."""
    hoped = gains.upper if process.sense == "max" else gains.lower
    assured = gains.lower if process.sense == "max" else gains.upper
    loss = _expected_fall(process, assured, hoped)
    return np.less_equal(process.sign * loss, 0)


def _greedy(
    process: Process, present: PolicyBias, rows: Mask, gains: Gains, rtol: float
) -> Indices:
    """Howard's rule. A state keeps its row unless another is better by more than the errors."""
    bias = present.bias
    own = bias[process.states]
    fall = _expected_fall(process, bias, bias)
    terms = np.abs(process.rewards) + np.abs(own) + process.transitions @ np.abs(bias)
    noise = max(rtol, _LEAST_TIE) * terms + (gains.upper - gains.lower)[process.states]
    advantage = np.where(rows, process.sign * (process.rewards - fall) - noise, -np.inf)
    challengers = first_greatest(advantage, process.states)
    challengers = challengers[challengers < len(advantage)]  # some states have no row
    winners = challengers[advantage[challengers] > 0]
    policy = present.policy.copy()
    policy[process.states[winners]] = winners
    return policy


def _expected_fall(process: Process, now: tb.Vector, later: tb.Vector) -> tb.Vector:
    """For each row, `now` in its state less the expectation of `later`, which is 0 after an end."""
    ending = process.ends.astype(np.float64) if process.ending is None else process.ending
    return expected_fall(process.transitions, ending, now[process.states], later)


def _recurrent_states(process: Process, policy: Indices) -> tuple[Indices, Indices]:
    """The states that the policy keeps returning to, and the class of each."""
    goes_on = (policy >= 0) & ~process.ends[policy]
    chain = sparse.diags_array(goes_on.astype(np.float64)) @ process.transitions[policy]
    chain.eliminate_zeros()
    states, classes = recurrent_classes(sparse.csr_array(chain))
    return states[goes_on[states]], classes[goes_on[states]]
