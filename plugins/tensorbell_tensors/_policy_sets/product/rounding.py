"""Every estimate of rounding error, and so every rule for ties, of a `ControlProduct`.

Policy improvement keeps the current choice unless another gains more than a tie tolerance.
Otherwise rounding alone could make policies alternate. The compiled kernels apply the same rules.
Each tolerance is the rounding in that row's own terms. `norm` is the infinity norm of the value.
"""

from __future__ import annotations

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import EPSILON, UNDERFLOW, Indices, largest, overlap
from tensorbell_tensors._policy_sets.product.data import ProductData
from tensorbell_tensors._policy_sets.product.moves import Moves
from tensorbell_tensors._policy_sets.product.terms import Extent, Terms

_TERM_ROUNDINGS = 2  # of each term of the two choices that are compared
_RESIDUAL_ROUNDINGS = 8


def choice_tie_tolerance(
    product: ProductData,
    terms: Terms,
    choices: tuple[Indices, Indices],
    nodes: Indices,
    features: tb.Vector,
    value: tb.Vector,
    norm: float,
) -> tb.Vector:
    """The gain up to which two `choices` of the factor `terms` are tied, at each of `nodes`.

    Each term, a part times its feature, is rounded. The value is rounded too, but that moves two
    residuals apart only as far as their rates differ. To go by the whole diagonal would be far too
    wide on a fine grid.
    """
    own = _magnitude(product, value[nodes], norm)
    size = np.zeros(len(nodes))
    for part, array in terms.items():
        columns = nodes if array.shape[1] > 1 else 0
        one, other = (array[choice if len(array) > 1 else 0, columns] for choice in choices)
        if isinstance(part, Moves):
            rates = (np.broadcast_to(one, len(nodes)), np.broadcast_to(other, len(nodes)))
            size += _size_of_moves(part, choices, rates, nodes, value, own)
            continue
        feature = features[product.extent.lines[part]]
        size += _TERM_ROUNDINGS * (np.abs(one) + np.abs(other)) * np.abs(feature)
        if isinstance(part, int):
            neighbour = value.take(nodes + part, mode="clip")
            size += np.abs(one - other) * np.maximum(own, np.abs(neighbour))
        elif part == "slack":
            size += np.abs(one - other) * own
    return EPSILON * size


def _size_of_moves(
    moves: Moves,
    choices: tuple[Indices, Indices],
    rates: tuple[tb.Vector, tb.Vector],
    nodes: Indices,
    value: tb.Vector,
    own: tb.Vector | float,
) -> tb.Vector:
    """The share of one `Moves` in `choice_tie_tolerance`, neighbour by neighbour as for offsets."""
    one, other = (moves.chosen(*chosen, nodes) for chosen in zip(choices, rates, strict=True))
    both = (one + other).tocoo()
    flows = both.data * np.abs(value[nodes[both.row]] - value[both.col])
    terms = np.bincount(both.row, flows, len(nodes))
    change = abs(one - other)
    moved_by_value = np.maximum(own * change.sum(axis=1), change @ np.abs(value))
    return np.asarray(_TERM_ROUNDINGS * terms + moved_by_value, np.float64)


def widest_choice_tolerance(extent: Extent, norm: float, contribution: float) -> float:
    """A cheap upper bound on `choice_tie_tolerance`, for choices that are nearly tied.

    `contribution` bounds what they add to a residual. The rates' terms are at most
    `2 norm heaviest`, so the source and the power are at most the two together.
    """
    rates = 2 * max(norm, UNDERFLOW) * extent.heaviest
    return EPSILON * (rates + 2 * _TERM_ROUNDINGS * (2 * rates + contribution))


def stopping_tie_tolerance(product: ProductData, value: tb.Vector, norm: float) -> tb.Vector:
    """The gain up to which stopping and continuing are tied: each residual is rounded once.

    At a tie both residuals vanish, so the diagonal term is as large as all the others together.
    """
    return (2 * EPSILON * _magnitude(product, value, norm)) * product.extent.diagonal


def residual_rounding(product: ProductData, value: tb.Vector, norm: float) -> float:
    """A bound on the rounding error in any residual.

    Weights multiply differences of the value, which on a fine grid are far below its norm.
    """
    extent = product.extent
    max_difference = 0.0
    for distance in set(map(abs, extent.offsets)):
        nodes, neighbours = overlap(distance)
        max_difference = max(max_difference, largest(value[nodes] - value[neighbours]))
    terms = extent.heaviest * max_difference + extent.most_slack * norm
    if not extent.is_banded:
        terms += largest(_moved_by_row(product, value))
    return _RESIDUAL_ROUNDINGS * EPSILON * terms


def rounding_by_row(product: ProductData, value: tb.Vector) -> tb.Vector:
    """A bound on the rounding error in each row's residual, under any choice."""
    size = np.zeros(product.size)
    for terms in (product.common, *product.factors):
        for part, array in terms.items():
            if isinstance(part, int):
                nodes, neighbours = overlap(part)
                weight = np.broadcast_to(array.max(axis=0), product.size)
                size[nodes] += weight[nodes] * np.abs(value[nodes] - value[neighbours])
            elif part == "slack":
                size += np.abs(array).max(axis=0) * np.abs(value)
    if not product.extent.is_banded:
        size += _moved_by_row(product, value)
    return _RESIDUAL_ROUNDINGS * EPSILON * size


def _moved_by_row(product: ProductData, value: tb.Vector) -> tb.Vector:
    """The size of the terms that `Moves` add to each row, under any choice."""
    size = np.zeros(product.size)
    for terms in (product.common, *product.factors):
        for part, rate in terms.items():
            if isinstance(part, Moves):
                size += (rate * part.variations(value)).max(axis=0)
    return size


def _magnitude(product: ProductData, value: tb.Vector, norm: float) -> tb.Vector | float:
    """The size to which the error of each value is in proportion."""
    if product.in_norm:
        return max(norm, UNDERFLOW)
    magnitude: tb.Vector = np.maximum(np.abs(value), UNDERFLOW)
    return magnitude
