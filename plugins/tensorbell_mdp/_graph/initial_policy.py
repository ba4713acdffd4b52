"""Where policy iteration starts. A policy is given here as one row for each state."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

import tensorbell as tb
from tensorbell.toolkit import Indices, best_rows, largest, least, weighted_differences
from tensorbell_mdp._graph.analysis import ProcessGraph
from tensorbell_mdp._model.process import Process

_FAR = 100  # steps, over which a moderate drift makes the time to an end too long for a double

# Value iteration improves the first policy for as long as that costs less than policy iteration.
_LEAST_STATES_TO_LOOK_AHEAD = 100
_MOST_STEPS_AHEAD = 8
_TRANSITIONS_AHEAD = 200  # read for each state, in all the steps together
_FEW_SWITCHES = 0.02  # as a share of the states
_LARGEST_VALUE = 1e290  # adding so little to a finite reward cannot overflow


def initial_policy(process: Process, discount: float | None = None) -> Indices:
    """The myopic policy; where rewards give little guidance, the shortest way to the best one.

    The value of a distant reward propagates by only a few states in each iteration, so a policy
    that heads for it saves most of the iterations. Among ties, it also avoids policies that are
    nearly improper. Given a `discount`, the myopic policy looks a few steps ahead.
    """
    myopic = best_rows(process.rewards, process.starts, process.sense)
    gains = process.sign * process.rewards[myopic]
    has_choices = len(process.rewards) > process.size
    best_state = int(gains.argmax())
    if not has_choices or least(gains) == gains[best_state]:
        return myopic

    best_row = myopic[best_state]
    matrix = process.transitions
    next_states = matrix.indices[matrix.indptr[best_row] : matrix.indptr[best_row + 1]]
    best_is_absorbing = not np.count_nonzero(next_states != best_state)
    if not (best_is_absorbing or _mostly_tie(gains)):
        return myopic if discount is None else _looking_ahead(process, myopic, discount)

    best_is_common = np.count_nonzero(gains == gains[best_state]) > process.size / 2
    if best_is_common and process.ends.any():
        targets = process.ends  # with no reward to head for, the quickest end is the safest start
    else:
        targets = process.rewards == process.rewards[best_row]
    strategy = ProcessGraph(process).attractor_strategy(process.every_row(), targets)
    return np.where(strategy < 0, myopic, strategy)


def _looking_ahead(process: Process, myopic: Indices, discount: float) -> Indices:
    """The greedy policy after a few steps of value iteration, which need no linear solve."""
    if process.size < _LEAST_STATES_TO_LOOK_AHEAD:
        return myopic
    affordable = _TRANSITIONS_AHEAD * process.size // max(process.transitions.nnz, 1)
    policy = myopic
    scores = process.rewards
    for _ in range(min(affordable, _MOST_STEPS_AHEAD)):
        value = scores[policy]
        if largest(value) > _LARGEST_VALUE:
            break
        scores = process.transitions @ (discount * value)
        scores += process.rewards
        previous = policy
        policy = best_rows(scores, process.starts, process.sense)
        if np.count_nonzero(policy != previous) < _FEW_SWITCHES * process.size:
            break
    return policy


def _mostly_tie(gains: tb.Vector) -> bool:
    """Whether more than half are equal. Then they equal the median."""
    middle = len(gains) // 2
    ordered = gains.copy()
    ordered.partition(middle)
    return bool(np.count_nonzero(gains == ordered[middle]) > middle)


def without_drift(process: Process, policy: Indices) -> Indices:
    """`policy`, but on a long way to an end, without the rows that needlessly drift away.

    Against a drift, the time to an end grows exponentially with the distance. Such a policy is
    proper, but rounding makes its equation singular.
    """
    size = process.size
    if size <= _FAR or len(process.rewards) == size or not process.ends.any():
        return policy
    moves = process.transitions
    graph = sparse.csr_array(
        (moves.data, moves.indices, moves.indptr[process.starts]), (size, size)
    )
    exits = np.flatnonzero(process.having(process.ends))
    distance = csgraph.dijkstra(graph.T, indices=exits, unweighted=True, min_only=True)
    if not _FAR < distance.max() < np.inf:
        return policy
    drift = weighted_differences(moves, -distance[process.states], -distance)
    steepest = best_rows(drift, process.starts, "min")
    return np.where((drift[policy] > 0) & (drift[steepest] < 0), steepest, policy)


def made_proper(process: Process, policy: Indices) -> Indices:
    """`policy`, but with the shortest way to an end in the states from which it never ends."""
    graph = ProcessGraph(process)
    taken = process.rows_taken(policy)
    may_end = graph.attractor_strategy(taken, taken & process.ends) >= 0
    if may_end.all():
        return policy
    return np.where(may_end, policy, graph.attractor_strategy(process.every_row(), process.ends))
