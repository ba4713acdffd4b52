"""Error bounds for a `ControlProduct` that need no linear solve."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import EPSILON, largest, least, overlap
from tensorbell_tensors._policy_sets.terms import Part

if TYPE_CHECKING:
    from tensorbell_tensors._policy_sets.product import ControlProduct


def bracket(product: ControlProduct, value: tb.Vector, residual: tb.Vector) -> tb.Bracket | None:
    extent, scale, jump = product.extent, largest(value), 0.0
    for rows, columns in map(overlap, set(map(abs, extent.offsets))):
        jump = max(jump, largest(value[rows] - value[columns]))
    rounding = 8 * EPSILON * (extent.heaviest * jump + extent.most_slack * scale)
    if (found := _by_scaling(product, value, scale, residual, rounding)) is not None:
        return found
    if extent.least_slack > 0 and (product.exponent or 0) <= 0:
        found = tb.Bracket.by_shifting(residual, rounding, extent.least_slack)
        return tb.Bracket(found.below, found.above, extent.least_slack > 0.01 * extent.most_slack)
    return None


def _by_scaling(
    product: ControlProduct, value: tb.Vector, scale: float, residual: tb.Vector, rounding: float
) -> tb.Bracket | None:
    """The bound for a power with nonnegative rewards, if the fixed nodes are exact."""
    exponent, fixed = product.exponent, product.fixed
    if exponent is None or product.stopping is not None or largest(residual[fixed]):
        return None
    source = tb.Power(_least(product, "coefficient"), exponent).apply(value)
    if (reward := _least(product, "rhs")).size > 1 or reward[0]:
        if least(reward) < 0:
            return None
        source += reward
    source[fixed] = most = source.item(source.argmax())
    if not (smallest := least(source)) > 0:
        return None
    shares, margin = np.divide(residual, source, out=source), rounding / smallest
    low, high = least(shares) - margin, shares.item(shares.argmax()) + margin
    found = tb.Bracket.by_scaling(scale, low, high, 1 - max(exponent, 0))
    return found and tb.Bracket(found.below, found.above, smallest > 0.01 * most)


def _least(product: ControlProduct, part: Part) -> tb.Vector:
    """The least of a part over the choices that are not forbidden."""
    lines = [
        array[0] if len(array) == 1 else array.min(axis=0, where=np.isfinite(array), initial=np.inf)
        for terms in (product.common, *product.factors)
        if (array := terms.get(part)) is not None
    ]
    return sum(lines[1:], lines[0]) if lines else np.zeros(1)
