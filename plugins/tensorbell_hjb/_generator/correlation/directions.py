"""The directions along which a node diffuses: Selling's offsets, fitted to the grid's spacings.

The decomposition is taken in grid indices, so lengths here are in units of a node's own spacing.
On an uneven grid a step forwards is not as long as the step back, which gives the stencil a drift
and changes its covariance. Both are measured and corrected.
"""

from __future__ import annotations

from typing import Literal, NamedTuple

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import Indices
from tensorbell_hjb._generator.correlation.selling import decompose
from tensorbell_hjb._grid.grid import Grid

_CORRECTIONS = 2  # each removes most of what is left of the covariance's error
_SLIGHT_DISTORTION = 2e-3  # less is left on any smooth grid after the first correction
_NOTED_DISTORTION = 0.02  # of a correlation, if that much is left after the corrections

# A long offset is a coarse difference, and a short one cannot follow every direction. Both errors
# vanish on fine grids if offsets grow as the square root of the number of intervals. They may be
# longer along one variable, for volatilities that differ widely, than along two at once, which
# only a correlation near ±1 asks for.
_LONGEST_BY_ROOT = 2.0
_BREADTH_BY_ROOT = 0.6
_LEAST_BREADTH = 3

# A covariance counts as singular if its determinant, with a unit diagonal, is below this over the
# root of the number of intervals. Long offsets could then carry a drift across them only by tilts
# that nearly cancel, so a ridge leaves that part of it to the axes.
_SINGULAR = 0.3
_LEAST_RIDGE = 1e-13

_PAIRS = {variables: np.triu_indices(variables, 1) for variables in (2, 3)}


class Nodes(NamedTuple):
    """A list of nodes with their noise. Each array has a row for each of them.

    Attributes
    ----------
    indices, reach
        Along each variable: the node's number, and the longest step that it may take.
    spacing
        Along each variable, the geometric mean of the distances to the two neighbours.
    volatility
        Along each variable, in units of `spacing`.
    correlation
        For each pair of variables.
    """

    indices: Indices
    reach: Indices
    spacing: tb.Vector
    volatility: tb.Vector
    correlation: tb.Vector


class Directions(NamedTuple):
    """For each node and term, a pair of opposite neighbours.

    With `tilt = response @ (drift - bias)`, they get the weights `weights ± tilt`. That gives the
    stencil this drift, and leaves the sum of the two weights as it is.

    Attributes
    ----------
    offsets : ndarray of int, shape (nodes, terms, variables)
    weights : ndarray, shape (nodes, terms)
    spans : ndarray, shape (nodes, terms, variables)
        From the neighbour behind to the one ahead: the drift that a tilt of 1 adds.
    bias : ndarray, shape (nodes, variables)
        The drift with no tilt.
    response : ndarray, shape (nodes, terms, variables)
    shares : ndarray, shape (nodes, pairs)
        Of each correlation: 1, unless it had to be weakened.
    """

    offsets: Indices
    weights: tb.Vector
    spans: tb.Vector
    bias: tb.Vector
    response: tb.Vector
    shares: tb.Vector

    def tilts(self, drift: tb.Vector) -> tb.Vector:
        """The tilts for a drift, each as large as nonnegative weights allow."""
        missing = drift - self.bias
        wanted = np.einsum("mtv,mv->mt", self.response, missing)
        tilts = np.clip(wanted, -self.weights, self.weights)
        # Clipped, they may miss the drift by more than no tilt would. Take the best multiple.
        carried = self.carried(tilts)
        along = np.einsum("mv,mv->m", carried, missing)
        multiple = np.clip(along / _nonzero(np.einsum("mv,mv->m", carried, carried)), 0, 1)
        return np.asarray(tilts * multiple[:, None], np.float64)

    def carried(self, tilts: tb.Vector) -> tb.Vector:
        """The drift that tilts add."""
        return np.asarray(np.einsum("mt,mtv->mv", tilts, self.spans), np.float64)


def longest_steps(grid: Grid) -> Indices:
    """Along each variable, how far an offset may go where no side is near."""
    longest = np.ceil(_LONGEST_BY_ROOT * np.sqrt(grid.intervals))
    return np.minimum(longest, grid.intervals).astype(np.intp)


def directions_at(nodes: Nodes, grid: Grid) -> Directions:
    """The directions whose covariance is that of the nodes, as far as their reach allows."""
    found, moments = _directions(nodes, grid)
    if all(grid.is_even):
        return found
    # The grid stretches each volatility, by a logarithm, and shifts each correlation. So pose a
    # covariance that is distorted the other way.
    variables = len(grid.axes)
    distortion = np.zeros((len(moments), variables + nodes.correlation.shape[1]))
    pending = np.arange(len(moments))
    posed = nodes
    for attempt in range(_CORRECTIONS):
        change = _distortion(moments, posed, found.shares[pending]) - distortion[pending]
        if attempt:
            change = _beyond_slight(change)
        distortion[pending] += change
        pending = pending[change.any(axis=1)]
        if not len(pending):
            return found
        stretch, shift = np.hsplit(distortion[pending], [variables])
        posed = Nodes._make(array[pending] for array in nodes)
        posed = posed._replace(
            volatility=posed.volatility * np.exp(-stretch),
            correlation=np.clip(posed.correlation - shift, -1, 1),
        )
        corrected, moments = _directions(posed, grid)
        for whole, part in zip(found, corrected, strict=True):
            whole[pending] = part

    given = nodes.correlation[pending]
    _, reached = _standardised(moments, nodes.volatility[pending])
    is_missed = (np.abs(reached - given) > _NOTED_DISTORTION) & (reached != 0)
    found.shares[pending] = np.where(is_missed, reached / _nonzero(given), found.shares[pending])
    return found


