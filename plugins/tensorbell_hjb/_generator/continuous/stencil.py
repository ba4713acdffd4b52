"""The generator as a term of the Hamiltonian: a scheme's weights for trial actions."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import EPSILON, Indices, Mask, largest
from tensorbell_hjb._generator.coefficients import GridCoefficients, Offset
from tensorbell_hjb._generator.continuous.jumps import JumpPart
from tensorbell_hjb._generator.continuous.transport import Transport
from tensorbell_hjb._generator.continuous.trial import Trial, gather, select
from tensorbell_hjb._generator.generator import Generator, read_only, require_semidefinite
from tensorbell_hjb._generator.links import Arrivals, summed
from tensorbell_hjb._generator.weights import checked_weights, is_upwind_without_volatility
from tensorbell_hjb._grid.sampler import Sampler
from tensorbell_hjb._model.function import Function
from tensorbell_tensors import Terms

TrialPart: TypeAlias = Offset | Arrivals | JumpPart | int | str
Parts: TypeAlias = dict[TrialPart, tb.Vector]
"""As `Terms`, in the shape of a `Trial`. A weight may also stand under its offset by variable.

The links of a wide stencil are a key of their own, whose array is 1 and has the trial's full shape.
"""

_HUGE = 1e100  # a larger coefficient counts as infinite, so that no weight overflows
_ROUNDING = 8 * EPSILON  # of a node's largest coefficient: what is left of one that means 0
# The same for a coefficient that no action changes, as shares of its largest value on the grid.
_NEGLIGIBLE = {"drift": 1e-12, "volatility": 1e-6}


class Step(NamedTuple):
    """Where one offset leads from each node, once the sides are imposed.

    Attributes
    ----------
    terms
        What a weight of 1 adds to the rows.
    targets
        The neighbour; the node itself where a state constraint drops the step.
    """

    terms: Terms
    targets: Indices


class TrialStencil:
    """The weights on one grid at one time.

    `references` are actions at all free nodes, of the size at which coefficients are rounded.
    """

    def __init__(self, generator: Generator, sample: Sampler, references: Trial) -> None:
        grid = sample.grid
        functions = generator.model.functions
        self._generator = generator
        self._sample = sample
        self._variables = list(grid.axes)
        self._drift = [functions[f"drift.{name}"] for name in grid.axes]
        self._volatility = [functions[f"volatility.{name}"] for name in grid.axes]
        self._correlation = {
            (i, j): functions[f"correlation.{first},{second}"]
            for (i, first), (j, second) in itertools.combinations(enumerate(grid.axes), 2)
        }
        self._steps: dict[Offset, Step] = {}
        self._spacings = [
            [gather(sample, spacing, np.arange(grid.size)) for spacing in grid.spacings(axis)]
            for axis in range(len(grid.axes))
        ]
        constraints = [side for side in generator.model.sides if side.kind == "state constraint"]
        self._is_on_side = np.zeros(grid.size, np.bool_)
        for side in constraints:
            self._is_on_side.reshape(1, *grid.shape)[side.face] = True
        self._least_drift = [self._residue(item, "drift", references) for item in self._drift]
        # For each variable with a state constraint, three rows: the direction that leaves at each
        # node, and the drift and the volatility that are too small to count there.
        self._limits: dict[int, tb.Vector] = {}
        for side in constraints:
            limits = self._limits.setdefault(side.axis, np.zeros((3, grid.size)))
            limits[0].reshape(1, *grid.shape)[side.face] = side.outward
        for axis, limits in self._limits.items():
            limits[1] = self._least_drift[axis]
            residue = self._residue(self._volatility[axis], "volatility", references)
            limits[2] = np.where(limits[0], residue, np.inf)
        self._references = references
        self._steered = self._axes_of_transport()
        self._unsteered: tuple[Mask | None, Parts, tb.Vector] | None = None

    @property
    def switches(self) -> Sequence[Function]:
        """The coefficients at whose roots the weights have kinks, or the allowed actions end."""
        return [*self._drift, *(self._volatility[axis] for axis in self._limits)]

    def transport(
        self, features: Callable[[TrialPart], tb.Vector], closed: Mask | None
    ) -> Transport | None:
        """The short form of this term at the value that has these `features`, if it has one."""
        if not self._steered:
            return None
        if self._unsteered is None or self._unsteered[0] is not closed:
            self._unsteered = (closed, self._unsteered_parts(closed), self._drift_limits(closed))
        _, parts, limits = self._unsteered
        table = np.zeros((1 + 4 * len(self._steered), self._sample.grid.size))
        for part, values in parts.items():
            table[0] += values * features(part)
        for number, axis in enumerate(self._steered):
            for side, step in enumerate((-1, 1)):
                offset = self._offset(axis, step)
                slope = step * features(offset) / np.ravel(self._spacings[axis][side])
                if closed is not None:
                    slope[closed.take(self.step(offset).targets, mode="clip")] = 0
                table[1 + 4 * number + side] = slope
                table[3 + 4 * number + side] = limits[number, side]
        return Transport([self._drift[axis] for axis in self._steered], table)

    def parts(
        self, trial: Trial, closed: Mask | None, *, is_final: bool = False, held: Sequence[int] = ()
    ) -> Parts:
        """The weights, and a source of NaN where an action leaves, or enters a `closed` node.

        In `is_final` rows a drift that is only rounding counts as 0, or it would make a false edge.
        So does the drift along the axes that are `held`.
        """
        faults: list[tb.Vector] = []
        drift = [
            np.zeros(()) if axis in held else _finite(trial(function), faults)
            for axis, function in enumerate(self._drift)
        ]
        volatility = [_finite(trial(function), faults) for function in self._volatility]
        correlation = {}
        for pair, function in self._correlation.items():
            values = _finite(trial(function), faults)
            is_valid = np.abs(values) <= 1
            remedy = "It must lie between -1 and 1."
            correlation[pair] = trial.require(values, is_valid, function.key, remedy)
        require_semidefinite(correlation, trial)
        arrays = [*drift, *volatility, *correlation.values()]
        trials = max([len(array) for array in arrays if array.ndim], default=1)
        shape = (trials, len(trial.nodes), *(1,) * len(drift))
        for axis in self._limits:
            self._forbid_leaving(axis, drift[axis], volatility[axis], trial, shape, faults)
        if is_final or closed is not None:
            for axis, least in enumerate(self._least_drift):
                is_residue = np.abs(drift[axis]) <= trial.shaped(least[trial.nodes])
                drift[axis] = np.where(is_residue, 0.0, drift[axis])

        spacings = [
            (select(below, trial.nodes), select(above, trial.nodes))
            for below, above in self._spacings
        ]
        sides = self._generator.model.sides
        notes = trial.grid.notes if is_final else {}
        coefficients = GridCoefficients(
            self._variables, shape, volatility, drift, correlation, spacings, trial, sides, notes
        )
        weights, links = checked_weights(self._generator.scheme, coefficients)
        parts: Parts = {}
        for offset, weight in weights.items():
            parts[offset] = weight
            if closed is not None:
                is_beside = closed.take(self.step(offset).targets[trial.nodes], mode="clip")
                into_closed = weight * trial.shaped(is_beside.astype(np.float64))
                faults.append(np.where(into_closed > 0, np.nan, 0.0))
        for some in links:
            nodes = trial.nodes[some.places % len(trial.nodes)]
            arrivals = Arrivals.of(some, nodes, sides, self._sample)
            parts[arrivals] = np.ones(shape)
            if closed is not None:
                entering = summed(some.weights * closed[arrivals.targets], some.places, shape)
                faults.append(np.where(entering > 0, np.nan, 0.0))
        if faults:
            parts["rhs"] = sum(faults[1:], faults[0])
        return parts

    def step(self, offset: Offset) -> Step:
        """Where an offset leads."""
        if offset not in self._steps:
            size = self._sample.grid.size
            imposed = self._generator.unit_step(offset, self._sample)
            terms = {
                part: np.broadcast_to(self._sample.grid.flatten(array)[0], size)
                for part, array in imposed.items()
                if array.any()
            }
            targets = np.arange(size)
            for part, share in terms.items():
                if isinstance(part, int):
                    targets[share != 0] += part
            self._steps[offset] = Step(terms, targets)
        return self._steps[offset]

    def _axes_of_transport(self) -> list[int]:
        """The axes whose drifts the controls steer, if `Transport` holds; otherwise none."""
        controls = self._generator.model.controls
        axes = [n for n, drift in enumerate(self._drift) if not drift.names.isdisjoint(controls)]
        vanishing = [*self._correlation.values(), *(self._volatility[axis] for axis in axes)]
        holds = (
            is_upwind_without_volatility(self._generator.scheme)
            and all(function.number == 0 for function in vanishing)
            and all(function.names.isdisjoint(controls) for function in self._volatility)
        )
        return axes if holds else []

    def _offset(self, axis: int, step: int) -> Offset:
        return tuple(step * (other == axis) for other in range(len(self._variables)))

    def _unsteered_parts(self, closed: Mask | None) -> Parts:
        """The parts along the other axes, at every node."""
        parts: Parts = {}
        for part, values in self.parts(self._references, closed, held=self._steered).items():
            if values.any():
                parts[part] = np.zeros(self._sample.grid.size)
                parts[part][self._references.nodes] = values[0].ravel() if values.ndim else values
        return parts

    def _drift_limits(self, closed: Mask | None) -> tb.Vector:
        """For each steered axis, the least and the greatest allowed drift at every node."""
        limits = np.empty((len(self._steered), 2, self._sample.grid.size))
        for number, axis in enumerate(self._steered):
            for side, step in enumerate((-1, 1)):
                is_barred = np.zeros(self._sample.grid.size, np.bool_)
                if axis in self._limits:
                    is_barred |= self._limits[axis][0] == step
                if closed is not None:
                    targets = self.step(self._offset(axis, step)).targets
                    is_barred |= closed.take(targets, mode="clip")
                limits[number, side] = step * np.where(is_barred, self._least_drift[axis], _HUGE)
        return limits

    def _forbid_leaving(
        self,
        axis: int,
        drift: tb.Vector,
        volatility: tb.Vector,
        trial: Trial,
        shape: tuple[int, ...],
        faults: list[tb.Vector],
    ) -> None:
        (entries,) = self._is_on_side[trial.nodes].nonzero()
        if not len(entries):
            return
        outward, least_drift, least_volatility = trial.shaped(
            self._limits[axis].take(trial.nodes[entries], axis=1)
        )
        leaves = outward * select(drift, entries) > least_drift
        if volatility.ndim or volatility:
            leaves = leaves | (np.abs(select(volatility, entries)) > least_volatility)
        if np.count_nonzero(leaves):
            fault = np.zeros(shape)
            fault[:, entries] = np.where(leaves, np.nan, 0.0)
            faults.append(fault)

    def _residue(self, function: Function, kind: str, references: Trial) -> tb.Vector:
        """At each node, the size up to which a coefficient is only the rounding of 0."""
        sizes = np.abs(references(function))
        sizes = np.where(np.isfinite(sizes), sizes, 0.0)
        residue = np.zeros(self._sample.grid.size)
        if function.names.isdisjoint(self._generator.model.ranges):
            residue[self._is_on_side] = _NEGLIGIBLE[kind] * largest(sizes)
        else:
            residue[references.nodes] = _ROUNDING * sizes.max(axis=0).ravel()
        return residue


def _finite(values: tb.Vector, faults: list[tb.Vector]) -> tb.Vector:
    """A coefficient for a scheme to read. Where it is not finite it is 0, and a fault is NaN."""
    if not (largest(values) if values.ndim else abs(values)) < _HUGE:
        is_finite = np.abs(values) < _HUGE
        faults.append(np.where(is_finite, 0.0, np.nan))
        values = np.where(is_finite, values, 0.0)
    return read_only(values)
