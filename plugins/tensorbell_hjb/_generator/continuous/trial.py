"""Evaluating coefficients at some of a grid's nodes, for actions that are only being tried."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from attrs import frozen

import tensorbell as tb
from tensorbell.toolkit import Indices, Mask
from tensorbell_hjb._grid.sampler import Place, Sampler
from tensorbell_hjb._model.function import Function

_NONE_EXEMPT = np.zeros((), np.bool_)


@frozen(eq=False)
class Trial(Sampler):
    """A `Sampler` on a list of `nodes`, which may repeat.

    Arrays have as many axes as on the grid: the first for trials, the second for the nodes, and
    the others of length 1. A value that is not finite is no error, but forbids the action.
    """

    nodes: Indices

    @classmethod
    def at(cls, sample: Sampler, nodes: Indices, names: frozenset[str]) -> Trial:
        """These `names` of a sampler on the whole grid, and its variables and time."""
        scope = {
            name: gather(sample, values, nodes)
            for name, values in sample.scope.items()
            if name in names or name in sample.grid.axes or name == "t"
        }
        return cls(sample.grid, scope, _NONE_EXEMPT, nodes)

    def given(self, values: Mapping[str, tb.Vector | float]) -> Trial:
        return Trial(self.grid, {**self.scope, **values}, self.exempt, self.nodes)

    def subset(self, entries: Indices) -> Trial:
        """The same at some places of the list."""
        scope = {name: select(values, entries) for name, values in self.scope.items()}
        return Trial(self.grid, scope, self.exempt, self.nodes[entries])

    def shaped(self, rows: tb.Vector) -> tb.Vector:
        """An array of (trials, nodes), or of nodes, with the axes of a coefficient."""
        return rows.reshape((-1, rows.shape[-1], 1, 1, 1)[: len(self.grid.shape) + 1])

    def indices(self, axis: int) -> Indices:
        along = np.unravel_index(self.nodes, self.grid.shape)[axis]
        return along.reshape(1, -1, *(1,) * len(self.grid.axes))

    def __call__(self, function: Function) -> tb.Vector:
        if function.formula is None:
            return function(self.scope)
        return function.formula.evaluate(self.scope)  # a block of trials always fits in memory

    def payoff(self, function: Function, sense: tb.Sense) -> tb.Vector:
        return self(function)

    def require(
        self, values: tb.Vector, holds: Mask, key: str, remedy: str, fill: float = 0
    ) -> tb.Vector:
        return Sampler.require(self, values, holds | ~np.isfinite(values), key, remedy, fill)

    def describe(self, place: Place) -> str:
        parts = [self.grid.describe(int(self.nodes[place[1]]))]
        for name, values in self.scope.items():
            if name == "t" or (np.ndim(values) and name not in self.grid.axes):
                parts.append(f"{name} = {self.pick(values, place):.6g}")
        return ", ".join(parts)


def span_of(nodes: Indices) -> slice | Indices:
    """Rising `nodes` as a slice, if they have no gaps."""
    if len(nodes) and nodes[-1] - nodes[0] == len(nodes) - 1:
        return slice(nodes[0], nodes[-1] + 1)
    return nodes


def gather(sample: Sampler, values: tb.Vector | float, nodes: Indices) -> tb.Vector | float:
    """An array on the whole grid at a list of nodes, as a `Trial` holds it. A number stays."""
    if np.ndim(values) == 0:
        return values
    flat = np.broadcast_to(values, (1, *sample.grid.shape)).ravel()
    return flat[nodes].reshape(1, -1, *(1,) * len(sample.grid.axes))


def select(values: tb.Vector | float, entries: Indices) -> tb.Vector | float:
    """What `gather` gave, at some places of its list."""
    if isinstance(values, np.ndarray) and values.ndim:
        return values.take(entries, axis=1)
    return values
