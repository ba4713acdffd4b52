"""Monotone finite differences: on the nearest neighbours, wherever the correlation allows."""

from __future__ import annotations

import itertools
import operator

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import least
from tensorbell_hjb._generator.coefficients import Coefficients, Links, Neighbour, Weights, grid_of
from tensorbell_hjb._generator.correlation.wide import wide_stencil

_WEIGHT_ROUNDING = 1e-9  # of a weight without correlation: this far below 0 still counts as 0
# Where correlation takes more than this share of an axis's weight, little is left there for a
# central drift. From here to 1 the wide stencil takes over, so that no weight jumps.
_HEAVY_LOAD = 0.75


def finite_differences(
    coefficients: Coefficients, *, central: bool = True
) -> list[Neighbour | Links]:
    """The spatial weights of `OD` and `DO`, for other schemes to build on.

    Parameters
    ----------
    coefficients : Coefficients
        As `GridScheme.weights` gets them.
    central : bool, default True
        Take central differences for the drift, with the least added diffusion that keeps them
        monotone. If False, take upwind differences everywhere.

    Returns
    -------
    list of Neighbour or Links
        Two neighbours along each variable, and the corners that correlation needs. Only if it is
        too strong for those at these spacings, the last item is the `Links` to farther nodes.
    """
    weights = _second_derivatives(coefficients)
    drift = coefficients.drift
    links = []
    if any(correlation.any() for correlation in coefficients.correlation.values()):
        load = _add_mixed_derivatives(weights, coefficients)
        is_overloaded = load > 1 + _WEIGHT_ROUNDING
        share = np.clip((load - _HEAVY_LOAD) / (1 - _HEAVY_LOAD), 0, 1)
        if not central:
            share = is_overloaded.astype(np.float64)
        if share.any():
            is_near = all(grid_of(coefficients).is_even) and not is_overloaded.any()
            wide = wide_stencil(coefficients, share, is_near=is_near, with_drift=central)
            weights = {offset: (1 - share) * weight for offset, weight in weights.items()}
            for offset, weight in wide.weights.items():
                weights[offset] = weights.get(offset, 0.0) + weight
            drift = list(map(operator.sub, drift, wide.drift))
            if len(wide.links.places):
                links.append(wide.links)
    for axis, along_axis in enumerate(drift):
        # Without volatility the two are the same, and upwind differences cost less.
        diffusion = weights[coefficients.offset(axis, 1)]
        is_central = central and (diffusion.ndim > 0 or diffusion != 0)
        add_drift = _add_central_drift if is_central else _add_upwind_drift
        add_drift(weights, coefficients, axis, along_axis)
    return [*itertools.starmap(Neighbour, weights.items()), *links]


def _second_derivatives(coefficients: Coefficients) -> Weights:
    weights = {}
    for axis, volatility in enumerate(coefficients.volatility):
        below, above = coefficients.spacings[axis]
        share = volatility * volatility / (below + above)
        weights[coefficients.offset(axis, -1)] = share / below
        weights[coefficients.offset(axis, 1)] = share / above
    return weights


def _add_mixed_derivatives(weights: Weights, coefficients: Coefficients) -> tb.Vector:
    """A mixed derivative moves weight from the axes to two opposite corners.

    Gives the load: the largest share of its weight that this asks of any neighbour along an axis.
    Where that exceeds 1, the weights are of no use.
    """
    volatility = coefficients.volatility
    distances = [{-1: below, 1: above} for below, above in coefficients.spacings]
    uncorrelated = dict(weights)
    for (i, j), correlation in coefficients.correlation.items():
        covariance = correlation * volatility[i] * volatility[j]
        for step_i, step_j in itertools.product((-1, 1), repeat=2):
            area = 2 * distances[i][step_i] * distances[j][step_j]
            share = np.maximum(step_i * step_j * covariance, 0) / area
            if not share.any():
                continue
            along_i = coefficients.offset(i, step_i)
            along_j = coefficients.offset(j, step_j)
            corner = tuple(map(operator.add, along_i, along_j))
            weights[corner] = share
            weights[along_i] = weights[along_i] - share
            weights[along_j] = weights[along_j] - share

    load = np.zeros(())
    for offset, before in uncorrelated.items():
        taken = before - weights[offset]
        load = np.maximum(load, taken / np.where(before > 0, before, np.inf))
        weights[offset] = np.maximum(weights[offset], 0)
    return np.asarray(load)


def _add_upwind_drift(
    weights: Weights, coefficients: Coefficients, axis: int, drift: tb.Vector
) -> None:
    below, above = coefficients.spacings[axis]
    down = coefficients.offset(axis, -1)
    up = coefficients.offset(axis, 1)
    weights[down] = weights[down] - np.minimum(drift, 0.0) / below
    weights[up] = weights[up] + np.maximum(drift, 0.0) / above


def _add_central_drift(
    weights: Weights, coefficients: Coefficients, axis: int, drift: tb.Vector
) -> None:
    """Central differences, with the least added diffusion that keeps the weights nonnegative.

    Where one weight would be negative it becomes 0, and the other keeps the stencil's mean
    velocity. So the weights are continuous in the coefficients, and upwind without volatility.
    """
    below, above = coefficients.spacings[axis]
    down = coefficients.offset(axis, -1)
    up = coefficients.offset(axis, 1)
    central_down = weights[down] - drift * (above / (below * (below + above)))
    central_up = weights[up] + drift * (below / (above * (below + above)))
    if least(central_down) < 0 or least(central_up) < 0:
        # Correlation on an uneven grid leaves a velocity, which its corners cancel.
        velocity = drift + (weights[up] * above - weights[down] * below)
        is_one_sided = (central_down < 0) | (central_up < 0)
        central_down = np.where(is_one_sided, np.maximum(-velocity, 0.0) / below, central_down)
        central_up = np.where(is_one_sided, np.maximum(velocity, 0.0) / above, central_up)
    weights[down] = central_down
    weights[up] = central_up
