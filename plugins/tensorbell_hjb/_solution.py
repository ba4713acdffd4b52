"""A diffusion's solution, in the model's terms."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from attrs import frozen

import tensorbell as tb
from tensorbell.toolkit import Columns, Mask, Point
from tensorbell_hjb._figure import draw
from tensorbell_hjb._model import Diffusion

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from tensorbell_hjb._assembly import Assembly


@frozen(eq=False, repr=False)
class DiffusionSolution(tb.Solution):
    """Arrays have an axis for each variable of `grid`, then one for regimes if there are any.

    `controls` has the best value of each control, and of "effort". With `keep_steps`, `steps`
    has a solution for each `time` before the horizon, from 0 on.
    """

    model: Diffusion
    grid: Mapping[str, tb.Vector]
    controls: Mapping[str, tb.Vector]
    stopped: Mask
    time: float = 0.0
    steps: tuple[DiffusionSolution, ...] = ()

    @classmethod
    def _of(
        cls,
        model: Diffusion,
        assembly: Assembly,
        found: tb.Solution,
        time: float,
        steps: tuple[DiffusionSolution, ...] = (),
    ) -> DiffusionSolution:
        grid, bracket = assembly.grid, found.bracket
        shape = grid.shape if model.regimes else grid.shape[:-1]
        if bracket is not None and not isinstance(bracket.below, float):
            below, above = np.reshape(bracket.below, shape), np.reshape(bracket.above, shape)
            bracket = tb.Bracket(below, above, bracket.sharp)
        controls = assembly.controls(found.policy, found.value, time)
        return cls(
            found.value.reshape(shape),
            found.policy.reshape(*shape, found.policy.shape[1]),
            bracket,
            model,
            grid.axes,
            {name: values.reshape(shape) for name, values in controls.items()},
            assembly.stopped(found.policy).reshape(shape),
            time,
            steps,
        )

    def at(self, point: Point) -> float:
        """The value at a point as `Diffusion.locate` takes it, interpolated linearly."""
        coordinates, regime = self.model.locate(point)
        value = self.value[..., regime] if self.model.regimes else self.value
        for nodes, x in zip(self.grid.values(), coordinates, strict=True):
            below = min(max(int(np.searchsorted(nodes, x, side="right")) - 1, 0), len(nodes) - 2)
            share = (x - nodes[below]) / (nodes[below + 1] - nodes[below])
            value = (1 - share) * value[below] + share * value[below + 1]
        return float(value)

    def middle(self) -> Point:
        parts = [
            f"{name}={(lower + upper) / 2:.15g}"
            for name, (lower, upper) in self.model.domain.items()
        ]
        return ",".join(parts + ["regime=0"] * bool(self.model.regimes))

    def columns(self) -> Columns:
        axes: Columns = dict(self.grid)
        if self.model.regimes:
            axes["regime"] = np.arange(self.value.shape[-1])
        table: Columns = dict(zip(axes, np.meshgrid(*axes.values(), indexing="ij"), strict=True))
        return table | self._fields()

    def arrays(self) -> Columns:
        arrays = self.columns()
        if self.steps:
            arrays["steps.time"] = np.array([step.time for step in self.steps])
            tables = [step._fields() for step in self.steps]
            arrays |= {f"steps.{name}": np.array([t[name] for t in tables]) for name in tables[0]}
        return arrays

    def _fields(self) -> Columns:
        fields: Columns = {"value": self.value, **self.controls}
        if self.model.stopping is not None:
            fields["stopped"] = self.stopped.astype(np.int8)
        return fields

    def draw(self, figure: Figure) -> None:
        draw(self, figure)
