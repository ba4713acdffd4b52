"""The term `rate × E[U(to) - U]` of a jump."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import Mask
from tensorbell_hjb._generator.jump_matrix import GridJump, JumpMatrix
from tensorbell_hjb._grid.grid import Grid
from tensorbell_hjb._grid.sampler import Sampler
from tensorbell_hjb._model.function import Scope
from tensorbell_hjb._model.jumps import ParsedJump
from tensorbell_hjb._model.parsing import ParsedModel
from tensorbell_tensors import Moves, Terms


class Inflow(NamedTuple):
    """`rate × E[U(to)]` as an affine function of U, for a jump that reads no control."""

    rate: tb.Vector
    moves: Moves
    staying: tb.Vector
    constant: tb.Vector

    def __call__(self, value: tb.Vector) -> tb.Vector:
        mean = self.moves.weights @ value + self.staying * value + self.constant
        return np.asarray(self.rate * mean)


class JumpTerm:
    """One jump's share of the rows, on any grid. Calling it gives that.

    The share is also the `outflow` less the `inflow`, of which only the second is not local.

    Attributes
    ----------
    rate_names, landing_names
        What the rate depends on, and the law of the landing point.
    """

    def __init__(self, model: ParsedModel, jump: ParsedJump) -> None:
        self._model = model
        self._jump = jump
        self.rate_names = jump.rate.names
        self.landing_names = jump.landing_names
        self._changing_names = self.landing_names & {"t", *model.controls}
        self._on_grids: dict[Grid, GridJump] = {}
        self._matrices: dict[Grid, tuple[Scope, JumpMatrix]] = {}

    def names(self) -> frozenset[str]:
        """The variables, controls, parameters and time that it reads."""
        of_sides = [side.function.names for side in self._model.sides]
        return self.rate_names.union(self.landing_names, *of_sides)

    def __call__(self, sample: Sampler) -> Terms:
        grid = sample.grid
        rate = grid.flatten(self.rate(sample))
        terms = self.matrix(sample, rate > 0).terms(rate, time_of(sample))
        return {
            part: np.broadcast_to(array, (len(array), grid.size)).reshape(-1, *grid.shape)
            for part, array in terms.items()
            if not isinstance(part, Moves) or part.weights.nnz
        }

    def outflow(self, sample: Sampler) -> Terms:
        """The rate, as one of killing."""
        return {"slack": self.rate(sample)}

    def inflow(self, sample: Sampler) -> Inflow:
        """What the jump brings back, as a source."""
        rate = sample.grid.flatten(self.rate(sample))
        matrix = self.matrix(sample, rate > 0)
        constant = np.where(rate > 0, matrix.constant(time_of(sample)), 0.0)
        return Inflow(rate[0], matrix.moves, matrix.staying[0], constant[0])

    def rate(self, sample: Sampler) -> tb.Vector:
        """The rate, checked."""
        function = self._jump.rate
        rate = sample(function)
        return sample.require(rate, rate >= 0, function.key, "A rate must be nonnegative.")

    def on(self, grid: Grid) -> GridJump:
        """The jump on a grid."""
        if grid not in self._on_grids:
            self._on_grids[grid] = GridJump(self._model, self._jump, grid)
        return self._on_grids[grid]

    def matrix(self, sample: Sampler, has_rate: Mask) -> JumpMatrix:
        """Where it lands, which is kept while only the rate changes.

        Nothing is asked of `to` where no jump starts: at Dirichlet nodes, and at the choices and
        nodes that are left out of `has_rate`.
        """
        grid = sample.grid
        scope = {name: grid.flatten(np.asarray(sample.scope[name])) for name in self.landing_names}
        choices = max(map(len, scope.values()), default=1)
        wanted = has_rate & ~sample.exempt.reshape(1, -1)
        if choices == 1:
            wanted = np.asarray(wanted.any(axis=0, keepdims=True))
        wanted = np.broadcast_to(wanted, (choices, grid.size))
        if grid in self._matrices:
            earlier, matrix = self._matrices[grid]
            if all(np.array_equal(scope[name], earlier[name]) for name in self._changing_names):
                if not (wanted & ~matrix.is_covered).any():
                    return matrix
                wanted = wanted | matrix.is_covered
        matrix = self.on(grid).matrix(selected(scope, wanted), wanted, time_of(sample))
        self._matrices[grid] = (scope, matrix)
        return matrix


def selected(scope: Scope, where: Mask) -> dict[str, tb.Vector | float]:
    """The entries `where` of arrays that broadcast to its shape. A constant becomes a number."""
    found: dict[str, tb.Vector | float] = {}
    for name, values in scope.items():
        if np.size(values) == 1:
            found[name] = np.asarray(values).item()
        else:
            found[name] = np.broadcast_to(values, where.shape)[where]
    return found


def time_of(sample: Sampler) -> float:
    """The time at which the sides' conditions are read. Without a horizon none reads it."""
    return float(np.max(sample.scope.get("t", 0.0)))
