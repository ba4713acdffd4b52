"""States anywhere in space, not only on nodes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from attrs import frozen

import tensorbell as tb
from tensorbell.toolkit import Indices
from tensorbell_hjb._grid.grid import Grid
from tensorbell_hjb._model.function import REGIME, Function, Scope
from tensorbell_hjb._model.parsing import ParsedModel


@frozen(eq=False)
class Points:
    """A list of states: `position` has a row for each variable, and a column for each state."""

    position: tb.Vector
    regime: Indices

    @classmethod
    def nodes(cls, grid: Grid) -> Points:
        """The nodes of a grid, in the order of its flat arrays."""
        axes = map(grid.coordinates, range(len(grid.axes)))
        *coordinates, regime = np.meshgrid(*axes, range(grid.regimes), indexing="ij")
        return cls(np.reshape(coordinates, (len(grid.axes), -1)), regime.ravel().astype(np.intp))

    @classmethod
    def joined(cls, parts: Sequence[Points]) -> Points:
        """One list after another."""
        position = np.concatenate([part.position for part in parts], axis=1)
        return cls(position, np.concatenate([part.regime for part in parts]))

    def __len__(self) -> int:
        return len(self.regime)

    def take(self, which: Indices) -> Points:
        """Some of the states, by number."""
        return Points(self.position.take(which, axis=1), self.regime[which])

    def placed(self, axis: int, coordinates: tb.Vector) -> Points:
        """The same states, with other coordinates along one variable."""
        position = self.position.copy()
        position[axis] = coordinates
        return Points(position, self.regime)

    def scope(self, model: ParsedModel, time: tb.Vector | float) -> dict[str, tb.Vector | float]:
        """The names that coefficients read, apart from the controls."""
        scope: dict[str, tb.Vector | float] = {"t": time, REGIME: self.regime.astype(np.float64)}
        for name, value in model.parameters.items():
            scope[name] = value if isinstance(value, float) else np.take(value, self.regime)
        scope.update(zip(model.domain, self.position, strict=True))
        return scope

    def moved(self, model: ParsedModel, to: Mapping[str, Function], scope: Scope) -> Points:
        """Where a table `to` takes the states, which may be beyond a side.

        Raises InputError if it leads to a regime that does not exist.
        """
        position = self.position.copy()
        for axis, name in enumerate(model.domain):
            if name in to:
                position[axis] = to[name](scope)
        if REGIME not in to:
            return Points(position, self.regime)
        regime = np.broadcast_to(to[REGIME](scope), len(self))
        exists = np.isin(regime, np.arange(len(model.rates)))
        if not exists.all():
            first = int(exists.argmin())
            raise tb.InputError(
                f"{to[REGIME].key} is {regime[first]:g} in regime {self.regime[first]}. "
                f"It must be an integer from 0 to {len(model.rates) - 1}."
            )
        return Points(position, regime.astype(np.intp))
