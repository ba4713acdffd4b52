"""Evaluating coefficients on a grid, and naming the node where one goes wrong."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
from attrs import frozen

import tensorbell as tb
from tensorbell.toolkit import Indices, Mask, largest
from tensorbell_hjb._grid.grid import Grid
from tensorbell_hjb._model.boundary import Side
from tensorbell_hjb._model.function import REGIME, Function, Scope
from tensorbell_hjb._model.parsing import ParsedModel
from tensorbell_hjb._model.payoffs import InfiniteValueError, worst

Place: TypeAlias = tuple[int, ...]
"""An index into an array on a grid: the choice, a node along each variable, and the regime."""


@frozen(eq=False)
class Sampler:
    """The names that coefficients read, as arrays over choices, variables and regimes.

    Nothing is asked of a coefficient at the `exempt` nodes, which are the Dirichlet ones.
    """

    grid: Grid
    scope: Scope
    exempt: Mask

    @classmethod
    def of(cls, model: ParsedModel, grid: Grid) -> Sampler:
        """The model's parameters and variables on a grid."""
        scope: dict[str, tb.Vector | float] = {REGIME: 0.0}
        if grid.regimes > 1:
            scope[REGIME] = grid.along(len(grid.axes), np.arange(float(grid.regimes)))
        for name, value in model.parameters.items():
            if isinstance(value, float):
                scope[name] = value
            else:  # one for each regime
                scope[name] = grid.along(len(grid.axes), np.array(value))
        for axis, name in enumerate(grid.axes):
            scope[name] = grid.along(axis, grid.coordinates(axis))
        exempt = np.zeros((1, *grid.shape), np.bool_)
        for side in model.sides:
            if side.kind == "dirichlet":
                exempt[side.face] = True
        return cls(grid, scope, exempt)

    def given(self, values: Mapping[str, tb.Vector | float]) -> Sampler:
        """The same with more names, such as controls or t."""
        return Sampler(self.grid, {**self.scope, **values}, self.exempt)

    def on(self, side: Side) -> Sampler:
        """The same on one side's nodes alone."""
        name = list(self.grid.axes)[side.axis]
        exempt = self.exempt[side.face] & (side.kind != "dirichlet")
        end = {name: np.asarray(self.scope[name])[side.face]}
        return Sampler(self.grid, {**self.scope, **end}, exempt)

    def indices(self, axis: int) -> Indices:
        """The number of each node along one variable, shaped as a coefficient."""
        return self.grid.along(axis, np.arange(float(self.grid.shape[axis]))).astype(np.intp)

    def __call__(self, function: Function) -> tb.Vector:
        """The function's values, all finite."""
        values = function(self.scope)
        if _is_finite(function, values):
            return values
        remedy = "It must be a finite number."
        return self.require(values, np.isfinite(values), function.key, remedy)

    def payoff(self, function: Function, sense: tb.Sense) -> tb.Vector:
        """The values of a reward or a payoff: finite, or infinitely bad where it is forbidden."""
        values = function(self.scope)
        if _is_finite(function, values):
            return values
        forbidden = worst(sense)
        place = self.find(values == -forbidden)
        if place is not None:
            raise InfiniteValueError(
                f"There is no solution: {function.key} is {-forbidden} at {self.describe(place)}, "
                f'which under sense = "{sense}" is infinitely good. Make it finite there; to '
                f"forbid, write {forbidden}."
            )
        remedy = f"It must be a finite number, or {forbidden} for what is forbidden."
        is_valid = np.isfinite(values) | (values == forbidden)
        return self.require(values, is_valid, function.key, remedy)

    def require_nonnegative(self, values: tb.Vector, key: str, remedy: str) -> tb.Vector:
        """As `require`, for payoffs that must be nonnegative unless they are forbidden."""
        return self.require(values, (values >= 0) | np.isinf(values), key, remedy)

    def require(
        self, values: tb.Vector, holds: Mask, key: str, remedy: str, fill: float = 0
    ) -> tb.Vector:
        """`values`, if a condition on them `holds`; at exempt nodes where it fails, `fill`."""
        if np.count_nonzero(holds) == holds.size:
            return values
        place = self.find(~holds)
        if place is not None:
            value = self.pick(values, place)
            raise tb.InputError(f"{key} is {value:.6g} at {self.describe(place)}. {remedy}")
        return np.where(holds, values, fill)

    def find(self, wrong: Mask) -> Place | None:
        """The first place that is wrong and not exempt."""
        wrong = wrong & ~self.exempt
        if not np.count_nonzero(wrong):
            return None
        return tuple(map(int, np.unravel_index(wrong.argmax(), wrong.shape)))

    def pick(self, values: tb.Vector | float, place: Place) -> float:
        """The entry at a place, of values that may be constant along some axes."""
        array = np.array(values, ndmin=len(place), copy=None)
        index = tuple(min(i, length - 1) for i, length in zip(place, array.shape, strict=True))
        return float(array[index])

    def describe(self, place: Place) -> str:
        """A place by its variables, controls, time and regime."""
        parts = []
        for name, values in self.scope.items():
            # A parameter is a number, or varies along the last axis, which is that of regimes.
            is_parameter = np.ndim(values) == 0 or np.shape(values)[-1] != 1
            if name == "t" or not is_parameter:
                parts.append(f"{name} = {self.pick(values, place):.6g}")
        if self.grid.regimes > 1:
            parts.append(f"regime {place[-1]}")
        return ", ".join(parts)


def _is_finite(function: Function, values: tb.Vector) -> bool:
    return math.isfinite(largest(values) if function.number is None else function.number)
