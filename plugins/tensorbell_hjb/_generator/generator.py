"""The discrete generator: coefficients, then a scheme's weights, then boundary conditions."""

from __future__ import annotations

import itertools
import operator
from collections.abc import Mapping

import numpy as np
from attrs import frozen

import tensorbell as tb
from tensorbell.toolkit import EPSILON, largest, require_memory
from tensorbell_hjb._generator.coefficients import Coefficients, GridCoefficients, Offset, Weights
from tensorbell_hjb._generator.links import Arrivals
from tensorbell_hjb._generator.sides import (
    constrain,
    leaving_choices,
    reflect,
    require_way_back,
    wrap,
)
from tensorbell_hjb._generator.weights import SpatialDiscretization, checked_weights
from tensorbell_hjb._grid.grid import Grid
from tensorbell_hjb._grid.sampler import Sampler
from tensorbell_hjb._model.parsing import ParsedModel
from tensorbell_hjb._model.payoffs import worst
from tensorbell_tensors import Terms

_COEFFICIENTS = ("volatility", "drift", "correlation")
_BYTES_PER_DOUBLE = 8.0
_WORK_ARRAYS = 6  # alive beside the weights while they are computed
_DETERMINANT_ROUNDING = 1e-12

# As shares of the largest drift along a variable.
_LEAST_RESIDUE = EPSILON / 64
_MOST_RESIDUE = 16 * EPSILON
_LEAST_TRUE_DRIFT = 1e-9


@frozen(eq=False)
class Generator:
    """The term of the equation that has the derivatives in space."""

    model: ParsedModel
    scheme: SpatialDiscretization

    def names(self) -> frozenset[str]:
        """The variables, controls, parameters and time that it reads."""
        names: frozenset[str] = frozenset()
        for key, function in self.model.functions.items():
            if key.startswith(_COEFFICIENTS):
                names |= function.names
        for side in self.model.sides:
            if side.kind == "neumann":
                names |= side.function.names
        return names

    def evaluate(self, sample: Sampler) -> Terms:
        """The weights by flat offset or as `Moves`, and under "rhs" what the sides add."""
        coefficients = self._coefficients(sample)
        has_only_dirichlet_sides = {side.kind for side in self.model.sides} == {"dirichlet"}
        _require_memory(coefficients, sample.grid, has_only_dirichlet_sides)
        weights, links = checked_weights(self.scheme, coefficients)
        terms = self._terms(weights, coefficients, sample)
        for some in links:
            arrivals = Arrivals.of(some, some.places % sample.grid.size, self.model.sides, sample)
            linked = arrivals.terms(some.places, coefficients.shape[0], sample.grid)
            for part, array in linked.items():
                terms[part] = terms[part] + array if part in terms else array
        return terms

    def unit_step(self, offset: Offset, sample: Sampler) -> Terms:
        """What `evaluate` would make of a weight of 1 on one neighbour, if that were allowed."""
        names = list(sample.grid.axes)
        zeros = [np.zeros(())] * len(names)
        at_rest = GridCoefficients(names, (1, *sample.grid.shape), zeros, zeros, {}, [], sample)
        return self._terms({offset: np.ones(())}, at_rest, sample)

    def _terms(self, weights: Weights, coefficients: Coefficients, sample: Sampler) -> Terms:
        terms: Terms = {}
        if any(side.kind != "dirichlet" for side in self.model.sides):
            source = self._impose_sides(weights, coefficients, sample)
            if np.count_nonzero(source):
                terms["rhs"] = source
        for offset, weight in weights.items():
            flat_offset = int(sum(map(operator.mul, offset, sample.grid.strides)))
            if flat_offset in terms:  # a step across a seam may equal another in a flat array
                weight = terms[flat_offset] + weight
            terms[flat_offset] = weight
        return terms

    def _coefficients(self, sample: Sampler) -> Coefficients:
        functions = self.model.functions
        grid = sample.grid
        names = list(grid.axes)
        volatility = [read_only(sample(functions[f"volatility.{name}"])) for name in names]
        drift = []
        for name, noise in zip(names, volatility, strict=True):
            values = sample(functions[f"drift.{name}"])
            # Where there is no noise, the drift alone decides whether the state moves.
            if np.count_nonzero(noise) < noise.size:
                values = _without_rounding(values)
            drift.append(read_only(values))
        correlation = {}
        for i, j in itertools.combinations(range(len(names)), 2):
            function = functions[f"correlation.{names[i]},{names[j]}"]
            values = sample(function)
            is_valid = np.abs(values) <= 1
            values = sample.require(values, is_valid, function.key, "It must lie between -1 and 1.")
            correlation[i, j] = read_only(values)
        require_semidefinite(correlation, sample)
        arrays = [*volatility, *drift, *correlation.values()]
        choices = max([len(array) if array.ndim else 1 for array in arrays])
        spacings = list(map(grid.spacings, range(len(names))))
        shape = (choices, *grid.shape)
        return GridCoefficients(
            names,
            shape,
            volatility,
            drift,
            correlation,
            spacings,
            sample,
            self.model.sides,
            grid.notes,
        )

    def _impose_sides(
        self, weights: Weights, coefficients: Coefficients, sample: Sampler
    ) -> tb.Vector:
        """Change the weights on the sides that are not Dirichlet; return the source they add."""
        for offset, weight in weights.items():
            weights[offset] = np.empty(coefficients.shape)
            weights[offset][...] = weight
        source = np.zeros(coefficients.shape)
        forbidden = worst(self.model.sense)
        for side in self.model.sides:
            if side.kind == "neumann":
                reflect(weights, source, side, sample)
            elif side.kind == "state constraint":
                np.copyto(source[side.face], forbidden, where=leaving_choices(side, coefficients))
                if not self.model.any_time:  # an impulse or a push may be the way back
                    require_way_back(source, side, coefficients, sample)
                constrain(weights, source, side, sample)
        for side in self.model.sides:  # last, since the others take every step to be of one node
            if side.kind == "periodic":
                wrap(weights, side, sample.grid)
        return source


