"""Which choices of a `ControlProduct` lead to an end, and which can go on for ever at no cost."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import Graph, Mask, as_csr, peel, steer, walks
from tensorbell_tensors._policy_sets.terms import Part, Terms

if TYPE_CHECKING:
    from tensorbell_tensors._policy_sets.product import ControlProduct


def ending(product: ControlProduct, policy: tb.Policy) -> tb.Policy:
    """`policy`, changed where it never reaches a discount, a fixed node or a stop."""
    matrix = product.equation(policy).tensor.jacobian(np.empty(0))
    assert isinstance(matrix, tb.Stencil)
    graph = as_csr(matrix)
    graph.eliminate_zeros()
    trapped = walks(graph, matrix.slack > 0) < 0
    if not trapped.any():
        return policy
    policy, moving = np.array(policy, order="F"), _moving(product)
    slack = _table(product, product.common, "slack")[0]
    for column, terms in enumerate(product.factors):
        if column != moving:
            policy[trapped, column] = _table(product, terms, "slack").argmax(axis=0)[trapped]
            slack = slack + _table(product, terms, "slack").max(axis=0)
    terms = {} if moving is None else product.factors[moving]
    rows = np.isfinite(_table(product, terms, "rhs"))
    exits = rows & (~trapped | (slack + _table(product, terms, "slack") > 0))
    states = np.repeat(np.arange(product.size), len(rows))
    chosen = steer(_graph(product, terms), states, rows.T.ravel(), exits.T.ravel())
    if moving is not None:
        policy[trapped & (chosen >= 0), moving] = chosen[trapped & (chosen >= 0)] % len(rows)
    if product.stopping is not None:
        policy[(chosen < 0) & np.isfinite(product.stopping), -1] = 1
    return policy


def idle_nodes(product: ControlProduct) -> Mask:
    """The nodes from which some policy goes on for ever, with no discount and no reward."""

    def is_free(terms: Terms) -> Mask:
        free = np.ones((1, 1), np.bool_)
        for part, array in terms.items():
            if not isinstance(part, int):
                free = free & (array == 0)
        return free

    moving = _moving(product)
    terms = {} if moving is None else product.factors[moving]
    rows = is_free(terms) & np.ones(_table(product, terms, "slack").shape, np.bool_)
    for other in (product.common, *product.factors):
        if other is not terms:
            rows &= is_free(other).any(axis=0)
    rows[:, product.fixed] = False
    # A loop needs a choice with no move to the right at its last node, and one with no move to
    # the left at its first.
    for sign in (-1, 1):
        onward = [
            _table(product, part, k)
            for part in (terms, product.common)
            for k in product.extent.offsets
            if k * sign > 0
        ]
        if not (rows & (sum(onward) == 0)).any():
            return np.zeros(product.size, np.bool_)
    states = np.repeat(np.arange(product.size), len(rows))
    kept = peel(_graph(product, terms), states, rows.T.ravel())
    return np.asarray(kept.reshape(product.size, -1).any(axis=1))


def _moving(product: ControlProduct) -> int | None:
    """The factor that has weights, of which there is at most one."""
    weighted = (
        k for k, terms in enumerate(product.factors) if any(isinstance(p, int) for p in terms)
    )
    return next(weighted, None)


def _table(product: ControlProduct, terms: Terms, part: Part) -> tb.Vector:
    count = max(map(len, terms.values()), default=1)
    return np.broadcast_to(terms.get(part, 0.0), (count, product.size))


def _graph(product: ControlProduct, terms: Terms) -> Graph:
    """The edges of every node's every choice, node by node."""
    count, size = _table(product, terms, "slack").shape
    graph = Graph((size * count, size))
    for offset in product.extent.offsets:
        weight = (_table(product, terms, offset) + _table(product, product.common, offset)).T
        node, choice = np.nonzero(weight)
        inside = ~np.isin(node, product.fixed)
        node, choice = node[inside], choice[inside]
        graph = graph + Graph(
            (weight[node, choice], (node * count + choice, node + offset)), graph.shape
        )
    return graph
