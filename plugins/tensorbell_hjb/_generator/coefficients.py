"""What a spatial discretization is given, and what it gives back."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
from attrs import field, frozen

import tensorbell as tb
from tensorbell.toolkit import Indices, Mask
from tensorbell_hjb._grid.grid import Grid
from tensorbell_hjb._grid.sampler import Sampler
from tensorbell_hjb._model.boundary import Side

Offset: TypeAlias = tuple[int, ...]
"""Where a neighbour lies: its step, in nodes, along each variable."""
Weights: TypeAlias = dict[Offset, tb.Vector]


@frozen(eq=False)
class Neighbour:
    """One term of the discrete generator: `weight * (U[node + offset] - U[node])`.

    Parameters
    ----------
    offset : tuple of int
        The step along each variable: -1, 0 or 1, and not 0 along all. Weights that are given
        for the same offset add up.
    weight : float or ndarray of float
        The rate of moving to that neighbour, finite and nonnegative. It is a number, or has all
        the axes of `Coefficients.shape`, each of full length or of length 1. Its entries at
        Dirichlet nodes are ignored. Do not change the array after returning it.
    """

    offset: tuple[int, ...]
    weight: tb.Vector | float


@frozen(eq=False)
class Links:
    """Terms of the discrete generator as a list, for neighbours that vary by node and by choice.

    Link k adds `weights[k] * (U[node + offsets[:, k]] - U[node])` at its own place alone.

    Parameters
    ----------
    places : ndarray of int, shape (links,)
        Flat indices into `Coefficients.shape`. They may repeat.
    offsets : ndarray of int, shape (variables, links)
        The steps along each variable, no longer than `Coefficients.room` at that place.
    weights : ndarray of float, shape (links,)
        Finite and nonnegative.
    """

    places: Indices
    offsets: Indices
    weights: tb.Vector


@frozen(eq=False, init=False)
class Coefficients:
    """The coefficients of the generator on one grid at one time, as `GridScheme.weights` gets them.

    The generator is `Σ drift[i] ∂_i + Σ ρ[i, j] volatility[i] volatility[j] ∂_i ∂_j / 2`, where
    i and j number the variables, and ρ is the correlation, with 1 on its diagonal.

    Every array holds finite doubles and must not be written to. It has no axes if it is
    constant; otherwise it has all the axes of `shape`, with length 1 where it does not vary. So
    any formula that works entry by entry gives a weight of a valid shape. A coefficient that is
    singular on a Dirichlet side is 0 there. Only `GridScheme` creates this object.

    Attributes
    ----------
    variables : sequence of str
        The names, in the order of the model's `domain`.
    shape : tuple of int
        `(choices, nodes along each variable..., regimes)`. A choice is one combination of the
        controls. The first and last lengths are 1 where there are no controls or regimes.
    volatility : sequence of ndarray
        For each variable. It may be 0 or negative.
    drift : sequence of ndarray
        For each variable.
    correlation : mapping of (int, int) to ndarray
        For each pair i < j, between -1 and 1. Together they are positive semidefinite.
    spacings : sequence of (below, above)
        For each variable, the distances to the next node down and up: floats on an even grid,
        arrays on an uneven one. The distance beyond an end mirrors the one inside.
    """

    variables: Sequence[str]
    shape: tuple[int, ...]
    volatility: Sequence[tb.Vector]
    drift: Sequence[tb.Vector]
    correlation: Mapping[tuple[int, int], tb.Vector]
    spacings: Sequence[tuple[tb.Vector | float, tb.Vector | float]]
    _sampler: Sampler
    _sides: Sequence[Side] = ()
    _notes: dict[str, str] = field(factory=dict)

    def coordinates(self, axis: int) -> tb.Vector:
        """Where each node lies along one variable.

        Parameters
        ----------
        axis : int
            The variable's number, from 0.

        Returns
        -------
        ndarray of float
            Shaped as a coefficient.
        """
        nodes = self._sampler.grid.axes[self.variables[axis]]
        return nodes[self.indices(axis)]

    def indices(self, axis: int) -> Indices:
        """The number of each node along one variable.

        Parameters
        ----------
        axis : int
            The variable's number, from 0.

        Returns
        -------
        ndarray of int
            From 0, shaped as a coefficient.
        """
        return self._sampler.indices(axis)

    def room(self, axis: int) -> Indices:
        """How many nodes a link may go along one variable, forwards and backwards alike.

        It must not pass a Dirichlet side or a state constraint, nor be longer than the grid.

        Parameters
        ----------
        axis : int
            The variable's number, from 0.

        Returns
        -------
        ndarray of int
            Shaped as a coefficient.
        """
        indices = self.indices(axis)
        intervals = self._sampler.grid.intervals[axis]
        room = np.full_like(indices, intervals)
        for side in self._sides:
            if side.axis == axis and side.kind in ("dirichlet", "state constraint"):
                room = np.minimum(room, indices if side.outward < 0 else intervals - indices)
        return room

    def note(self, topic: str, text: str) -> None:
        """Tell the user of an approximation, if this is the grid of the answer.

        Parameters
        ----------
        topic : str
            Of all the notes on one topic, such as one from each time step, the last is shown.
        text : str
            One or more sentences.
        """
        self._notes[topic] = text

    def offset(self, axis: int, step: int) -> tuple[int, ...]:
        """The offset of a neighbour along one variable.

        Parameters
        ----------
        axis : int
            The variable's number, from 0.
        step : int
            -1 for the node below, 1 for the node above.

        Returns
        -------
        tuple of int
            `step` for that variable, and 0 for the others.
        """
        offset = [0] * len(self.variables)
        offset[axis] = step
        return tuple(offset)

    def find(self, where: Mask) -> tuple[int, ...] | None:
        """The first place where a condition holds, Dirichlet nodes aside: for error messages.

        Parameters
        ----------
        where : ndarray of bool
            Shaped as a coefficient.

        Returns
        -------
        tuple of int or None
            An index into `shape`, or None if there is no such place.
        """
        return self._sampler.find(where)

    def pick(self, values: tb.Vector | float, place: tuple[int, ...]) -> float:
        """One entry of a coefficient, spacing or weight.

        Parameters
        ----------
        values : float or ndarray
            Shaped as a coefficient.
        place : tuple of int
            An index into `shape`.

        Returns
        -------
        float
        """
        return self._sampler.pick(values, place)

    def describe(self, place: tuple[int, ...]) -> str:
        """A place in the user's terms.

        Parameters
        ----------
        place : tuple of int
            An index into `shape`.

        Returns
        -------
        str
            The variables, time, controls and regime there, such as `"x = 0.5, a = -1"`.
        """
        return self._sampler.describe(place)


@frozen(eq=False)
class GridCoefficients(Coefficients):
    """`Coefficients` with their constructor, whose last arguments are not public."""


def grid_of(coefficients: Coefficients) -> Grid:
    """Their grid. A property for this would be part of the public interface."""
    return coefficients._sampler.grid  # noqa: SLF001 (this module defines it)
