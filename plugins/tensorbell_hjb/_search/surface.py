"""Many functions of several arguments, and the lines along one argument through given points.

An array of points has a row for each argument and a column for each entry.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

import numpy as np
from attrs import frozen

import tensorbell as tb
from tensorbell.toolkit import Indices
from tensorbell_hjb._search.line import Line
from tensorbell_hjb._search.roots import roots
from tensorbell_hjb._search.scan import SPARSE, scan_points

_CACHED_NUMBERS = 1 << 14  # so many heights are computed at a time


class Objective(Protocol):
    """A function for each entry. An argument is given as rows of trials, or as one row for all."""

    def heights(self, arguments: Sequence[tb.Vector], /) -> tb.Vector:
        """The function, in a shape that broadcasts: -inf or NaN where a trial is forbidden."""

    def switches(self, axis: int, /) -> Sequence[int]:
        """By number, the quantities that read this argument, and at whose roots kinks may lie."""

    def switch(self, number: int, arguments: Sequence[tb.Vector], /) -> tb.Vector:
        """One of those quantities."""

    def subset(self, entries: Indices, /) -> Objective:
        """The functions of some entries, which may repeat."""


@frozen(eq=False)
class Surface:
    """Functions to maximise over a box. The attributes are those of `Line`, for each argument.

    `kinks`, if they are known already, are those along the only argument.
    """

    objective: Objective
    lower: tb.Vector
    upper: tb.Vector
    units: Sequence[float]
    tolerance: tb.Vector
    kinks: tb.Vector | None = None

    def subset(self, entries: Indices) -> Surface:
        """The same for some entries, which may repeat."""
        return Surface(
            self.objective.subset(entries),
            self.lower[:, entries],
            self.upper[:, entries],
            self.units,
            self.tolerance[entries],
            None if self.kinks is None else self.kinks[:, entries],
        )

    def heights(self, points: tb.Vector) -> tb.Vector:
        """The height of each entry at its point."""
        return _Section(self.objective, points, 0)(points[:1]).ravel()

    def line(self, points: tb.Vector, axis: int, *, with_kinks: bool = True) -> Line:
        """The functions of one argument, with the others held at `points`."""
        kinks = self.kinks if with_kinks else np.empty((0, points.shape[1]))
        if kinks is None:
            kinks = self._find_kinks(points, axis)
        curves = _Section(self.objective, points, axis)
        unit = self.units[axis]
        return Line(curves, self.lower[axis], self.upper[axis], unit, self.tolerance, kinks)

    def _find_kinks(self, points: tb.Vector, axis: int) -> tb.Vector:
        """The roots of the switches; and 0, where costs such as |a| have their kink."""
        lower = self.lower[axis]
        upper = self.upper[axis]
        kinks = [np.empty((0, len(lower)))]
        for number in self.objective.switches(axis):
            trials = scan_points(lower, upper, self.units[axis], SPARSE)
            kinks.append(roots(_Section(self.objective, points, axis, number), trials))
        lacks_zero = (lower < 0) & (upper > 0) & ~(np.vstack(kinks) == 0).any(axis=0)
        if lacks_zero.any():
            kinks.append(np.where(lacks_zero, 0.0, np.nan)[None])
        return np.vstack(kinks)


@frozen(eq=False)
class _Section:
    """The `Curves` of an objective, or of one of its switches, along one argument."""

    objective: Objective
    points: tb.Vector
    axis: int
    switch: int | None = None

    def __call__(self, trials: tb.Vector) -> tb.Vector:
        arguments = list(self.points[:, None])
        if self.switch is not None:
            arguments[self.axis] = trials
            return np.broadcast_to(self.objective.switch(self.switch, arguments), trials.shape)
        heights = np.empty(trials.shape)
        rows = max(_CACHED_NUMBERS // trials.shape[1], 1)
        for first in range(0, len(trials), rows):
            block = slice(first, first + rows)
            arguments[self.axis] = trials[block]
            np.fmax(self.objective.heights(arguments), -np.inf, out=heights[block])
        return heights

    def subset(self, entries: Indices) -> _Section:
        objective = self.objective.subset(entries)
        return _Section(objective, self.points[:, entries], self.axis, self.switch)
