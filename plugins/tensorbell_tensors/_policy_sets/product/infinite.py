"""The nodes of a `ControlProduct` whose value is infinitely bad, and the product of the others.

The graph decides it. A node is finite if some policy avoids forbidden choices for ever, and without
a discount also comes to an end with probability 1. Masks of choices have the shape
(choices, nodes), in which either length may be 1.
"""

from __future__ import annotations

import math
from typing import NamedTuple, TypeVar

import numpy as np
from attrs import evolve

import tensorbell as tb
from tensorbell.toolkit import (
    Graph,
    Indices,
    Mask,
    components,
    largest,
    overlap,
    peel,
    state_graph,
    walks,
)
from tensorbell_tensors._policy_sets.product.data import ProductData, Settled
from tensorbell_tensors._policy_sets.product.graph import steering_factor
from tensorbell_tensors._policy_sets.product.moves import Moves
from tensorbell_tensors._policy_sets.product.terms import Terms, count_choices, has_weights

Product = TypeVar("Product", bound=ProductData)


class _Rows(NamedTuple):
    """The ways to go on: for each, its neighbours, its node, and what it does besides moving."""

    graph: Graph
    nodes: Indices
    is_discounted: Mask
    may_gain: Mask

    def owners(self, rows: Mask) -> Mask:
        """The nodes that have one of these rows."""
        return np.bincount(self.nodes[rows], minlength=self.graph.shape[1]) > 0


def finite_part(product: Product, blocked: Mask | None, *, is_time_step: bool) -> Product:
    """`product`, with its infinite nodes fixed at 0, and the choices that lead there forbidden."""
    always_ends = is_time_step or product.extent.least_slack > 0 or product.exponent is not None
    is_all_allowed = blocked is None and not _has_infinite_data(product)
    if is_all_allowed and (always_ends or _always_ends(product)):
        return product

    is_fixed = np.zeros(product.size, np.bool_)
    is_fixed[product.fixed] = True
    payoff = np.full(product.size, np.inf) if product.stopping is None else product.stopping.copy()
    payoff[product.fixed] = product.fixed_values
    can_end = np.isfinite(payoff)
    can_go_on = ~is_fixed if blocked is None else ~is_fixed & ~blocked
    for terms in (product.common, *product.factors):
        can_go_on &= _allowed(terms).any(axis=0)

    undecided = np.zeros(product.size, np.bool_)
    if always_ends:
        can_go_on = _avoiding_forbidden(product, can_go_on, can_end)
    elif not ((can_go_on | can_end).all() and _always_ends(product)):
        can_go_on, undecided = _ending_or_gaining(product, can_go_on, can_end)
    infinite = ~can_go_on & ~can_end
    stops = ~can_go_on & can_end & ~is_fixed
    if not (infinite.any() or stops.any() or undecided.any()):
        return product

    payoff[infinite] = 0
    fixed = np.flatnonzero(~can_go_on)
    return evolve(
        product,
        common=_without_forbidden(product.common, can_go_on),
        factors=[
            _without_forbidden(_keeping_out(product, terms, infinite), can_go_on)
            for terms in product.factors
        ],
        fixed=fixed,
        fixed_values=payoff[fixed],
        settled=Settled(infinite, stops, undecided),
    )


def _has_infinite_data(product: ProductData) -> bool:
    sources = [terms["rhs"] for terms in (product.common, *product.factors) if "rhs" in terms]
    return any(math.isinf(largest(array)) for array in (*sources, product.fixed_values))


def _always_ends(product: ProductData) -> bool:
    """A cheap sufficient condition: every choice moves in one direction, up to a fixed node."""
    for offset in product.extent.offsets:
        moves = np.zeros(product.size, np.bool_)
        moves[product.fixed] = True
        for terms in (product.common, *product.factors):
            if offset in terms:
                moves |= terms[offset].min(axis=0) > 0
        if moves.all():
            return True
    return False


def _allowed(terms: Terms) -> Mask:
    return np.isfinite(terms.get("rhs", np.zeros((1, 1))))


def _avoiding_forbidden(product: ProductData, can_go_on: Mask, can_end: Mask) -> Mask:
    """Those of the nodes that `can_go_on` which can do so without ever coming to a dead end."""
    if (can_go_on | can_end).all():
        return can_go_on
    moving = [terms for terms in product.factors if has_weights(terms)]
    all_rows = [_rows(product, terms, can_go_on) for terms in moving or [{}]]
    while True:
        before = can_go_on
        for rows in all_rows:
            can_go_on = rows.owners(peel(rows.graph, rows.nodes, can_go_on[rows.nodes], can_end))
        if len(all_rows) == 1 or np.array_equal(can_go_on, before):
            return can_go_on


def _ending_or_gaining(product: ProductData, can_go_on: Mask, can_end: Mask) -> tuple[Mask, Mask]:
    """The nodes that can go on without an infinite loss, and the `undecided` ones among them."""
    rows = _rows(product, steering_factor(product)[1], can_go_on)
    kept = peel(rows.graph, rows.nodes, np.ones(len(rows.nodes), np.bool_), can_end)
    ending = _almost_surely_ending(rows, kept, rows.is_discounted, can_end)
    endless = kept & ~(rows.owners(ending) | can_end)[rows.nodes]
    gaining = _gaining_end_components(rows, endless)
    if gaining.any():
        ending = _almost_surely_ending(rows, kept, rows.is_discounted | gaining, can_end)
    return rows.owners(ending), rows.owners(gaining)


