"""Chains of interventions that never end. A policy that has one is not weakly chained."""

from __future__ import annotations

import itertools

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

import tensorbell as tb
from tensorbell.toolkit import Indices, Mask, components, listing, walks
from tensorbell_hjb._generator.interventions.offers import Decisions, Offers, Rows
from tensorbell_hjb._model.payoffs import InfiniteValueError, gain_sign

_LEAST_GAIN = 1e-9  # of the rewards round a cycle: a smaller sum of them may be rounding
_MOST_REPAIRS = 2  # of the cycles alone; then all that leads into them is undone too
_MOST_NAMED = 6  # of the nodes on a cycle


def endless(rows: Rows, size: int) -> Mask:
    """The nodes from which these interventions never come to a node that has none."""
    ends = np.ones(size, np.bool_)
    ends[rows.nodes] = False
    if np.bincount(rows.origins, ends[rows.corners], size)[rows.nodes].all():
        return np.zeros(size, np.bool_)
    return walks(rows.graph(size), ends) < 0


def without_cycles(offers: Offers, proposed: Decisions, present: Decisions) -> Decisions:
    """`proposed`, with the `present` decisions wherever that closes a cycle, or else with none.

    Raises `NoSolutionError` if a cycle gains. Policy improvement closes no other at an exact
    value, but it is also asked about guesses and bounds.
    """
    decisions = proposed
    for attempt in itertools.count():
        rows = offers.rows(decisions)
        trapped = endless(rows, len(decisions))
        if not trapped.any():
            break
        graph = rows.graph(len(decisions))
        labels = _recurrent_classes(graph, trapped)
        _require_no_gain(offers, decisions, rows, labels)
        # Opening one cycle may close the next, all along the grid.
        is_undone = labels >= 0 if attempt < _MOST_REPAIRS else trapped
        is_new = is_undone & (decisions != present).any(axis=1)
        decisions = decisions.copy("F")
        if is_new.any():
            decisions[is_new] = present[is_new]
        else:
            decisions[is_undone] = 0
    return decisions


def shortest_cycle(graph: sparse.csr_array, trapped: Mask) -> list[int]:
    """The nodes of one cycle in a part of a graph that no edge leaves, the first one twice."""
    start = int(np.flatnonzero(_recurrent_classes(graph, trapped) >= 0)[0])
    successors = graph[[start]].indices
    if not len(successors):
        return [start, start]
    following = walks(graph, np.arange(len(trapped)) == start)
    cycle = [start, int(successors[0])]
    while cycle[-1] != start:
        cycle.append(int(following[cycle[-1]]))
    return cycle


def describe_cycle(offers: Offers, decisions: Decisions, cycle: list[int]) -> str:
    """Such as "x = 1 → x = 2 → x = 1, by model.impulses[0]"."""
    places = [f"({offers.grid.describe(node)})" for node in cycle[:_MOST_NAMED]]
    if len(cycle) > _MOST_NAMED:
        places[-1] = f"... {len(cycle) - _MOST_NAMED:,} more → {places[0]}"
    names = []
    for entries, points in offers.taken(decisions):
        (on_cycle,) = np.nonzero(np.isin(entries.nodes, cycle))
        if len(on_cycle):
            item = entries.intervention
            scope = entries.given(list(points))
            controls = [
                f"{name} = {np.take(scope[name], on_cycle[0]):.6g}" for name in item.controls
            ]
            kind = "push" if item.is_push else "impulse"
            detail = f" ({listing(controls)})" if controls else ""
            names.append(f"the {kind} {item.key}{detail}")
    return f"{' → '.join(places)}, by {' and '.join(names)}"


def _recurrent_classes(graph: sparse.csr_array, trapped: Mask) -> Indices:
    """A label for each strongly connected part of `trapped` that no edge leaves; elsewhere -1."""
    labels = components(graph)
    origins, ends = graph.nonzero()
    transient = labels[origins[labels[origins] != labels[ends]]]
    return np.where(trapped & ~np.isin(labels, transient), labels, -1)


def _require_no_gain(offers: Offers, decisions: Decisions, rows: Rows, labels: Indices) -> None:
    """Sum each class's rewards, weighted by how often a round from its first node meets them."""
    size = len(labels)
    graph = rows.graph(size)
    nodes = np.flatnonzero(labels >= 0)
    _, firsts, classes = np.unique(labels[nodes], return_index=True, return_inverse=True)
    weights = graph[nodes][:, nodes]
    is_first = np.zeros(len(nodes))
    is_first[firsts] = 1
    balance = (sparse.diags_array(weights.sum(axis=1)) - weights).T
    system = sparse.diags_array(1 - is_first) @ balance + sparse.diags_array(is_first)
    visits = spsolve(sparse.csc_array(system), is_first)

    reward = np.zeros(size)
    reward[rows.nodes] = gain_sign(offers.model.sense) * rows.reward
    earned = visits * reward[nodes]
    gains = np.bincount(classes, earned) > _LEAST_GAIN * np.bincount(classes, np.abs(earned))
    if not gains.any():
        return
    members = nodes[classes == gains.argmax()]
    cycle = shortest_cycle(graph, np.isin(np.arange(size), members))
    raise _gaining_cycle(offers, describe_cycle(offers, decisions, cycle), members)


def _gaining_cycle(offers: Offers, description: str, nodes: Indices) -> tb.NoSolutionError:
    when = f" at t = {offers.time:.6g}" if offers.model.horizon else ""
    return InfiniteValueError(
        f"There is no solution: a cycle gains{when}, and takes no time, so the value is "
        f"infinite. It goes {description}. Make every way back to the same state cost at least "
        "what it pays, or forbid one of its steps.",
        nodes.tolist(),
    )
