"""The arrays of a solution at one time, as the readings and figures of this folder see them."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from attrs import field, frozen

import tensorbell as tb
from tensorbell.toolkit import Columns, Mask
from tensorbell_hjb._model.base import BaseDiffusion
from tensorbell_hjb._results.interventions import Interventions


@frozen(eq=False, repr=False)
class GridFields(tb.Solution):
    """The attributes of `DiffusionSolution`, which describes them, but for its `steps`."""

    model: BaseDiffusion
    grid: Mapping[str, tb.Vector]
    controls: Mapping[str, tb.Vector]
    stopped: Mask
    time: float = 0.0
    bias: tb.Vector | None = field(default=None, kw_only=True)
    is_extrapolated: bool = field(default=False, kw_only=True)
    interventions: Interventions | None = field(default=None, kw_only=True)
    interventions_on_dates: Mapping[float, tuple[Interventions, ...]] = field(
        factory=dict, kw_only=True
    )

    @property
    def continues(self) -> Mask:
        """The continuation region: where one neither stops nor intervenes."""
        if self.interventions is None:
            return ~self.stopped
        return ~self.stopped & ~self.interventions.taken


def node_columns(grid: Mapping[str, tb.Vector], shape: tuple[int, ...]) -> Columns:
    """Each variable at every node, and the regime if the `shape` of the value has that axis."""
    axes: Columns = dict(grid)
    if len(shape) > len(axes):
        axes["regime"] = np.arange(shape[-1])
    mesh = np.meshgrid(*axes.values(), indexing="ij")
    return dict(zip(axes, mesh, strict=True))
