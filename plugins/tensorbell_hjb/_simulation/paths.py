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
    """The paths that are still running. `weight` is what a gain is worth now, at the start."""

    number: Indices
    position: tb.Vector  # a row for each variable
    regime: Indices
    time: tb.Vector
    weight: tb.Vector

    @classmethod
    def start(cls, count: int, position: list[float], regime: int) -> Paths:
        positions, regimes = np.tile(np.c_[position], count), np.full(count, regime)
        return cls(np.arange(count), positions, regimes, np.zeros(count), np.ones(count))

    def keep(self, which: Mask) -> Paths:
        if which.all():
            return self
        places = self.number[which], self.position[:, which], self.regime[which]
        return Paths(*places, self.time[which], self.weight[which])

    def scope(self, model: ParsedModel) -> dict[str, tb.Vector | float]:
        """The names that coefficients read, apart from the controls."""
        scope = {
            name: value if isinstance(value, float) else np.take(value, self.regime)
            for name, value in model.parameters.items()
        }
        return {"t": self.time, **scope, **dict(zip(model.domain, self.position, strict=True))}


class Feedback:
    """The solution's decisions, read off at the nearest node whose value is not given."""

    def __init__(self, solution: DiffusionSolution) -> None:
        model = self.model = parsed_model(solution.model)
        has_decisions = solution.controls or model.power or model.stopping is not None
        if model.horizon and has_decisions and not solution.steps:
            raise tb.InputError("Simulating needs every time step. Solve with keep_steps = true.")
        frames = solution.steps or (solution,)
        self.times = np.array([frame.time for frame in frames])
        self.tables = {
            name: np.ravel([f.controls[name] for f in frames]) for name in solution.controls
        }
        self.tables["value"] = np.ravel([frame.value for frame in frames])
        self.tables["stop"] = np.ravel([frame.stopped for frame in frames])
        self.borders = [(nodes[1:] + nodes[:-1]) / 2 for nodes in solution.grid.values()]
        for side in model.sides:
            if side.kind == "dirichlet":
                self.borders[side.axis][min(-side.outward, 0)] = side.outward * np.inf

    def read(self, paths: Paths) -> dict[str, tb.Vector]:
        index = np.searchsorted(self.times, paths.time, side="right") - 1
        for borders, x in zip(self.borders, paths.position, strict=True):
            index = index * (len(borders) + 1) + np.searchsorted(borders, x)
        index = index * len(self.model.rates) + paths.regime
        return {name: table[index] for name, table in self.tables.items()}
