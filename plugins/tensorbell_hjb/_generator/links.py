"""Links to far neighbours, with the sides imposed, as parts of the rows."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from attrs import frozen
from scipy import sparse

import tensorbell as tb
from tensorbell.toolkit import Indices
from tensorbell_hjb._generator.coefficients import Links
from tensorbell_hjb._grid.grid import Grid
from tensorbell_hjb._grid.sampler import Sampler
from tensorbell_hjb._model.boundary import Side
from tensorbell_tensors import Moves, Terms

# Links with no more distinct offsets than this are stored as bands, for which passes are compiled.
_MOST_BANDS = 8


@frozen(eq=False)
class Arrivals:
    """Links from `nodes`, and where they lead: the value there is `U[targets] + constants`."""

    links: Links
    nodes: Indices
    targets: Indices
    constants: tb.Vector

    @classmethod
    def of(cls, links: Links, nodes: Indices, sides: Sequence[Side], sample: Sampler) -> Arrivals:
        """Follow the links round periodic sides, and back from Neumann ones.

        A ghost node beyond a Neumann side is its mirror image plus the slope times their distance.
        """
        grid = sample.grid
        indices = np.array(np.unravel_index(nodes, grid.shape))
        indices[:-1] += links.offsets
        for axis in grid.periodic:
            indices[axis] %= grid.intervals[axis]
        constants = np.zeros(len(nodes))
        for side in sides:
            if side.kind != "neumann":
                continue
            end = 0 if side.outward < 0 else grid.intervals[side.axis]
            (ghosts,) = np.nonzero(side.outward * (indices[side.axis] - end) > 0)
            if len(ghosts):
                mirrored = 2 * end - indices[side.axis, ghosts]
                coordinates = list(grid.axes.values())[side.axis]
                distances = 2 * (coordinates[end] - coordinates[mirrored])
                constants[ghosts] += distances * _slopes(side, indices[:, ghosts], sample)
                indices[side.axis, ghosts] = mirrored
        targets = np.asarray(np.ravel_multi_index(tuple(indices), grid.shape))
        return cls(links, nodes, targets, constants)

    def flows(self, value: tb.Vector) -> tb.Vector:
        """What each link adds to the generator of `value`."""
        return self.links.weights * (value[self.targets] - value[self.nodes] + self.constants)

    def terms(self, rows: Indices, choices: int, grid: Grid) -> Terms:
        """What the links add to their `rows`, which number the nodes of one choice after another.

        Each array has an axis for choices, and the grid's axes.
        """
        weights = self.links.weights
        shape = (choices, *grid.shape)
        terms: Terms = {}
        if self.constants.any():
            terms["rhs"] = summed(weights * self.constants, rows, shape)
        steps = self.targets - self.nodes
        offsets = np.unique(steps[steps != 0])
        if len(offsets) <= _MOST_BANDS:
            for offset in offsets:
                has_it = steps == offset
                terms[int(offset)] = summed(weights[has_it], rows[has_it], shape)
            return terms
        matrix = sparse.csr_array((weights, (rows, self.targets)), (choices * grid.size, grid.size))
        terms[Moves.of(matrix)] = np.ones(())
        return terms


def summed(values: tb.Vector, places: Indices, shape: tuple[int, ...]) -> tb.Vector:
    """An array of this shape, with the sum of the values at each flat place."""
    return np.bincount(places, values, math.prod(shape)).astype(np.float64).reshape(shape)


def _slopes(side: Side, indices: Indices, sample: Sampler) -> tb.Vector:
    """A Neumann side's slope across from some ghost nodes, extrapolated beyond its own ends."""
    shape = list(sample.grid.shape)
    shape[side.axis] = 1
    slope = np.broadcast_to(sample.on(side)(side.function), (1, *shape))[0]
    across = indices.copy()
    across[side.axis] = 0
    margins = np.maximum(-across.min(axis=1), across.max(axis=1) + 1 - shape).clip(min=0)
    slope = np.pad(slope, np.column_stack([margins, margins]), "reflect", reflect_type="odd")
    slopes: tb.Vector = slope[tuple(across + margins[:, None])]
    return slopes
