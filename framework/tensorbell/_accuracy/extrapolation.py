"""Extrapolating solutions on ever finer grids, and the error that remains."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from attrs import evolve

from tensorbell._accuracy.reading import accurate_at, difference, transferred
from tensorbell._accuracy.richardson import GREATEST_ORDER, LEAST_ORDER, MARGIN, observed_order
from tensorbell._base.arrays import Vector
from tensorbell._protocols import Bracket, Gridded, Solution
from tensorbell._protocols.solution import Point

GREATEST_GAIN = 16
"""The most by which an extrapolated error is believed to fall from one grid to the next."""

_ROUNDING = float(np.finfo(np.float64).eps)


def extrapolated(
    solutions: Sequence[Solution], steps: Sequence[float], points: Sequence[Point]
) -> Solution:
    """The first of up to three solutions, finest first, less the error that they show.

    One order serves all nodes, so that the value stays smooth. It is fitted at the `points`, or
    else at every node. Where the grids show none, the value is left as it is.
    """
    finest = solutions[0]
    if not isinstance(finest, Gridded):
        return finest
    correction = np.zeros_like(finest.value)
    bracket = finest.bracket
    if len(solutions) == 3:
        order = _fitted_order(solutions, steps, points)
        if not math.isnan(order):
            weight = 1 / ((steps[1] / steps[0]) ** order - 1)
            correction = -weight * difference(solutions[1], finest, finest)
            bracket = _carried_bracket(finest, solutions[1], weight)
    return evolve(finest.corrected(correction), bracket=bracket)


def _fitted_order(
    solutions: Sequence[Solution], steps: Sequence[float], points: Sequence[Point]
) -> float:
    if points:
        values = np.array([[accurate_at(each, point) for point in points] for each in solutions])
    else:
        values = np.array([transferred(each.value, each, solutions[-1]) for each in solutions])
    near, far = np.diff(values, axis=0)
    direction = near / (np.abs(near).max() or 1)  # scaled, so that no product underflows
    return float(observed_order((near * direction).sum(), (far * direction).sum(), steps))


def _carried_bracket(fine: Solution, coarse: Solution, weight: float) -> Bracket | None:
    """The enclosure of `(1 + weight) fine - weight coarse`."""
    if fine.bracket is None or coarse.bracket is None:
        return None
    of_coarse = coarse.upper - coarse.lower
    carried = weight * np.abs(transferred(of_coarse, coarse, fine))
    below = (1 + weight) * fine.bracket.below + carried
    above = (1 + weight) * fine.bracket.above + carried
    return Bracket(below, above, scale=fine.bracket.scale)


class RemainingError:
    """The `ErrorEstimate` of the first of some extrapolated solutions, finest first.

    It comes from how they change, interpolation between the nodes included.
    """

    def __init__(self, solutions: Sequence[Solution]) -> None:
        self._solutions = solutions

    @property
    def reason(self) -> str:
        if len(self._solutions) == 1:
            return "Only one grid could be solved."
        if not isinstance(self._solutions[0], Gridded):
            return "This discretization's solutions can be compared only at points. Name some."
        return ""

    @cached_property
    def everywhere(self) -> Vector | None:
        if self.reason:
            return None
        finest = self._solutions[0]
        return _remaining([transferred(each.value, each, finest) for each in self._solutions])

    def at(self, point: Point) -> float | None:
        values = [np.array(accurate_at(each, point)) for each in self._solutions]
        return float(_remaining(values)) if len(values) > 1 else None

    def largest(self, points: Sequence[Point]) -> float:
        """The largest error at the `points`, or else anywhere; infinite if it is not known."""
        errors = [self.at(point) for point in points] or [self.everywhere]
        return max(math.inf if error is None else float(np.max(error)) for error in errors)


def _remaining(values: Sequence[Vector]) -> Vector:
    """The rest of the geometric series that the changes of `values` begin, from fine to coarse."""
    changes = [np.abs(one - other) for one, other in itertools.pairwise(values)]
    last = changes[0]
    before = changes[-1]
    gain = before.max() / last.max() if last.max() else 0.0
    gain = min(max(gain, 2**LEAST_ORDER), 2**GREATEST_ORDER)
    # The last change may be small by chance.
    error = np.maximum((1 + MARGIN) * last / (gain - 1), before / GREATEST_GAIN)
    return np.asarray(np.maximum(error, _ROUNDING * np.abs(values[0])))