def _directions(nodes: Nodes, grid: Grid) -> tuple[Directions, tb.Vector]:
    """The decomposition in indices, and the covariance that it has on the grid without drift."""
    volatility = nodes.volatility
    first, second = _PAIRS[volatility.shape[1]]
    covariance = nodes.correlation * volatility[:, first] * volatility[:, second]
    breadth = np.ceil(_BREADTH_BY_ROOT * np.sqrt(grid.intervals)).astype(np.intp)
    offsets, weights, shares = decompose(
        volatility**2 / 2, covariance / 2, nodes.reach, np.maximum(breadth, _LEAST_BREADTH)
    )

    ahead, behind = _displacements(nodes, offsets, grid)
    spans = ahead - behind
    bias = np.einsum("mt,mtv->mv", weights, ahead + behind)
    # The tilts of least `Σ tilt² / weight` that give a drift. On an even grid they are
    # `weight ⟨offset, D⁻¹ drift⟩ / 2`.
    weighted = (weights[:, :, None] * spans).transpose(0, 2, 1)
    gram = weighted @ spans
    diagonal = np.einsum("mvv->mv", gram)  # a view
    diagonal[...] = _nonzero(diagonal)
    sizes = np.sqrt(diagonal)
    determinant = np.linalg.det(gram / sizes[:, :, None] / sizes[:, None, :])
    ridge = np.maximum(_SINGULAR / max(grid.intervals) ** 0.5 - determinant, _LEAST_RIDGE)
    diagonal *= 1 + ridge[:, None]
    response = np.asarray(np.linalg.solve(gram, weighted), np.float64).transpose(0, 2, 1)
    found = Directions(offsets, weights, spans, bias, response, shares)

    tilts = found.tilts(np.zeros_like(bias))
    moments = ((weights + tilts)[:, :, None] * ahead).transpose(0, 2, 1) @ ahead
    moments += ((weights - tilts)[:, :, None] * behind).transpose(0, 2, 1) @ behind
    upwinded = np.abs(bias + found.carried(tilts))  # what no tilt can cancel is left to the axes
    moments += upwinded[:, :, None] * np.eye(len(grid.axes))
    return found, moments


def _displacements(nodes: Nodes, offsets: Indices, grid: Grid) -> tb.Vector:
    """Where the offsets lead, ahead and behind. Beyond an end nodes are mirrored, or periodic."""
    offsets = np.stack([offsets, -offsets])
    displacements = offsets.astype(np.float64)
    for axis, coordinates in enumerate(grid.axes.values()):
        if grid.is_even[axis]:
            continue
        margin = grid.intervals[axis]
        mode: Literal["wrap", "symmetric"] = "wrap" if axis in grid.periodic else "symmetric"
        positions = np.append(0.0, np.pad(np.diff(coordinates), margin, mode).cumsum())
        own = margin + nodes.indices[:, [axis]]
        distances = positions[own + offsets[..., axis]] - positions[own]
        displacements[..., axis] = distances / nodes.spacing[:, [axis]]
    return displacements


def _distortion(moments: tb.Vector, posed: Nodes, shares: tb.Vector) -> tb.Vector:
    """A column for the stretch of each volatility, then one for the shift of each correlation."""
    volatility, correlation = _standardised(moments, posed.volatility)
    stretch = np.log(_nonzero(volatility / _nonzero(posed.volatility)))
    shift = correlation - posed.correlation * shares
    shift[correlation == 0] = 0  # as where a volatility is 0
    return np.hstack([stretch, shift])


def _standardised(covariance: tb.Vector, signs: tb.Vector) -> tuple[tb.Vector, tb.Vector]:
    """The volatilities, with these signs, and the correlations of covariance matrices."""
    volatility = np.copysign(np.sqrt(np.einsum("mvv->mv", covariance)), signs)
    first, second = _PAIRS[volatility.shape[1]]
    products = volatility[:, first] * volatility[:, second]
    return volatility, covariance[:, first, second] / _nonzero(products)


def _beyond_slight(distortion: tb.Vector) -> tb.Vector:
    """0 for a slight distortion and itself for twice that; a ramp between keeps it continuous."""
    ramp: tb.Vector = np.clip(np.abs(distortion) / _SLIGHT_DISTORTION - 1, 0, 1)
    return distortion * ramp


def _nonzero(divisors: tb.Vector) -> tb.Vector:
    return np.where(divisors == 0, 1.0, divisors)
