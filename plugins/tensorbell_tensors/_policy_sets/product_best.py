"""The best choice of each factor of a `ControlProduct`, a block of nodes at a time.

A row's residual is the sum of its parts, each times a feature of the value: a difference for a
weight, u for the slack, -1 for the right side and `-u^exponent` for the coefficient.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import EPSILON, Indices, largest, least, power_floor
from tensorbell_tensors._policy_sets.terms import Terms, pick

if TYPE_CHECKING:
    from tensorbell_tensors._policy_sets.product import ControlProduct

_BLOCK = 1 << 16  # residuals at a time, so that they stay in the cache


def improve(
    product: ControlProduct, value: tb.Vector, scale: float, policy: tb.Policy
) -> tb.Vector:
    """Switch `policy`, in place, to the best choice of each factor; give its residual."""
    extent, residual = product.extent, np.zeros(product.size)
    step = max(256, _BLOCK // max((4, *extent.choices)))
    for start in range(0, product.size, step):
        nodes = slice(start, start + step)
        features, total = _features(product, value, start, step), residual[nodes]
        for part, array in product.common.items():
            line = array[0, nodes] if array.size > 1 else array.item()
            total += line * features[extent.lines[part]]
        for column, terms in enumerate(product.factors):
            table = _table(product, column, features, nodes)
            total += _switch(product, terms, table, policy[nodes, column], start, scale)
    return residual


def _features(product: ControlProduct, value: tb.Vector, start: int, step: int) -> tb.Vector:
    own = value[start : start + step]
    features = np.zeros((len(product.extent.lines), len(own)))
    for line, offset in enumerate(product.extent.offsets):
        first = max(-offset - start, 0)  # rows before this one have no such neighbour
        other = value[start + first + offset : max(start + len(own) + offset, 0)]
        rows = slice(first, first + len(other))
        np.subtract(own[rows], other, features[line, rows])
    features[-3], features[-2] = own, -1.0
    if (exponent := product.exponent) is not None:
        base = own if least(own) >= (floor := power_floor(exponent)) else np.maximum(own, floor)
        if exponent == -1:  # the paper's case, several times faster than a general power
            np.divide(-1.0, base, features[-1])
        else:
            np.negative(base**exponent, features[-1])
    return features


def _table(product: ControlProduct, column: int, features: tb.Vector, nodes: slice) -> tb.Vector:
    """What each choice of a factor adds to the residual of some nodes."""
    lines = product.extent.lines
    uniform, varying = np.zeros((product.extent.choices[column], len(lines))), []
    for part, array in product.factors[column].items():
        if array.shape[1] == 1:
            uniform[:, lines[part]] = array[:, 0]
        else:
            varying.append(array[:, nodes] * features[lines[part]])
    table: tb.Vector = uniform.dot(features)
    for share in varying:
        table += share
    return table


def _switch(
    product: ControlProduct,
    terms: Terms,
    table: tb.Vector,
    choice: tb.Policy,
    start: int,
    scale: float,
) -> tb.Vector:
    """Switch `choice` where a line of `table` is better by more than rounding."""
    is_max, current = product.sense == "max", choice.astype(np.intp)
    best: tb.Vector = (np.minimum if is_max else np.maximum).reduce(table)
    now = pick(table, current)
    moved: Indices = (now != best).nonzero()[0]
    if not len(moved):
        return best
    rivals, lowest = table.take(moved, axis=1), best[moved]
    better = rivals.argmin(axis=0) if is_max else rivals.argmax(axis=0)
    gain, spread = np.abs(now[moved] - lowest), 4 * product.extent.most_slack
    if least(gain) <= EPSILON * (scale * (spread + product.extent.heaviest) + 4 * largest(lowest)):
        # Rounding u moves two rows' residuals apart only as far as their weights differ. To go
        # by the whole diagonal would be far too wide on a fine grid.
        for part, array in terms.items():
            if isinstance(part, int) and len(array) > 1:
                at = moved + start if array.shape[1] > 1 else 0
                spread = spread + np.abs(array[better, at] - array[current[moved], at])
        clear = gain > EPSILON * (scale * spread + 4 * np.abs(lowest))
        moved, better = moved[clear], better[clear]
    choice[moved] = better
    return best
