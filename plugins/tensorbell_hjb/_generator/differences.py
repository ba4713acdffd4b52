"""Monotone finite differences on the nearest neighbours, in any number of variables."""

from __future__ import annotations

import itertools
import operator

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import least
from tensorbell_hjb._generator.coefficients import Coefficients, Neighbour, Weights
from tensorbell_hjb._grid.sampler import Place

_WEIGHT_ROUNDING = 1e-9  # of a weight without correlation: this far below 0 still counts as 0
_EIGENVALUE_ROUNDING = 1e-12


def finite_differences(coefficients: Coefficients, *, central: bool = True) -> list[Neighbour]:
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
    list of Neighbour
        Two along each variable, and the corners that correlation needs.

    Raises
    ------
    tensorbell.InputError
        If the correlation is too strong for a monotone stencil at these spacings.
    """
    weights = _second_derivatives(coefficients)
    if coefficients.correlation:
        _add_mixed_derivatives(weights, coefficients)
    add_drift = _add_central_drift if central else _add_upwind_drift
    for axis in range(len(coefficients.variables)):
        add_drift(weights, coefficients, axis)
    return [Neighbour(offset, weight) for offset, weight in weights.items()]


def _second_derivatives(coefficients: Coefficients) -> Weights:
    weights = {}
    for axis, volatility in enumerate(coefficients.volatility):
        below, above = coefficients.spacings[axis]
        share = volatility * volatility / (below + above)
        weights[coefficients.offset(axis, -1)] = share / below
        weights[coefficients.offset(axis, 1)] = share / above
    return weights


def _add_mixed_derivatives(weights: Weights, coefficients: Coefficients) -> None:
    """A mixed derivative moves weight from the axes to two opposite corners."""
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

    for offset, before in uncorrelated.items():
        if weights[offset] is before:
            continue
        place = coefficients.find(weights[offset] < -_WEIGHT_ROUNDING * before)
        if place is not None:
            variable = coefficients.variables[np.flatnonzero(offset).item()]
            raise tb.InputError(
                f"model.correlation makes the stencil not monotone along {variable} at "
                f"{coefficients.describe(place)}. {_advice_on_spacings(coefficients, place)}"
            )
        weights[offset] = np.maximum(weights[offset], 0)


def _advice_on_spacings(coefficients: Coefficients, place: Place) -> str:
    """The stencil is monotone if, for each i, `σ_i / h_i ≥ Σ_j |ρ_ij| σ_j / h_j`.

    The Perron vector of |ρ| is such a σ / h, unless its eigenvalue exceeds 1: then none is.
    """
    count = len(coefficients.variables)
    coupling = np.zeros((count, count))
    for (i, j), correlation in coefficients.correlation.items():
        coupling[i, j] = coupling[j, i] = abs(coefficients.pick(correlation, place))
    eigenvalues, eigenvectors = np.linalg.eigh(coupling)
    if eigenvalues[-1] > 1 + _EIGENVALUE_ROUNDING:
        return (
            "No spacings would do there: check the correlations, or change variables to weaken "
            "them."
        )
    volatility = np.abs([coefficients.pick(values, place) for values in coefficients.volatility])
    spacings = np.array([coefficients.pick(above, place) for _, above in coefficients.spacings])
    coupled = (volatility > 0) & coupling.any(axis=0)
    wanted = volatility[coupled] / np.abs(eigenvectors[coupled, -1])
    names = " : ".join(np.array(coefficients.variables)[coupled])
    return (
        f"A ratio of spacings {names} = {_ratio(wanted)} would do there, in place of "
        f"{_ratio(spacings[coupled])}. Set discretization.intervals by variable; if no one "
        "ratio suits all nodes, change to variables of constant volatility, such as logarithms."
    )


def _ratio(spacings: tb.Vector) -> str:
    return " : ".join(f"{share:.3g}" for share in spacings / spacings.min())


def _add_upwind_drift(weights: Weights, coefficients: Coefficients, axis: int) -> None:
    drift = coefficients.drift[axis]
    below, above = coefficients.spacings[axis]
    down = coefficients.offset(axis, -1)
    up = coefficients.offset(axis, 1)
    weights[down] = weights[down] - np.minimum(drift, 0.0) / below
    weights[up] = weights[up] + np.maximum(drift, 0.0) / above


def _add_central_drift(weights: Weights, coefficients: Coefficients, axis: int) -> None:
    """Central differences, with the least added diffusion that keeps the weights nonnegative.

    Where one weight would be negative it becomes 0, and the other keeps the stencil's mean
    velocity. So the weights are continuous in the coefficients, and upwind without volatility.
    """
    drift = coefficients.drift[axis]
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
