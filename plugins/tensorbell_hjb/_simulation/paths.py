"""Paths of the controlled process, and the decisions that a solution takes along them."""

from __future__ import annotations

import numpy as np
from attrs import define

import tensorbell as tb
from tensorbell.toolkit import Indices, Mask
from tensorbell_hjb._model.base import parsed_model
from tensorbell_hjb._model.parsing import ParsedModel
from tensorbell_hjb._results.solution import DiffusionSolution


@define
class Paths:
    """The paths that are still running. `weight` is what a gain now is worth at the start."""

    number: Indices
    position: tb.Vector  # a row for each variable
    regime: Indices
    time: tb.Vector
    weight: tb.Vector

    @classmethod
    def start(cls, count: int, position: list[float], regime: int) -> Paths:
        """`count` paths at one point, at t = 0."""
        return cls(
            number=np.arange(count),
            position=np.tile(np.c_[position], count),
            regime=np.full(count, regime),
            time=np.zeros(count),
            weight=np.ones(count),
        )

    def __len__(self) -> int:
        return len(self.number)

    def keep(self, which: Mask) -> Paths:
        """Some of the paths."""
        if which.all():
            return self
        return Paths(
            number=self.number[which],
            position=self.position[:, which],
            regime=self.regime[which],
            time=self.time[which],
            weight=self.weight[which],
        )

    def scope(self, model: ParsedModel) -> dict[str, tb.Vector | float]:
        """The names that coefficients read, apart from the controls."""
        scope: dict[str, tb.Vector | float] = {"t": self.time, "regime": self.regime.astype(float)}
        for name, value in model.parameters.items():
            if isinstance(value, float):
                scope[name] = value
            else:  # one for each regime
                scope[name] = np.take(value, self.regime)
        scope.update(zip(model.domain, self.position, strict=True))
        return scope


class Feedback:
    """The solution as a feedback control, read at the nearest node that is not a Dirichlet one."""

    def __init__(self, solution: DiffusionSolution) -> None:
        model = parsed_model(solution.model)
        has_decisions = solution.controls or model.power or model.stopping is not None
        if model.horizon and has_decisions and not solution.steps:
            raise tb.InputError("Simulating needs every time step. Solve with keep_steps = true.")
        steps = solution.steps or (solution,)
        self._regimes = len(model.rates)
        self._times = np.array([step.time for step in steps])
        self._tables = {
            name: np.ravel([step.controls[name] for step in steps]) for name in solution.controls
        }
        self._tables["value"] = np.ravel([step.value for step in steps])
        self._tables["stop"] = np.ravel([step.stopped for step in steps])
        self._cell_borders = [(nodes[1:] + nodes[:-1]) / 2 for nodes in solution.grid.values()]
        for side in model.sides:
            if side.kind == "dirichlet":  # the next node's cell takes in that of the side
                outermost = 0 if side.outward < 0 else -1
                self._cell_borders[side.axis][outermost] = side.outward * np.inf

    def read(self, paths: Paths) -> dict[str, tb.Vector]:
        """For each path: every control, the "value", and whether to "stop"."""
        index = np.searchsorted(self._times, paths.time, side="right") - 1
        for borders, x in zip(self._cell_borders, paths.position, strict=True):
            index = index * (len(borders) + 1) + np.searchsorted(borders, x)
        index = index * self._regimes + paths.regime
        return {name: table[index] for name, table in self._tables.items()}
