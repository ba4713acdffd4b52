"""Comparing solutions that lie on different grids, knowing nothing of the model."""

from __future__ import annotations

import itertools
import math
from typing import Any

import numpy as np
from attrs import frozen

import tensorbell as tb
from tensorbell._base.arrays import largest
from tensorbell._protocols.results.solution import Point

_POINTS = 24
_MOST_REFINEMENTS = 5
_SETTLED = 1e-3  # a relative change so small that two refinements are enough
_NOISE = 1e-6  # a relative change that the engine's tolerance could explain

# Limits on the product of a resolution's counts, so that a check takes seconds.
_MOST_WORK = 1_000_000  # for the two refinements that show a trend
_MOST_EXTRA_WORK = 20_000


@frozen
class Probe:
    """Numbers that do not depend on the grid: the extreme values, and the values at `points`."""

    points: list[Point]

    @classmethod
    def common_to(cls, *solutions: tb.Solution) -> Probe:
        """With points from the first solution's grid that all of them can evaluate."""
        counts_states = any(type(solution).at is tb.Solution.at for solution in solutions)
        if counts_states:  # a state's number means another place on each grid
            return cls([])
        candidates = [solutions[0].middle(), *_nodes(solutions[0])]
        return cls([point for point in candidates if _all_take(solutions, point)])

    def read(self, solution: tb.Solution) -> tb.Vector:
        values = solution.value[~np.isinf(solution.value)]
        extremes = [values.min(), values.max()] if values.size else [0.0, 0.0]
        numbers = np.array([*extremes, *map(solution.at, self.points)])
        return np.where(np.isinf(numbers), 0.0, numbers)

    def distance(self, one: tb.Solution, other: tb.Solution) -> float:
        return float(np.abs(self.read(one) - self.read(other)).max())


@frozen
class Refinement:
    """The first and last of a sequence of solutions, and the change from each to the next."""

    coarsest: tb.Solution
    finest: tb.Solution
    changes: list[float]
    scale: float

    @property
    def is_converging(self) -> bool:
        """Coarse grids are erratic, so the last change is set against the largest."""
        if len(self.changes) < 2:
            return True
        reduction = 0.8 if len(self.changes) == 2 else 0.6  # order 1/2 gives 0.71, and then 0.5
        return self.changes[-1] <= max(reduction * max(self.changes), _NOISE * self.scale)


def refine(scheme: Any, model: Any) -> Refinement:
    """Solve on finer and finer grids, if the discretization can be refined."""
    coarsest = tb.solve(model, discretization=scheme)
    probe = Probe.common_to(coarsest)
    scale = largest(probe.read(coarsest))
    finest = coarsest
    changes: list[float] = []
    while isinstance(scheme, tb.Refinable) and len(changes) < _MOST_REFINEMENTS:
        scheme = scheme.refined(model)
        work = math.prod(scheme.resolution(model).values())
        if work > _MOST_WORK:
            break
        if len(changes) >= 2:
            is_shrinking = Refinement(coarsest, finest, changes, scale).is_converging
            is_settled = changes[-1] <= _SETTLED * scale
            if is_shrinking and (is_settled or work > _MOST_EXTRA_WORK):
                break
        finer = tb.solve(model, discretization=scheme)
        changes.append(probe.distance(finer, finest))
        finest = finer
    return Refinement(coarsest, finest, changes, scale)


def _nodes(solution: tb.Solution) -> list[Point]:
    """Some rows of the solution's table, taking the columns before "value" as coordinates."""
    table = solution.columns()
    names = list(itertools.takewhile(lambda name: name != "value", table))
    if not names or any(table[name].dtype.kind not in "if" for name in names):
        return []
    rows = np.random.default_rng(0).permutation(table[names[0]].size)[:_POINTS]
    if len(names) == 1:
        return [table[names[0]].item(row) for row in rows]
    return [{name: table[name].item(row) for name in names} for row in rows]


def _all_take(solutions: tuple[tb.Solution, ...], point: Point) -> bool:
    try:
        for solution in solutions:
            solution.at(point)
    except Exception:  # the point is a guess, which a solution may refuse in any way
        return False
    return True
