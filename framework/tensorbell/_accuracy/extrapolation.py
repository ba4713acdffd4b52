"""Extrapolating solutions on ever finer grids, and the error that remains."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from attrs import evolve, frozen

from tensorbell._accuracy.grids import (
    ONLY_AT_POINTS,
    accurate_at,
    agree_on_infinity,
    difference,
    finite_or,
    transferred,
)
from tensorbell._accuracy.richardson import GREATEST_ORDER, LEAST_ORDER, MARGIN, observed_order
from tensorbell._base.arrays import EPSILON, Vector
from tensorbell._protocols import Bracket, Gridded, Linearization, Solution
from tensorbell._protocols.results.solution import Point

GREATEST_GAIN = 16
"""The most by which an extrapolated error is believed to fall from one grid to the next."""

_ESTIMATED_FROM = 3  # extrapolated values, whose two changes give two estimates
_NEARLY_WHOLE = 0.1


def extrapolations(
    solutions: Sequence[Solution], steps: Sequence[float], points: Sequence[Point]
) -> list[Solution]:
    """The first three of `solutions`, finest first, each less the error that the next one shows.

    One order serves all nodes, so that the value stays smooth. It is fitted at the `points`, or
    else at every node. If the finest grids show a whole order, all take that one.
    """
    kept = solutions[:_ESTIMATED_FROM]
    if not isinstance(kept[0], Gridded):
        return list(kept)

    def order_from(first: int) -> float:
        three = slice(first, first + 3)
        if len(solutions[three]) < 3:
            return math.nan
        return _fitted_order(solutions[three], steps[three], points)

    latest = order_from(0)
    whole = float(np.round(latest))
    results: list[Solution] = []
    for number, fine in enumerate(kept):
        assert isinstance(fine, Gridded)
        order = whole if abs(latest - whole) < _NEARLY_WHOLE else order_from(number)
        if math.isnan(order) or number + 1 == len(solutions):
            results.append(fine.corrected(np.zeros_like(fine.value)))
            continue
        coarse = solutions[number + 1]
        weight = 1 / ((steps[number + 1] / steps[number]) ** order - 1)
        corrected = fine.corrected(-weight * finite_or(difference(coarse, fine, fine), 0.0))
        record = evolve(fine.record, sensitivities=_ExtrapolatedSensitivities(fine, coarse, weight))
        bracket = _carried_bracket(fine, coarse, weight)
        results.append(evolve(corrected, bracket=bracket, record=record))
    return results


@frozen(eq=False)
class _ExtrapolatedSensitivities:
    """The `Sensitivities` of `(1 + weight) fine - weight coarse`."""

    fine: Solution
    coarse: Solution
    weight: float

    def names(self) -> Sequence[str]:
        return self.fine.record.sensitivities.names()

    def by(self, name: str) -> Vector:
        fine = self.fine.record.sensitivities.by(name)
        coarse = transferred(self.coarse.record.sensitivities.by(name), self.coarse, self.fine)
        return fine + self.weight * finite_or(fine - coarse, 0.0)

    def linearization(self) -> Linearization:
        return self.fine.linearization()


def _fitted_order(
    solutions: Sequence[Solution], steps: Sequence[float], points: Sequence[Point]
) -> float:
    if points:
        values = np.array([[accurate_at(each, point) for point in points] for each in solutions])
    else:
        values = np.array([transferred(each.value, each, solutions[-1]) for each in solutions])
    values = np.where(np.isfinite(values).all(axis=0), values, 0.0)
    near, far = np.diff(values, axis=0)
    direction = near / (np.abs(near).max() or 1)  # scaled, so that no product underflows
    return float(observed_order((near * direction).sum(), (far * direction).sum(), steps))


def _carried_bracket(fine: Solution, coarse: Solution, weight: float) -> Bracket | None:
    """The enclosure of `(1 + weight) fine - weight coarse`."""
    if fine.bracket is None or coarse.bracket is None:
        return None
    with np.errstate(invalid="ignore"):  # an infinite value is exact
        of_coarse = finite_or(coarse.upper - coarse.lower, 0.0)
    carried = weight * np.abs(transferred(of_coarse, coarse, fine, linear=True))
    below = (1 + weight) * fine.bracket.below + carried
    above = (1 + weight) * fine.bracket.above + carried
    return Bracket(below, above, scale=fine.bracket.scale)


class RemainingError:
    """The `ErrorEstimate` of the first of some extrapolated solutions, finest first.

    It comes from how they change, interpolation between the nodes included, and is never less
    than `least`.
    """

    def __init__(self, solutions: Sequence[Solution], least: float) -> None:
        self._solutions = solutions
        self._least = least

    @property
    def reason(self) -> str:
        if len(self._solutions) == 1:
            return "Only one grid could be solved."
        if not isinstance(self._solutions[0], Gridded):
            return ONLY_AT_POINTS
        return ""

    @property
    def everywhere(self) -> Vector | None:
        return None if self.reason else self._at_nodes[0]

    def at(self, point: Point) -> float | None:
        return self._at_point(point).item(0) if len(self._solutions) > 1 else None

    def largest(self, points: Sequence[Point]) -> tuple[float, float]:
        """The largest error at the `points`, or else anywhere, and that of the grid before.

        One that is not known is infinite.
        """
        if len(self._solutions) == 1:
            return math.inf, math.inf
        errors = np.array([self._at_point(point) for point in points] or [self._at_nodes])
        before = errors[:, 1].max() if len(self._solutions) > 2 else math.inf
        return float(errors[:, 0].max()), float(before)

    @cached_property
    def _at_nodes(self) -> Vector:
        finest = self._solutions[0]
        return self._errors([transferred(each.value, each, finest) for each in self._solutions])

    def _at_point(self, point: Point) -> Vector:
        return self._errors([np.array(accurate_at(each, point)) for each in self._solutions])

    @np.errstate(invalid="ignore")  # from infinite values
    def _errors(self, values: Sequence[Vector]) -> Vector:
        """Of the first two `values`: the rest of the geometric series that their changes begin."""
        changes = [np.abs(one - other) for one, other in itertools.pairwise(values)]
        last = finite_or(changes[0], 0.0)
        before = finite_or(changes[-1], 0.0)
        gain = before.max() / last.max() if last.max() else math.inf
        gain = min(max(gain, 2**LEAST_ORDER), 2**GREATEST_ORDER)
        errors: Vector = (1 + MARGIN) / (gain - 1) * np.array([last, before])
        errors[0] = np.maximum(errors[0], before / GREATEST_GAIN)  # `last` may be small by chance
        errors[0] = np.maximum(errors[0], self._least + EPSILON * np.abs(values[0]))
        errors = np.where(np.isfinite(changes).all(axis=0), errors, np.inf)
        return np.where(agree_on_infinity(values), 0.0, errors)
