"""Where policy iteration starts. A policy is given here as one row for each state."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

import tensorbell as tb
from tensorbell.toolkit import Indices, best_rows, least, weighted_differences
from tensorbell_mdp._graph.analysis import ProcessGraph
from tensorbell_mdp._model.process import Process

_FAR = 100  # steps, over which a moderate drift makes the time to an end too long for a double


def initial_policy(process: Process) -> Indices:
    """The myopic policy; where rewards give little guidance, the shortest way to the best one.

    The value of a distant reward propagates by only a few states in each iteration, so a policy
    that heads for it saves most of the iterations. Among ties, it also avoids policies that are
    nearly improper.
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
        return myopic

    best_is_common = np.count_nonzero(gains == gains[best_state]) > process.size / 2
    if best_is_common and process.ends.any():
        targets = process.ends  # with no reward to head for, the quickest end is the safest start
    else:
        targets = process.rewards == process.rewards[best_row]
    strategy = ProcessGraph(process).attractor_strategy(process.every_row(), targets)
    return np.where(strategy < 0, myopic, strategy)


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
