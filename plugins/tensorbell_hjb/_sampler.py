"""Evaluating coefficients on a grid, and naming the node where one goes wrong."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np
from attrs import frozen

import tensorbell as tb
from tensorbell.toolkit import Mask, largest
from tensorbell_hjb._boundary import Side
from tensorbell_hjb._function import Function, Scope
from tensorbell_hjb._grid import Grid
from tensorbell_hjb._parsed import Parsed


@frozen(eq=False)
class Sampler:
    """The names that coefficients read, as arrays over choices, variables and regimes.

    Nothing is asked of a coefficient at the `exempt` nodes, whose value is given.
    """

    grid: Grid
    scope: Scope
    exempt: Mask

    @classmethod
    def of(cls, model: Parsed, grid: Grid) -> Sampler:
        scope: dict[str, tb.Vector | float] = {
            name: value if isinstance(value, float) else grid.along(len(grid.axes), np.array(value))
            for name, value in model.parameters.items()
        }
        for axis, (name, nodes) in enumerate(grid.axes.items()):
            scope[name] = grid.along(axis, nodes)
        exempt = np.zeros((1, *grid.shape), np.bool_)
        for side in model.sides:
            if side.kind == "value":
                exempt[side.face] = True
        return cls(grid, scope, exempt)

    def given(self, values: Mapping[str, tb.Vector | float]) -> Sampler:
        return Sampler(self.grid, {**self.scope, **values}, self.exempt)

    def on(self, side: Side) -> Sampler:
        """The same on one side's nodes alone."""
        name = list(self.grid.axes)[side.axis]
        exempt = self.exempt[side.face] & (side.kind != "value")
        end = {name: np.asarray(self.scope[name])[side.face]}
        return Sampler(self.grid, {**self.scope, **end}, exempt)

    def __call__(self, function: Function) -> tb.Vector:
        """The function's values, all finite."""
        values = function(self.scope)
        if function.number is not None or math.isfinite(largest(values)):
            return values
        remedy = "It must be a finite number."
        return self.require(values, np.isfinite(values), function.key, remedy)

    def require(
        self, values: tb.Vector, holds: Mask, key: str, remedy: str, fill: float = 0
    ) -> tb.Vector:
        """`values`, if a condition on them `holds`; at exempt nodes where it fails, `fill`."""
        if np.count_nonzero(holds) == holds.size:
            return values
        if (place := self.find(~holds)) is not None:
            value = self.pick(values, place)
            raise tb.InputError(f"{key} is {value:.6g} at {self.name(place)}. {remedy}")
        return np.where(holds, values, fill)

    def find(self, wrong: Mask) -> tuple[int, ...] | None:
        """The first place that is wrong and not exempt."""
        wrong = wrong & ~self.exempt
        if not wrong.any():
            return None
        return tuple(map(int, np.unravel_index(wrong.argmax(), wrong.shape)))

    def pick(self, values: tb.Vector | float, place: tuple[int, ...]) -> float:
        array = np.array(values, ndmin=len(place), copy=None)
        return float(array[tuple(min(i, n - 1) for i, n in zip(place, array.shape, strict=True))])

    def name(self, place: tuple[int, ...]) -> str:
        """A place by its variables, controls, time and regime."""
        shown = {
            n: v for n, v in self.scope.items() if n == "t" or (np.ndim(v) and np.shape(v)[-1] == 1)
        }
        parts = [f"{name} = {self.pick(values, place):.6g}" for name, values in shown.items()]
        return ", ".join(parts + [f"regime {place[-1]}"] * (self.grid.regimes > 1))
