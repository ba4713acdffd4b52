"""The wide stencil of a strong correlation, at the nodes whose nearest neighbours will not do."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import Indices, require_memory
from tensorbell_hjb._generator.coefficients import Coefficients, Links, Weights, grid_of
from tensorbell_hjb._generator.correlation.directions import (
    Directions,
    Nodes,
    directions_at,
    longest_steps,
)
from tensorbell_hjb._generator.links import summed

_NOTED_WEAKENING = 1e-6  # of a correlation
_BYTES_PER_STEP = 80.0  # for each term and variable of a node, in about ten arrays


class Spread(NamedTuple):
    """The weights of the nearest neighbours, the links to others, and the drift of them all."""

    weights: Weights
    links: Links
    drift: list[tb.Vector]


def wide_stencil(
    coefficients: Coefficients, share: tb.Vector, *, is_near: bool, with_drift: bool
) -> Spread:
    """The stencil of a `share` of the second derivatives.

    Parameters
    ----------
    coefficients : Coefficients
    share : ndarray
        From 0 to 1, shaped as a coefficient.
    is_near : bool
        Whether the nearest neighbours are known to suffice. Then the sides need no care, and
        coefficients that are the same at all nodes give weights that are.
    with_drift : bool
        Whether to spread that share of the drift over the same neighbours, as far as they allow.
    """
    grid = grid_of(coefficients)
    variables = range(len(coefficients.variables))
    reach: Sequence[Indices | int] = [1] * len(variables)
    indices: Sequence[Indices | int] = [0] * len(variables)
    if not is_near:
        longest = longest_steps(grid)
        reach = [np.minimum(coefficients.room(i), longest[i]) for i in variables]
        indices = [coefficients.indices(i) for i in variables]
    noise = [share, *reach, *coefficients.volatility, *coefficients.correlation.values()]
    noise_shape = np.broadcast_shapes((1,) * len(coefficients.shape), *map(np.shape, noise))
    shape = coefficients.shape
    if is_near:
        shape = np.broadcast_shapes(noise_shape, *map(np.shape, coefficients.drift))
    is_wide = np.broadcast_to(share > 0, noise_shape)
    places = np.flatnonzero(np.broadcast_to(is_wide, shape))
    need = _BYTES_PER_STEP * len(places) * math.comb(len(variables) + 1, 2) * len(variables)
    require_memory(need, "The wide stencil of every choice", "Use fewer intervals or controls.")

    wide_places = np.flatnonzero(is_wide)
    spacings = [np.sqrt(below * above) for below, above in coefficients.spacings]
    spacing = _columns(spacings, noise_shape, wide_places)
    nodes = Nodes(
        _columns(indices, noise_shape, wide_places),
        _columns(reach, noise_shape, wide_places),
        spacing,
        _columns(coefficients.volatility, noise_shape, wide_places) / spacing,
        _columns(list(coefficients.correlation.values()), noise_shape, wide_places),
    )
    directions = directions_at(nodes, grid)
    if not is_near:
        _note_weakening(coefficients, nodes, directions, np.argwhere(is_wide))

    if shape != noise_shape:  # choices that differ only in their drift share their directions
        numbers = is_wide.cumsum().reshape(noise_shape) - 1
        own = _columns([numbers], shape, places)[:, 0]
        directions = Directions(*(array[own] for array in directions))
        spacing = spacing[own]
    drift = np.zeros_like(spacing)
    if with_drift:
        drift = _columns(coefficients.drift, shape, places) / spacing
    return _spread(directions, drift, spacing, _columns([share], shape, places), shape, places)


def _columns(
    arrays: Sequence[np.typing.ArrayLike], shape: tuple[int, ...], places: Indices
) -> np.typing.NDArray[Any]:
    """A column for each of the arrays, with its entries at some flat places of `shape`."""
    return np.column_stack([np.broadcast_to(array, shape).ravel()[places] for array in arrays])


def _spread(
    directions: Directions,
    drift: tb.Vector,
    spacing: tb.Vector,
    share: tb.Vector,
    shape: tuple[int, ...],
    places: Indices,
) -> Spread:
    """Tilt the directions by the drift, and lay their weights out on the grid."""
    tilts = directions.tilts(drift)
    carried = directions.bias + directions.carried(tilts)
    carried *= share * spacing
    drifts = [summed(column, places, shape) for column in carried.T]

    weights = share * np.hstack([directions.weights + tilts, directions.weights - tilts])
    entries, terms = np.nonzero(weights)
    offsets = np.hstack([directions.offsets, -directions.offsets])[entries, terms].T
    weights = weights[entries, terms]
    places = places[entries]
    is_far = np.abs(offsets).max(axis=0) > 1
    links = Links(places[is_far], offsets[:, is_far], weights[is_far])

    nearest = {}
    box = (3,) * len(offsets)
    codes = np.ravel_multi_index(tuple(offsets + 1), box, mode="clip")
    for code in np.unique(codes[~is_far]):
        has_it = (codes == code) & ~is_far
        offset = tuple(int(step) - 1 for step in np.unravel_index(code, box))
        nearest[offset] = summed(weights[has_it], places[has_it], shape)
    return Spread(nearest, links, drifts)


def _note_weakening(
    coefficients: Coefficients, nodes: Nodes, directions: Directions, places: Indices
) -> None:
    """Say where a correlation was weakened. On a side itself it has no part in the equation."""
    grid = grid_of(coefficients)
    loss = np.abs(nodes.correlation) * (1 - directions.shares)
    is_weakened = (loss.max(axis=1) > _NOTED_WEAKENING) & nodes.reach.all(axis=1)
    is_near_a_side = (nodes.reach < longest_steps(grid)).any(axis=1)
    causes = {
        "near a side, where a monotone stencil would leave the grid": is_near_a_side,
        "inside the domain, where a monotone stencil would be too wide": ~is_near_a_side,
    }
    for cause, applies in causes.items():
        (entries,) = np.nonzero(is_weakened & applies)
        if not len(entries):
            continue
        worst, pair = np.unravel_index(loss[entries].argmax(), loss[entries].shape)
        entry = entries[worst]
        given = nodes.correlation[entry, pair]
        count = len(np.unique(nodes.indices[entries], axis=0))
        coefficients.note(
            cause,
            f"The correlation was weakened at {count:,} of {grid.size // grid.regimes:,} nodes "
            f"{cause}: most at {coefficients.describe(tuple(places[entry]))}, from {given:.6g} to "
            f"{given * directions.shares[entry, pair]:.6g}. The effect fades on finer grids, and "
            "is least with smooth spacings in proportion to the volatilities.",
        )
