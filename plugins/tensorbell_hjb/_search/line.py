"""Many functions of one argument, each on an interval, a half-line or the whole line.

Arrays have a column for each function, called an entry, and a row for each trial point.
"""

from __future__ import annotations

import math
from typing import Protocol

import numpy as np
from attrs import frozen

import tensorbell as tb
from tensorbell.toolkit import Indices, Mask

GROWTH = 8.0
"""The most by which one move multiplies the distance along an unbounded range."""

_SURROUNDINGS = 10.0  # in sizes of a point, or of 1


class Curves(Protocol):
    """A function of one argument for each entry."""

    def __call__(self, points: tb.Vector, /) -> tb.Vector:
        """The heights at `points`, as a new array of their shape: -inf where one is forbidden."""

    def subset(self, entries: Indices, /) -> Curves:
        """The functions of some entries, which may repeat."""


@frozen(eq=False)
class Line:
    """Functions to maximise, with what is known of them.

    Attributes
    ----------
    lower, upper
        The ends of each range. An end is infinite for all entries or for none.
    unit
        A typical distance from the `anchor`, which gives an unbounded range its scale.
    tolerance
        The rounding error of each entry's heights. A gain below it is a tie.
    kinks
        Rows of points in the range where a function may have a kink, or be allowed though its
        neighbours are not; NaN where an entry has fewer. Other kinks are found too, more slowly.
    """

    curves: Curves
    lower: tb.Vector
    upper: tb.Vector
    unit: float
    tolerance: tb.Vector
    kinks: tb.Vector

    def subset(self, entries: Indices) -> Line:
        """The same for some entries, which may repeat."""
        return Line(
            self.curves.subset(entries),
            self.lower[entries],
            self.upper[entries],
            self.unit,
            self.tolerance[entries],
            self.kinks[:, entries],
        )

    @property
    def open_ends(self) -> list[int]:
        """The directions, -1 or 1, in which the range is unbounded."""
        ends = ((-1, self.lower[0]), (1, self.upper[0]))
        return [direction for direction, end in ends if math.isinf(end)]

    @property
    def anchor(self) -> tb.Vector:
        """Where distances are measured from."""
        return anchor_of(self.lower, self.upper)

    def clip(self, points: tb.Vector) -> tb.Vector:
        """The nearest points of the range."""
        return np.minimum(np.maximum(points, self.lower), self.upper)

    def length(self, points: tb.Vector) -> tb.Vector:
        """The distance over which a function may change much: near an end it may be singular."""
        open_ends = self.open_ends
        if len(open_ends) == 2:
            return np.maximum(np.abs(points), self.unit)
        room = np.minimum(points - self.lower, self.upper - points)
        longest = surroundings(points)  # too short only slows a climb, but too long hides peaks
        at_end = self.unit if open_ends else np.minimum(self.upper - self.lower, longest)
        return np.where(room > 0, np.minimum(room, longest), at_end)

    def is_corner(self, points: tb.Vector) -> Mask:
        """Which points are an end or a known kink."""
        is_corner: Mask = (points == self.lower) | (points == self.upper)
        is_corner |= (points == self.kinks).any(axis=0)
        return is_corner

    def reach(self, points: tb.Vector) -> tuple[tb.Vector, tb.Vector]:
        """How far one move may go from `points`, down and up."""
        if not self.open_ends:
            return self.lower, self.upper
        anchor = self.anchor
        distance = GROWTH * np.maximum(np.abs(points - anchor), self.unit / GROWTH)
        return np.maximum(anchor - distance, self.lower), np.minimum(anchor + distance, self.upper)


def surroundings(points: tb.Vector) -> tb.Vector:
    """The distance beyond which an end may stand for infinity, and so gives no scale."""
    return _SURROUNDINGS * np.maximum(np.abs(points), 1.0)


def anchor_of(lower: tb.Vector, upper: tb.Vector) -> tb.Vector:
    """A finite end of each range, or 0 on the whole line."""
    if math.isfinite(lower[0]):
        return lower
    return upper if math.isfinite(upper[0]) else np.zeros_like(upper)


def highest(points: tb.Vector, heights: tb.Vector) -> tuple[tb.Vector, tb.Vector]:
    """Each entry's first highest point, and its height."""
    places = heights.argmax(axis=0) * heights.shape[1] + np.arange(heights.shape[1])
    return points.take(places), heights.take(places)