def require_semidefinite(correlation: Mapping[tuple[int, int], tb.Vector], sample: Sampler) -> None:
    """Refuse correlations, each between -1 and 1, that no three variables can have together."""
    if len(correlation) < 3:
        return
    xy, xz, yz = correlation.values()
    determinant = 1 + 2 * xy * xz * yz - xy**2 - xz**2 - yz**2
    place = sample.find(np.array(determinant < -_DETERMINANT_ROUNDING, ndmin=5))
    if place is None:
        return
    names = list(sample.grid.axes)
    given = [sample.pick(values, place) for values in correlation.values()]
    pairs = [f"{names[i]},{names[j]}" for i, j in correlation]
    middle = given[0] * given[1]
    radius = ((1 - given[0] ** 2) * (1 - given[1] ** 2)) ** 0.5
    raise tb.InputError(
        f"model.correlation is not positive semidefinite at {sample.describe(place)}. With "
        f"{given[0]:.6g} for {pairs[0]} and {given[1]:.6g} for {pairs[1]}, that of {pairs[2]} must "
        f"lie between {middle - radius:.6g} and {middle + radius:.6g}, but it is {given[2]:.6g}."
    )


def _without_rounding(drift: tb.Vector) -> tb.Vector:
    """The drift, with 0 for what rounding leaves of a formula that means 0, such as cos(π/2).

    Such entries are about ε times the largest, and far below all others. A drift that is smaller
    still, or that fades gradually, is meant as it stands.
    """
    speed = np.abs(drift)
    fastest = largest(speed)
    residue = speed.max(where=speed < _LEAST_TRUE_DRIFT * fastest, initial=0.0)
    if not _LEAST_RESIDUE * fastest < residue <= _MOST_RESIDUE * fastest:
        return drift
    return np.where(speed <= residue, 0.0, drift)


def read_only(values: tb.Vector) -> tb.Vector:
    """A view for a scheme to read: the array itself may be the grid's nodes, or a constant."""
    view = np.asarray(values).view()
    view.setflags(write=False)
    return view


def _require_memory(coefficients: Coefficients, grid: Grid, has_only_dirichlet_sides: bool) -> None:
    """Weights that are the same at all nodes take no room; others, an entry a choice and node."""
    choices = coefficients.shape[0]
    entries = max([array.size for array in (*coefficients.volatility, *coefficients.drift)])
    if has_only_dirichlet_sides and all(grid.is_even) and entries <= choices:
        return
    neighbours = 2 * len(grid.axes) ** 2
    need = _BYTES_PER_DOUBLE * choices * grid.size * (neighbours + _WORK_ARRAYS)
    require_memory(need, "The stencil of every choice", "Use fewer intervals or controls.")