def _almost_surely_ending(rows: _Rows, kept: Mask, exits: Mask, can_end: Mask) -> Mask:
    """The largest subset of the `kept` rows with which an end or an exit has probability 1."""
    # A row that only waits is of no help. Left in, it would let one node fall in each pass.
    kept = kept & (exits | (np.diff(rows.graph.indptr) > 0))
    while True:
        kept = peel(rows.graph, rows.nodes, kept, can_end)
        targets = can_end | rows.owners(kept & exits)
        arrives = walks(state_graph(rows.graph, rows.nodes, kept), targets) >= 0
        if arrives[rows.nodes[kept]].all():
            return kept
        kept &= arrives[rows.nodes]


def _gaining_end_components(rows: _Rows, kept: Mask) -> Mask:
    """The rows of those end components, within `kept`, in which some row does not plainly lose."""
    graph = rows.graph
    edge_rows = np.repeat(np.arange(len(kept)), np.diff(graph.indptr))
    while (kept & rows.may_gain).any():
        labels = components(state_graph(graph, rows.nodes, kept))
        row_labels = labels[rows.nodes]
        leaves = np.zeros_like(kept)
        leaves[edge_rows[labels[graph.indices] != row_labels[edge_rows]]] = True
        if not (kept & leaves).any():
            return kept & np.isin(row_labels, row_labels[kept & rows.may_gain])
        kept = peel(graph, rows.nodes, kept & ~leaves)
    return np.zeros_like(kept)


def _rows(product: ProductData, steering: Terms, can_go_on: Mask) -> _Rows:
    """The allowed choices of one factor. Of a run of choices that are alike, the first stands."""
    sign = 1 if product.sense == "max" else -1
    gain = sign * steering.get("rhs", np.zeros((1, 1)))
    row_sum = steering.get("slack", np.zeros((1, 1)))
    for terms in (product.common, *product.factors):
        if terms is not steering:
            gain = gain + np.max(sign * terms.get("rhs", np.zeros((1, 1))), axis=0)
            row_sums = np.where(_allowed(terms), terms.get("slack", 0.0), -np.inf)
            row_sum = row_sum + row_sums.max(axis=0)
    is_allowed = _allowed(steering)
    is_discounted = row_sum > 0
    may_gain = (gain > 0) | ((gain == 0) & (row_sum < 0))
    moves = [
        np.atleast_2d((steering.get(offset, 0.0) > 0) | (product.common.get(offset, 0.0) > 0))
        for offset in product.extent.offsets
    ]

    parts = (*steering.items(), *product.common.items())
    links = {part: rate > 0 for part, rate in parts if isinstance(part, Moves)}

    shape = (count_choices(steering), product.size)
    is_new = np.full(shape, any(part.choices > 1 for part in links))
    is_new[0] = True
    for trait in (is_allowed, is_discounted, may_gain, *moves, *links.values()):
        if len(trait) > 1:
            is_new[1:] |= trait[1:] != trait[:-1]
    nodes, choices = np.nonzero((is_new & is_allowed & can_go_on).T)

    def of_rows(trait: Mask) -> Mask:
        return np.broadcast_to(trait, shape)[choices, nodes]

    has_edge = np.empty((len(nodes), len(moves)), np.bool_)
    for column, move in enumerate(moves):
        has_edge[:, column] = of_rows(move)
    row, line = np.nonzero(has_edge)
    neighbours = nodes[row] + np.array(product.extent.offsets, np.intp)[line]
    starts = np.append(0, np.cumsum(has_edge.sum(axis=1)))
    graph = Graph((np.ones(len(row)), neighbours, starts), (len(nodes), product.size))
    for part, is_taken in links.items():
        graph = graph + part.chosen(choices, of_rows(is_taken).astype(np.float64), nodes)
    graph.eliminate_zeros()
    return _Rows(graph, nodes, of_rows(is_discounted), of_rows(may_gain))


def _keeping_out(product: ProductData, terms: Terms, infinite: Mask) -> Terms:
    """`terms`, with each choice forbidden that has weight on an `infinite` node."""
    if not has_weights(terms) or not infinite.any():
        return terms
    enters = np.zeros((count_choices(terms), product.size), np.bool_)
    for part, weight in terms.items():
        if isinstance(part, Moves):
            mass = part.weights @ infinite.astype(np.float64)
            enters |= (weight > 0) & (mass.reshape(-1, product.size) > 0)
        elif isinstance(part, int):
            nodes, neighbours = overlap(part)
            is_beside = np.zeros(product.size, np.bool_)
            is_beside[nodes] = infinite[neighbours]
            enters |= (weight > 0) & is_beside
    forbidden = -np.inf if product.sense == "max" else np.inf
    return terms | {"rhs": np.where(enters, forbidden, terms.get("rhs", 0.0))}


def _without_forbidden(terms: Terms, can_go_on: Mask) -> Terms:
    """`terms`, with a finite source where it is not used, so that no residual is undefined."""
    source: tb.Vector | None = terms.get("rhs")
    if source is None or math.isfinite(largest(source)):
        return terms
    return terms | {"rhs": np.where(can_go_on, source, 0.0)}
