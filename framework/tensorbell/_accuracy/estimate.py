"""The discretization error of one solve, from solves on coarser grids."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from tensorbell._accuracy.grids import (
    ONLY_AT_POINTS,
    accurate_at,
    agree_on_infinity,
    difference,
    finite_or,
    transferred,
)
from tensorbell._accuracy.richardson import MARGIN, Error, error_of_first, magnitude
from tensorbell._base.arrays import Vector
from tensorbell._base.errors import TensorbellError
from tensorbell._protocols import Coarsenable, Discretization, Gridded, Solution
from tensorbell._protocols.results.solution import Point, read_at

_ENOUGH_NODES = 2000  # a coarse grid with so many shows the error's shape, and saves time
_NOT_COARSENABLE = (
    "This discretization can be refined but not coarsened. Use `converge`, or give a tolerance."
)


class _Solved(NamedTuple):
    """A `GridComparison`, with a solution for each scheme."""

    solutions: Sequence[Solution]
    steps: Sequence[float]


class CoarseGridEstimate:
    """An `ErrorEstimate` that solves the scheme's comparisons when it is first read.

    `solve` takes a scheme, and any solution to start from.
    """

    def __init__(
        self,
        solution: Solution,
        model: object,
        scheme: object,
        solve: Callable[[Discretization[Any, Solution], Solution | None], Solution],
    ) -> None:
        self._solution = solution
        self._model = model
        self._scheme = scheme
        self._solve = solve

    @property
    def reason(self) -> str:
        if isinstance(self._compared, str):
            return self._compared
        if not isinstance(self._solution, Gridded):
            return ONLY_AT_POINTS
        return ""

    @cached_property
    def everywhere(self) -> Vector | None:
        if self.reason:
            return None
        assert not isinstance(self._compared, str)
        solved = [solution for each in self._compared for solution in each.solutions]
        target = min(solved, key=lambda solution: solution.value.size)
        if target.value.size < _ENOUGH_NODES:
            target = self._solution
        errors = magnitude(self._errors(lambda one, other: difference(one, other, target)))
        errors = transferred(errors, target, self._solution, linear=True)
        if all(np.isfinite(each.value).all() for each in solved):
            return errors
        # Near the edge of an infinite region the grids disagree, or cannot be compared.
        values = [transferred(each.value, each, self._solution, linear=True) for each in solved]
        errors = np.where(np.isfinite(self._solution.value), finite_or(errors, np.inf), np.inf)
        return np.where(agree_on_infinity([self._solution.value, *values]), 0.0, errors)

    def at(self, point: Point) -> float | None:
        plain = self._solution.at(point)
        if isinstance(self._compared, str):
            return None
        if math.isinf(plain):
            values = [each.at(point) for solutions, _ in self._compared for each in solutions]
            return 0.0 if all(value == plain for value in values) else math.inf
        interpolation_error = np.array(plain - accurate_at(self._solution, point))
        if interpolation_error == 0 and self.everywhere is not None:
            return read_at(self._solution, self.everywhere, point)

        def difference_there(one: Solution, other: Solution) -> Vector:
            return np.array(accurate_at(one, point) - accurate_at(other, point))

        between_nodes = Error(interpolation_error, MARGIN * np.abs(interpolation_error))
        error = magnitude([*self._errors(difference_there), between_nodes])
        return float(finite_or(error, np.inf))

    @np.errstate(invalid="ignore")  # from infinite values
    def _errors(self, subtract: Callable[[Solution, Solution], Vector]) -> list[Error]:
        assert not isinstance(self._compared, str)
        errors = []
        for solutions, steps in self._compared:
            pairs = itertools.pairwise(solutions)
            errors.append(error_of_first([subtract(later, first) for first, later in pairs], steps))
        return errors

    @cached_property
    def _compared(self) -> list[_Solved] | str:
        """The solved comparisons, or why there are none."""
        if not isinstance(self._scheme, Coarsenable):
            return _NOT_COARSENABLE
        try:
            comparisons = self._scheme.comparisons(self._model, self._solution)
        except TensorbellError as error:
            return str(error)
        except Exception as error:  # the solve stands, whatever goes wrong with its estimate
            return f"The discretization could not be coarsened: {error!r}"
        solved = {id(self._scheme): self._solution}
        for comparison in comparisons:
            start = self._solution if comparison.starts_warm else None
            for scheme in comparison.schemes:
                if id(scheme) in solved:
                    continue
                try:
                    solved[id(scheme)] = self._solve(scheme, start)
                except Exception as error:
                    return f"It takes solves on coarser grids, and one of them failed: {error}"
        return [
            _Solved([solved[id(scheme)] for scheme in schemes], steps)
            for schemes, steps, _ in comparisons
        ]
