"""Graph analysis of a `ControlProduct` that has rows without discount.

A policy is proper if every node leads to an exit: a row with a positive row sum, as fixed and
stopped nodes have too. Only one factor, the steering factor, may have weights, so the others do not
change the graph. Masks of choices have the shape (choices, nodes).
"""

from __future__ import annotations

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import Graph, Indices, Mask, as_csr, peel, steer, walks
from tensorbell_tensors._policy_sets.product.data import STOPS, ProductData, assemble
from tensorbell_tensors._policy_sets.product.moves import Moves
from tensorbell_tensors._policy_sets.product.terms import Part, Terms, count_choices, has_weights


def make_proper(product: ProductData, policy: tb.Policy) -> tb.Policy:
    """`policy`, with an attractor strategy for the exits at the nodes that never reach one."""
    trapped = _trapped_nodes(product, policy)
    if not trapped.any():
        return policy
    policy = np.array(policy, order="F")
    steering_column, steering = steering_factor(product)

    # The other factors can help only by discounting, so each takes its greatest row sum.
    row_sum = _expand(product, product.common, "slack")[0]
    for column, terms in enumerate(product.factors):
        if column != steering_column:
            is_open = np.isfinite(_expand(product, terms, "rhs"))
            row_sums = np.where(is_open, _expand(product, terms, "slack"), -np.inf)
            policy[trapped, column] = row_sums.argmax(axis=0)[trapped]
            row_sum = row_sum + row_sums.max(axis=0)

    is_allowed = np.isfinite(_expand(product, steering, "rhs"))
    is_discounted = row_sum + _expand(product, steering, "slack") > 0
    is_exit = is_allowed & (~trapped | is_discounted)
    graph, nodes = _choice_graph(product, steering)
    strategy = steer(graph, nodes, is_allowed.T.ravel(), is_exit.T.ravel())
    in_attractor = strategy >= 0
    if steering_column is not None:
        steered = trapped & in_attractor
        policy[steered, steering_column] = strategy[steered] % count_choices(steering)
    if product.stopping is not None:
        policy[~in_attractor & np.isfinite(product.stopping), STOPS] = 1
    return policy


def idle_nodes(product: ProductData) -> Mask:
    """The nodes from which some policy goes on for ever, with no discount and no reward.

    These are the zero-reward end components, and the nodes that surely reach them for nothing.
    """
    _, steering = steering_factor(product)
    is_free = np.ones((count_choices(steering), product.size), np.bool_)
    is_free &= _free_choices(steering)
    for terms in (product.common, *product.factors):
        if terms is not steering:
            is_free &= _free_choices(terms).any(axis=0)
    is_free[:, product.fixed] = False
    if not _may_have_end_component(product, steering, is_free):
        return np.zeros(product.size, np.bool_)
    graph, nodes = _choice_graph(product, steering)
    stays_free = peel(graph, nodes, is_free.T.ravel())
    return np.asarray(stays_free.reshape(product.size, -1).any(axis=1))


def _trapped_nodes(product: ProductData, policy: tb.Policy) -> Mask:
    """The nodes from which `policy` reaches no exit."""
    stencil = assemble(product, policy).tensor
    assert isinstance(stencil, tb.Stencil | tb.WideStencil)
    is_exit = stencil.slack > 0
    # If every other node can move in one and the same direction, that way leads to an exit.
    band = stencil if isinstance(stencil, tb.Stencil) else stencil.band
    if ((band.weights > 0) | is_exit).all(axis=1).any():
        return np.zeros(product.size, np.bool_)
    graph = as_csr(stencil)
    graph.eliminate_zeros()
    return walks(graph, is_exit) < 0


def _free_choices(terms: Terms) -> Mask:
    """Where `terms` adds nothing but weights. Either axis may have length 1."""
    is_free = np.ones((1, 1), np.bool_)
    for part, array in terms.items():
        if isinstance(part, str):
            is_free = is_free & (array == 0)
    return is_free


def _may_have_end_component(product: ProductData, steering: Terms, choices: Mask) -> bool:
    """A cheap necessary condition for an end component among `choices`.

    Its first node has a choice with no move to the left, and its last one with none to the right.
    """
    for direction in (-1, 1):
        onward_weights = [
            _expand(product, terms, offset)
            for terms in (steering, product.common)
            for offset in product.extent.offsets
            if offset * direction > 0
        ]
        if not (choices & (sum(onward_weights) == 0)).any():
            return False
    return True


def steering_factor(product: ProductData) -> tuple[int | None, Terms]:
    """The column and the terms of the factor that has weights; None and no terms if none has."""
    for column, terms in enumerate(product.factors):
        if has_weights(terms):
            return column, terms
    return None, {}


def _expand(product: ProductData, terms: Terms, part: Part) -> tb.Vector:
    """A read-only view of one part, with the full shape (choices, nodes)."""
    return np.broadcast_to(terms.get(part, 0.0), (count_choices(terms), product.size))


def _choice_graph(product: ProductData, steering: Terms) -> tuple[Graph, Indices]:
    """A graph with a row for each choice of each node, node by node; and the node of each row."""
    count = count_choices(steering)
    graph = Graph((product.size * count, product.size))
    for offset in product.extent.offsets:
        weights = _expand(product, steering, offset) + _expand(product, product.common, offset)
        node, choice = np.nonzero(weights.T)
        moves = ~np.isin(node, product.fixed)
        node = node[moves]
        choice = choice[moves]
        edges = (node * count + choice, node + offset)
        graph = graph + Graph((weights[choice, node], edges), graph.shape)
    if not product.extent.is_banded:
        graph = graph + _graph_of_moves(product, steering)
    return graph, np.repeat(np.arange(product.size), count)


def _graph_of_moves(product: ProductData, steering: Terms) -> Graph:
    """The edges that `Moves` add to `_choice_graph`."""
    count = count_choices(steering)
    nodes, choices = np.divmod(np.arange(product.size * count), count)
    graph = Graph((len(nodes), product.size))
    for part, rate in (*steering.items(), *product.common.items()):
        if isinstance(part, Moves):
            rates = np.array(np.broadcast_to(rate, (count, product.size)))
            rates[:, product.fixed] = 0
            graph = graph + part.chosen(choices, rates.T.ravel(), nodes)
    return graph
