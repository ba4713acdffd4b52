"""A coefficient that is given by its values on a grid. It can be pickled."""

from __future__ import annotations

import itertools
from collections.abc import Mapping

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import Indices
from tensorbell_hjb._grid.cells import cell_of
from tensorbell_hjb._model.composed import NamedFunction
from tensorbell_hjb._model.function import REGIME

_SAME_TIME = 1e-12  # relative: a time that is earlier by rounding counts as the table's own


class Table(NamedFunction):
    """Values on a grid, read linearly between its nodes, or else at the nearest.

    `values` has an axis for `times`, one for each variable, and one for regimes. Each time's
    values hold until the next.
    """

    def __init__(
        self, values: tb.Vector, axes: Mapping[str, tb.Vector], times: tb.Vector, *, linear: bool
    ) -> None:
        self._values = values
        self._axes = dict(axes)
        self._times = times
        self._is_linear = linear
        names = list(axes)
        if len(times) > 1:
            names.append("t")
        if values.shape[-1] > 1:
            names.append(REGIME)
        super().__init__(names)

    def __call__(self, /, **arguments: tb.Vector) -> tb.Vector:
        scope = self.scope(arguments)
        step = np.searchsorted(self._times, scope.get("t", 0.0) * (1 + _SAME_TIME), "right") - 1
        regime = np.asarray(scope.get(REGIME, 0), np.intp)
        neighbours = [self._neighbours(nodes, scope[name]) for name, nodes in self._axes.items()]
        total = np.zeros(())
        for corner in itertools.product(*neighbours):
            term = self._values[(step, *(index for index, _ in corner), regime)]
            for _, weight in corner:
                term = term * weight
            total = total + term
        return total

    def _neighbours(
        self, nodes: tb.Vector, x: tb.Vector | float
    ) -> list[tuple[Indices, tb.Vector]]:
        """The node below and the node above, each with its weight."""
        below, share = cell_of(nodes, x)
        share = np.clip(share, 0, 1)
        if not self._is_linear:
            share = np.round(share)
        return [(below, 1 - share), (below + 1, share)]
