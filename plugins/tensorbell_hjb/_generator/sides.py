"""Neumann sides, state constraints and periodic sides, imposed on the weights of any scheme."""

from __future__ import annotations

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import EPSILON, Mask, largest
from tensorbell_hjb._generator.coefficients import Coefficients, Weights
from tensorbell_hjb._grid.grid import Grid
from tensorbell_hjb._grid.sampler import Sampler
from tensorbell_hjb._model.boundary import Side

_NEGLIGIBLE = 1e-12  # of a coefficient's largest value: the rounding in a formula that means 0
_DRIFT_ROUNDING = 4 * EPSILON  # of the largest drift along any variable, as in cos(π/2)


def reflect(weights: Weights, source: tb.Vector, side: Side, sample: Sampler) -> None:
    """Impose a Neumann side, in place, on arrays of full shape.

    A ghost node beyond the side is its mirror image plus twice the spacing times the slope.
    """
    grid = sample.grid
    below, _ = grid.spacings(side.axis)
    spacing = np.broadcast_to(below, source.shape)[side.face]
    slope = np.broadcast_to(sample.on(side)(side.function), (1, *spacing.shape[1:]))

    # A corner neighbour needs the slope one node further along the side, so extend it.
    tangential = [axis for axis in range(len(grid.axes)) if axis != side.axis]
    for axis in tangential:
        slope = _extended(slope, axis, grid)

    ghosts = [offset for offset in weights if offset[side.axis] == side.outward]
    for offset in ghosts:
        shifted = [slice(None)] * slope.ndim
        for axis in tangential:
            shifted[axis + 1] = slice(1 + offset[axis], slope.shape[axis + 1] - 1 + offset[axis])
        weight = weights[offset][side.face]
        source[side.face] += weight * 2 * side.outward * spacing * slope[tuple(shifted)]
        mirror = (*offset[: side.axis], -side.outward, *offset[side.axis + 1 :])
        if mirror not in weights:
            weights[mirror] = np.zeros_like(source)
        weights[mirror][side.face] += weight
        weight[...] = 0


def _extended(values: tb.Vector, axis: int, grid: Grid) -> tb.Vector:
    """`values` with one more node at each end of a variable: periodic, or else extrapolated."""
    if axis in grid.periodic:
        intervals = grid.intervals[axis]
        return values.take(np.arange(-1, intervals + 2) % intervals, axis + 1)
    padding = [(0, 0)] * values.ndim
    padding[axis + 1] = (1, 1)
    return np.pad(values, padding, mode="reflect", reflect_type="odd")


def wrap(weights: Weights, side: Side, grid: Grid) -> None:
    """Impose a periodic side, in place, on arrays of full shape.

    A step across the seam is one of a whole period less. Upwards that holds for the last two
    nodes, since the last is only a copy of the first.
    """
    crossing = side.face
    if side.outward > 0:
        crossing = (*side.face[:-1], slice(-2, None))
    step = side.outward * (1 - grid.intervals[side.axis])
    for offset in [offset for offset in weights if offset[side.axis] == side.outward]:
        around = (*offset[: side.axis], step, *offset[side.axis + 1 :])
        weight = weights[offset]
        if around not in weights:
            weights[around] = np.zeros_like(weight)
        weights[around][crossing] += weight[crossing]
        weight[crossing] = 0


def leaving_choices(side: Side, coefficients: Coefficients) -> Mask:
    """Which choices would leave the domain at a side's nodes, shaped as a coefficient there."""
    drift = coefficients.drift[side.axis]
    fastest = max(map(largest, coefficients.drift))
    least_drift = max(_NEGLIGIBLE * largest(drift), _DRIFT_ROUNDING * fastest)
    drifts_out = side.outward * _on(side, drift) > least_drift
    return drifts_out | _diffusing_choices(side, coefficients)


def _diffusing_choices(side: Side, coefficients: Coefficients) -> Mask:
    volatility = coefficients.volatility[side.axis]
    return _on(side, volatility) ** 2 > _NEGLIGIBLE * largest(volatility) ** 2


def _on(side: Side, coefficient: tb.Vector) -> tb.Vector:
    return coefficient[side.face] if coefficient.ndim else coefficient


def constrain(weights: Weights, source: tb.Vector, side: Side, sample: Sampler) -> None:
    """Impose a state constraint, in place. An infinite `source` marks the forbidden choices."""
    for offset, weight in weights.items():
        if offset[side.axis] == side.outward:
            weight[side.face] = 0
    # The equation is not used where the side meets a Dirichlet one.
    np.copyto(source[side.face], 0.0, where=sample.on(side).exempt)


def require_way_back(
    source: tb.Vector, side: Side, coefficients: Coefficients, sample: Sampler
) -> None:
    """Refuse a state constraint that the controls cannot keep.

    A node at which all choices drift out has no way back, and is left to be infinite. But a side
    that is all like that, or that noise always crosses, has been given the wrong condition.
    """
    is_wrong = np.asarray(np.isinf(source[side.face]).all(axis=0, keepdims=True))
    if not np.count_nonzero(is_wrong):
        return
    on_side = sample.on(side)
    if not (is_wrong | on_side.exempt).all():
        is_wrong = np.asarray(_diffusing_choices(side, coefficients).all(axis=0, keepdims=True))
    place = on_side.find(is_wrong)
    if place is not None:
        raise tb.InputError(
            f'{side.function.key} is "constrained", but at {on_side.describe(place)} every '
            "choice has volatility or drifts out. Give a value (Dirichlet) or a slope (Neumann) "
            "there, or add a choice that stays inside. An infinite value forbids reaching the side."
        )
