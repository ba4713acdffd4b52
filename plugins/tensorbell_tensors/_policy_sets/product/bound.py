"""Enclosures of the solution of a `ControlProduct` that need no linear solve.

Each turns the value into a subsolution and a supersolution, by scaling it or by adding a constant.
The comparison principle puts the solution between the two.
"""

from __future__ import annotations

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import EPSILON, UNDERFLOW, largest, least
from tensorbell_tensors._policy_sets.product.data import ProductData
from tensorbell_tensors._policy_sets.product.rounding import residual_rounding, rounding_by_row
from tensorbell_tensors._policy_sets.product.terms import Part

# Both enclosures divide by the minimum of a quantity over the grid. While that exceeds this share
# of its maximum, the engine's general enclosure is not narrower by enough to repay its solves.
_SHARP_RATIO = 0.01
# A uniform enclosure serves every node while the least value exceeds this share of the largest.
_SIMILAR_VALUES = 0.01
_NEARLY_SOLVED = 1e-4  # with a larger relative error, an enclosure is not worth its passes
_USEFUL_RESIDUAL = 0.1  # as a share of the forcing
_FORCING_ROUNDING = 4 * EPSILON


def enclose(product: ProductData, value: tb.Vector, residual: tb.Vector) -> tb.Bracket | None:
    """An enclosure from the best residual at `value`, or None if no method applies."""
    if product.exponent is None and not product.extent.least_slack > 0:
        return _by_scaling_each_row(product, value, residual)
    norm = largest(value)
    rounding = residual_rounding(product, value, norm)
    enclosure = _by_scaling(product, value, norm, residual, rounding)
    if enclosure is not None and (enclosure.sharp or product.in_norm):
        return enclosure
    enclosure = enclosure or _by_shifting(product, residual, rounding)
    if product.in_norm or (enclosure is not None and _needs_no_other(enclosure, value, norm)):
        return enclosure
    proportional = _by_scaling_each_row(product, value, residual)
    if enclosure is None:
        return proportional
    if proportional is None:
        return _exact_where_fixed(enclosure, product, value)
    below = np.minimum(proportional.below, enclosure.below)
    above = np.minimum(proportional.above, enclosure.above)
    return tb.Bracket(below, above)


def _exact_where_fixed(enclosure: tb.Bracket, product: ProductData, value: tb.Vector) -> tb.Bracket:
    """With no width at the fixed nodes that have their value: at a 0, no other meets an `rtol`."""
    exact = product.fixed[value[product.fixed] == product.fixed_values]
    widths = np.empty((2, product.size))
    widths[0] = enclosure.below
    widths[1] = enclosure.above
    widths.T[exact] = 0
    return tb.Bracket(widths[0], widths[1], enclosure.sharp)


def _needs_no_other(enclosure: tb.Bracket, value: tb.Vector, norm: float) -> bool:
    """Whether it shows the value to be far from the solution, or the values are all of one size."""
    if enclosure.sharp and enclosure.width > _NEARLY_SOLVED * norm:
        return True
    threshold = _SIMILAR_VALUES * norm
    return least(value) >= threshold or value.item(value.argmax()) <= -threshold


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
    # In one variable, a bound for each node costs about as much as the iteration that it may save.
    is_line = product.extent.is_banded and len(product.extent.offsets) <= 2
    is_uniform = product.in_norm or (is_line and least(value) >= _SIMILAR_VALUES * norm)
    size = norm if is_uniform else np.abs(value)
    # A source is a power of exponent 0, and the highest exponent decides.
    has_source = any("rhs" in terms for terms in (product.common, *product.factors))
    highest = max(exponent, 0) if has_source else exponent
    enclosure = tb.Bracket.by_scaling(size, low, high, 1 - highest)
    if enclosure is None:
        return None
    is_sharp = min_forcing > _SHARP_RATIO * max_forcing
    return tb.Bracket(enclosure.below, enclosure.above, is_sharp)


def _by_scaling_each_row(
    product: ProductData, value: tb.Vector, residual: tb.Vector
) -> tb.Bracket | None:
    """For values and rewards of one sign, and no stopping: in proportion to each node's value.

    Every row's residual and rounding are measured against that row's own forcing.
    """
    exponent = product.exponent
    sign = 1 if exponent is not None or least(value) >= 0 else -1
    if product.stopping is not None:
        return None
    source = _min_over_choices(product, "rhs", sign)
    if exponent is None and not source.item(source.argmax()) > 0:
        return None
    magnitude = sign * value
    if least(magnitude) < 0:
        return None
    forcing = np.empty(product.size)
    forcing[:] = source
    forcing[product.fixed] = sign * product.extent.heaviest * product.fixed_values
    if least(forcing) < 0:
        return None
    if exponent is not None:
        power = tb.Power(_min_over_choices(product, "coefficient"), exponent).apply(value)
        power[product.fixed] = 0
        forcing += power
    is_exact = value[product.fixed] == product.fixed_values
    forcing[product.fixed[is_exact]] = np.inf  # such a row holds at any scale, even if it is 0
    if not least(forcing) > UNDERFLOW:
        return None

    relative_residual = sign * residual / forcing
    if not largest(relative_residual) < _USEFUL_RESIDUAL:
        return None
    margin = rounding_by_row(product, value) / forcing + _FORCING_ROUNDING
    low = least(relative_residual - margin)
    high = float((relative_residual + margin).max())
    enclosure = tb.Bracket.by_scaling(magnitude, low, high, 1 - max(exponent or 0, 0))
    if enclosure is None or sign > 0:
        return enclosure
    return tb.Bracket(enclosure.above, enclosure.below)


def _min_over_choices(product: ProductData, part: Part, sign: int = 1) -> tb.Vector:
    """The minimum of `sign` times a part over the allowed choices: for each node, or for all."""
    minima = []
    for terms in (product.common, *product.factors):
        array = terms.get(part)
        if array is None:
            continue
        if sign < 0:
            array = -array
        if len(array) == 1:
            minima.append(array[0])
        else:
            minima.append(array.min(axis=0, where=np.isfinite(array), initial=np.inf))
    if not minima:
        return np.zeros(1)
    total: tb.Vector = sum(minima[1:], minima[0])
    return total
