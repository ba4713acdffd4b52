"""Selling's decomposition of many small matrices at once, with a limit on its offsets.

A positive definite matrix of size 2 or 3 is `Σ weight e eᵀ` over 3 or 6 integer offsets e, with
nonnegative weights. The offsets belong to a superbase of the lattice. For any one superbase the
weights are linear in the matrix, and where one is negative, Selling's step exchanges its offset.

Here the entries off the diagonal grow from 0 to their full size, and a step is taken whenever a
weight reaches 0. Where the next offset would be too long, they stop growing. So the result is
exact or has its correlation weakened no more than needed, and is continuous in the matrix.
"""

from __future__ import annotations

import functools
import itertools
from typing import NamedTuple

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import Indices, Mask

_ROUNDING = 1e-11  # of the trace: a smaller weight is the rounding of 0, and would be a false edge
_STEPS_FOR_A_NODE = 8  # of an offset's length. More are only taken to place negligible weights


class Decomposition(NamedTuple):
    """The first axis of each array is for the matrices.

    Attributes
    ----------
    offsets : ndarray of int, shape (matrices, terms, variables)
    weights : ndarray, shape (matrices, terms)
    shares : ndarray, shape (matrices, pairs)
        How much of each entry off the diagonal the terms add up to: 1, unless it was weakened.
    """

    offsets: Indices
    weights: tb.Vector
    shares: tb.Vector


def decompose(
    diagonal: tb.Vector, off_diagonal: tb.Vector, reach: Indices, breadth: Indices
) -> Decomposition:
    """Decompose symmetric matrices.

    Parameters
    ----------
    diagonal : ndarray, shape (matrices, variables)
        Nonnegative.
    off_diagonal : ndarray, shape (matrices, pairs)
        For the pairs of variables in the order of `itertools.combinations`.
    reach : ndarray of int, shape (matrices, variables)
        The longest step along each variable that an offset of positive weight may have.
    breadth : ndarray of int, shape (variables,)
        Such an offset may exceed this along one variable only.
    """
    path = _Path(diagonal, off_diagonal, reach, breadth)
    pairs = off_diagonal.shape[1]
    path.grow(np.ones(pairs, np.bool_))
    if pairs > 1:  # what has stopped one pair need not stop the others
        for pair in np.eye(pairs, dtype=np.bool_):
            path.grow(pair)
    return path.result()


