"""Policy improvement for a `ControlProduct`, a block of nodes at a time.

A row's residual is the sum of its parts, each times a feature of the value u: a difference for a
weight, weighted differences for the rate of a `Moves`, u for the row sum, -1 for the source and
`-u**exponent` for the coefficient. So the factors add to the residual independently, and each is
optimised alone.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import Indices, Mask, largest, least, power_floor
from tensorbell_tensors._policy_sets.product.data import STOPS, ProductData
from tensorbell_tensors._policy_sets.product.moves import Moves
from tensorbell_tensors._policy_sets.product.rounding import (
    choice_tie_tolerance,
    stopping_tie_tolerance,
    widest_choice_tolerance,
)
from tensorbell_tensors._policy_sets.product.terms import (
    COEFFICIENT,
    ROW_SUM,
    SOURCE,
    SplitTerms,
    Terms,
    pick,
)

_BLOCK_RESIDUALS = 1 << 16  # so that those of all the choices stay in the cache
_MIN_BLOCK_NODES = 256  # with fewer, NumPy's calls cost more than their work
_MIN_LINES = 4  # the features take about this many lines, however few the choices are


class _Block(NamedTuple):
    """The nodes from `start` on, with their features, and the whole value with its norm."""

    start: int
    is_free: Mask
    features: tb.Vector
    value: tb.Vector
    norm: float


def improve(product: ProductData, value: tb.Vector, policy: tb.Policy) -> tb.Best:
    """The best choices at `value`, and their residual. Where they tie, `policy` is kept."""
    norm = largest(value)
    improved = policy.copy("F")
    residual = _improve_controls(product, value, norm, improved)
    if product.stopping is not None:
        residual = _improve_stopping(product, value, norm, residual, improved)
    fixed = product.fixed
    improved[fixed] = 0
    residual[fixed] = product.extent.heaviest * (value[fixed] - product.fixed_values)
    return tb.Best(improved, residual)


def _improve_controls(
    product: ProductData, value: tb.Vector, norm: float, policy: tb.Policy
) -> tb.Vector:
    """Switch `policy`, in place, to the best choice of each factor, and return its residual."""
    extent = product.extent
    residual = np.zeros(product.size)
    moved: list[tb.Vector | None] = [None] * len(product.factors)
    if not extent.is_banded:
        moved = [_moved(terms, value) for terms in product.factors]
        in_common = _moved(product.common, value)
        if in_common is not None:
            residual += in_common[0]
    block_size = max(_MIN_BLOCK_NODES, _BLOCK_RESIDUALS // max((_MIN_LINES, *extent.choices)))
    for start in range(0, product.size, block_size):
        block = slice(start, start + block_size)
        features = _features(product, value, block)
        total = residual[block]
        nodes = _Block(start, product.is_free[block], features, value, norm)
        for part, array in product.common.items():
            if isinstance(part, Moves):
                continue
            feature = features[extent.lines[part]]
            if array.size == 1:
                total += array.item() * feature
            else:
                total += array[0, block] * feature
        for column, terms in enumerate(product.factors):
            contributions = _contributions(product.split_factors[column], features, block)
            by_moves = moved[column]
            if by_moves is not None:
                contributions += by_moves[:, block]
            total += _switch(product, terms, contributions, policy[block, column], nodes)
    return residual


def _moved(terms: Terms, value: tb.Vector) -> tb.Vector | None:
    """What the `Moves` among `terms` add to the residuals, by choice and node; None if none do."""
    shares = [
        rate * part.differences(value) for part, rate in terms.items() if isinstance(part, Moves)
    ]
    return sum(shares[1:], shares[0]) if shares else None


def _improve_stopping(
    product: ProductData, value: tb.Vector, norm: float, continuing: tb.Vector, policy: tb.Policy
) -> tb.Vector:
    """Decide, in place, where `policy` stops, and return the better of the two residuals.

    `continuing` is the residual of going on.
    """
    assert product.stopping is not None
    stopping = product.extent.diagonal * (value - product.stopping)
    if product.sense == "max":
        gain = continuing - stopping
        residual = np.minimum(continuing, stopping)
    else:
        gain = stopping - continuing
        residual = np.maximum(continuing, stopping)
    is_decided = np.abs(gain) > stopping_tie_tolerance(product, value, norm)
    np.copyto(policy[:, STOPS], gain > 0, where=is_decided)
    return residual


def _features(product: ProductData, value: tb.Vector, block: slice) -> tb.Vector:
    """What each part is multiplied by, with a line for each part and a column for each node."""
    own = value[block]
    features = np.zeros((len(product.extent.lines), len(own)))
    bands = _bands(product.extent.offsets, block.start, len(own), product.size)
    for line, (nodes, neighbours) in enumerate(bands):
        np.subtract(own[nodes], value[neighbours], features[line, nodes])
    features[ROW_SUM] = own
    features[SOURCE] = -1.0
    if product.exponent is not None:
        _negated_power(own, product.exponent, features[COEFFICIENT])
    return features


@lru_cache(maxsize=256)
def _bands(
    offsets: tuple[int, ...], start: int, count: int, size: int
) -> list[tuple[slice, slice]]:
    """For each offset, the nodes of a block that have that neighbour, and their neighbours."""
    bands = []
    for offset in offsets:
        shift = start + offset
        first = max(shift, 0)
        end = max(min(shift + count, size), first)
        bands.append((slice(first - shift, end - shift), slice(first, end)))
    return bands


def _negated_power(base: tb.Vector, exponent: float, out: tb.Vector) -> None:
    floor = power_floor(exponent)
    if not least(base) >= floor:
        base = np.maximum(base, floor)
    if exponent == -1:  # the paper's case, several times faster than a general power
        np.divide(-1.0, base, out)
    else:
        np.negative(base**exponent, out)


def _contributions(factor: SplitTerms, features: tb.Vector, block: slice) -> tb.Vector:
    """What each choice of one factor adds to the residuals of a block: (choices, nodes)."""
    contributions: tb.Vector = factor.uniform.dot(features[factor.span])
    for line, array in factor.varying:
        contributions += array[:, block] * features[line]
    return contributions


def _switch(
    product: ProductData,
    terms: Terms,
    contributions: tb.Vector,
    choice: tb.Policy,
    block: _Block,
) -> tb.Vector:
    """Switch `choice`, in place, where another is clearly better; return the best contributions.

    `choice` is the policy for the factor `terms`, in the block.
    """
    maximises = product.sense == "max"  # then the best choice has the least residual
    better_of = np.minimum if maximises else np.maximum
    best: tb.Vector = better_of.reduce(contributions)
    current_choice = choice.astype(np.intp)
    current = pick(contributions, current_choice)
    can_improve = current != best
    can_improve &= block.is_free
    nodes: Indices = can_improve.nonzero()[0]
    if not len(nodes):
        return best

    candidates = contributions.take(nodes, axis=1)
    best_choice = candidates.argmin(axis=0) if maximises else candidates.argmax(axis=0)
    attained = best[nodes]
    gain = np.abs(current[nodes] - attained)
    # Usually every gain is clear even of the widest tolerance, which costs far less to find.
    if least(gain) <= widest_choice_tolerance(product.extent, block.norm, largest(attained)):
        tolerance = choice_tie_tolerance(
            product,
            terms,
            (best_choice, current_choice[nodes]),
            nodes + block.start,
            block.features.take(nodes, axis=1),
            block.value,
            block.norm,
        )
        is_clear = gain >= tolerance  # both are infinite where the current choice is forbidden
        nodes = nodes[is_clear]
        best_choice = best_choice[is_clear]
    choice[nodes] = best_choice
    return best
