"""Enclosures of the solution of a `ControlProduct` that need no linear solve.

Each turns the value into a subsolution and a supersolution, by scaling it or by adding a constant.
The comparison principle puts the solution between the two.
"""

from __future__ import annotations

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import largest, least
from tensorbell_tensors._policy_sets.product_data import ProductData
from tensorbell_tensors._policy_sets.rounding import product_residual_rounding
from tensorbell_tensors._policy_sets.terms import Part

# Both enclosures divide by the minimum of a quantity over the grid. While that exceeds this share
# of its maximum, the engine's general enclosure is not narrower by enough to repay its solves.
_SHARP_RATIO = 0.01


def enclose(product: ProductData, value: tb.Vector, residual: tb.Vector) -> tb.Bracket | None:
    """An enclosure from the best residual at `value`, or None if neither method applies."""
    norm = largest(value)
    rounding = product_residual_rounding(product.extent, value, norm)
    enclosure = _by_scaling(product, value, norm, residual, rounding)
    if enclosure is None:
        enclosure = _by_shifting(product, residual, rounding)
    return enclosure


def _by_shifting(product: ProductData, residual: tb.Vector, rounding: float) -> tb.Bracket | None:
    """For positive row sums, and no power that grows with the value."""
    extent = product.extent
    power_grows = product.exponent is not None and product.exponent > 0
    if power_grows or not extent.least_slack > 0:
        return None
    enclosure = tb.Bracket.by_shifting(residual, rounding, extent.least_slack)
    is_sharp = extent.least_slack > _SHARP_RATIO * extent.most_slack
    return tb.Bracket(enclosure.below, enclosure.above, is_sharp)


def _by_scaling(
    product: ProductData, value: tb.Vector, norm: float, residual: tb.Vector, rounding: float
) -> tb.Bracket | None:
    """For a power with nonnegative sources and no stopping, if the fixed nodes are exact."""
    exponent = product.exponent
    if exponent is None or product.stopping is not None or largest(residual[product.fixed]) != 0:
        return None

    # The forcing is what a row subtracts: its power and its source.
    forcing = tb.Power(_min_over_choices(product, "coefficient"), exponent).apply(value)
    source = _min_over_choices(product, "rhs")
    if source.size > 1 or source[0] != 0:
        if least(source) < 0:
            return None
        forcing += source
    max_forcing = forcing.item(forcing.argmax())
    forcing[product.fixed] = max_forcing  # so that these exact rows do not set the minimum
    min_forcing = least(forcing)
    if not min_forcing > 0:
        return None

    relative_residual = np.divide(residual, forcing, out=forcing)
    margin = rounding / min_forcing
    low = least(relative_residual) - margin
    high = relative_residual.item(relative_residual.argmax()) + margin
    enclosure = tb.Bracket.by_scaling(norm, low, high, 1 - max(exponent, 0))
    if enclosure is None:
        return None
    is_sharp = min_forcing > _SHARP_RATIO * max_forcing
    return tb.Bracket(enclosure.below, enclosure.above, is_sharp)


def _min_over_choices(product: ProductData, part: Part) -> tb.Vector:
    """The minimum of a part over the choices that are not forbidden: for each node, or for all."""
    minima = []
    for terms in (product.common, *product.factors):
        array = terms.get(part)
        if array is None:
            continue
        if len(array) == 1:
            minima.append(array[0])
        else:
            minima.append(array.min(axis=0, where=np.isfinite(array), initial=np.inf))
    if not minima:
        return np.zeros(1)
    total: tb.Vector = sum(minima[1:], minima[0])
    return total