class _Path:
    """The present superbase of each matrix, and the shares that its entries have reached."""

    def __init__(
        self, diagonal: tb.Vector, off_diagonal: tb.Vector, reach: Indices, breadth: Indices
    ) -> None:
        count, variables = diagonal.shape
        self._lattice = _lattice(variables)
        self._reach = reach
        self._breadth = breadth
        self._rounding = _ROUNDING * diagonal.sum(axis=1, keepdims=True)
        self._offsets = np.tile(self._lattice.offsets, (count, 1, 1))
        # The weights are `parts @ shares`. The first part is the diagonal's, whose share is 1.
        of_diagonal = diagonal @ self._lattice.by_diagonal.T
        of_pairs = self._lattice.by_pair * off_diagonal[:, None, :]
        self._parts = np.concatenate([of_diagonal[:, :, None], of_pairs], axis=2)
        self._shares = np.zeros((count, self._parts.shape[2]))
        self._shares[:, 0] = 1

    def grow(self, pairs: Mask) -> None:
        """Raise the shares of some pairs together, as far towards 1 as the reach allows."""
        is_growing = np.append(False, pairs)
        active = np.flatnonzero((self._shares[:, is_growing] < 1).any(axis=1))
        for _ in range(_STEPS_FOR_A_NODE * (2 + int(self._reach.max(initial=0)))):
            if not len(active):
                return
            active = self._advance(active, is_growing)

    def result(self) -> Decomposition:
        weights = np.einsum("mtp,mp->mt", self._parts, self._shares)
        is_used = (weights > self._rounding) & self._fits(self._offsets, self._reach)
        offsets = (self._offsets * is_used[:, :, None]).astype(np.intp)
        return Decomposition(offsets, np.where(is_used, weights, 0.0), self._shares[:, 1:])

    def _advance(self, active: Indices, is_growing: Mask) -> Indices:
        """Go on until a weight is 0, and exchange its offset. Gives the matrices that go on."""
        parts = self._parts[active]
        offsets = self._offsets[active]
        shares = self._shares[active]
        rounding = self._rounding[active]
        remaining = (1 - shares) * is_growing
        weights = np.einsum("mtp,mp->mt", parts, shares)
        changes = np.einsum("mtp,mp->mt", parts, remaining)
        weights[weights <= rounding] = 0

        turns_negative = weights + changes < -rounding
        fractions = np.divide(weights, -changes, np.ones_like(weights), where=turns_negative)
        first = fractions.argmin(axis=1)
        fraction = np.take_along_axis(fractions, first[:, None], axis=1)
        # An offset that is too long may be passed through, as long as it gains no weight.
        would_misfit = (changes > rounding) & ~self._fits(offsets, self._reach[active])
        is_blocked = would_misfit.any(axis=1) & (fraction[:, 0] > 0)
        fraction[is_blocked] = 0
        self._shares[active] = shares + fraction * remaining

        goes_on = turns_negative.any(axis=1) & ~is_blocked
        active = np.compress(goes_on, active)
        exchanged = first[goes_on]
        self._parts[active] = self._lattice.weight_steps[exchanged] @ parts[goes_on]
        self._offsets[active] = self._lattice.offset_steps[exchanged] @ offsets[goes_on]
        return active

    def _fits(self, offsets: tb.Vector, reach: Indices) -> Mask:
        steps = np.abs(offsets)
        is_slender = np.count_nonzero(steps > self._breadth, axis=2) <= 1
        fits: Mask = (steps <= reach[:, None, :]).all(axis=2) & is_slender
        return fits


class _Lattice(NamedTuple):
    """The first superbase, and Selling's step for each term as a linear map. All hold integers.

    Attributes
    ----------
    offsets : ndarray, shape (terms, variables)
    by_diagonal, by_pair : ndarray, shapes (terms, variables) and (terms, pairs)
        The weights, as linear maps of the entries on the diagonal and off it.
    offset_steps, weight_steps : ndarray, shape (terms, terms, terms)
        For each term, the maps from the old offsets and weights to the new ones.
    """

    offsets: tb.Vector
    by_diagonal: tb.Vector
    by_pair: tb.Vector
    offset_steps: tb.Vector
    weight_steps: tb.Vector


@functools.cache
def _lattice(variables: int) -> _Lattice:
    """A superbase is `variables + 1` vectors that span the lattice and add up to 0.

    Each two of them, v and w, give a term. Its weight is `-vᵀ D w`, and its offset has the
    products 1 with v, -1 with w and 0 with the others.
    """
    superbase = np.vstack([np.eye(variables), -np.ones(variables)])
    first, second = np.triu_indices(variables + 1, 1)
    products = np.eye(variables + 1)[first] - np.eye(variables + 1)[second]
    offsets = products[:, :variables]
    are_axes = second == variables

    offset_steps = np.zeros((len(offsets),) * 3)
    weight_steps = np.zeros_like(offset_steps)
    for term, (i, j) in enumerate(zip(first, second, strict=True)):
        stepped = superbase + superbase[i] * 2 / (variables - 1)
        stepped[i] = -superbase[i]
        stepped[j] = superbase[j]
        offset_steps[term][:, are_axes] = np.rint(offsets @ np.linalg.inv(stepped[:variables].T))
        projections = stepped @ offsets.T
        weight_steps[term] = -projections[first] * projections[second]

    v = superbase[first]
    w = superbase[second]
    pairs = itertools.combinations(range(variables), 2)
    by_pair = np.transpose([-v[:, i] * w[:, j] - v[:, j] * w[:, i] for i, j in pairs])
    return _Lattice(offsets, -v * w, by_pair, offset_steps, weight_steps)
