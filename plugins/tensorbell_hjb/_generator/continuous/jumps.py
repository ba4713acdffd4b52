"""A jump as a term of the Hamiltonian: its rate for trial actions, times `E[U(to)] - U`."""

from __future__ import annotations

import numpy as np
from attrs import frozen

import tensorbell as tb
from tensorbell.toolkit import WEIGHT_ROUNDING, Mask
from tensorbell_hjb._generator.continuous.trial import Trial
from tensorbell_hjb._generator.jump_matrix import JumpMatrix
from tensorbell_hjb._generator.jumps import JumpTerm, selected, time_of
from tensorbell_hjb._grid.landing import Landing, interpolate
from tensorbell_hjb._grid.sampler import Sampler
from tensorbell_tensors import Terms


@frozen
class FixedLanding:
    """The part of a jump whose rate alone is controlled: its feature is one for each node."""

    matrix: JumpMatrix
    time: float

    def change(self, value: tb.Vector) -> tb.Vector:
        """`E[U(to)] - U` at every node of the grid."""
        matrix = self.matrix
        loss = matrix.moves.differences(value) + matrix.leaving * value
        return np.asarray((matrix.constant(self.time) - loss)[0])

    def terms(self, rate: tb.Vector) -> Terms:
        """What a rate at every node of the grid adds to the rows."""
        return self.matrix.terms(rate[None], self.time)


@frozen(eq=False)
class SteeredLanding:
    """The part of a jump whose landing point is controlled: its feature is one for each trial.

    `jumps` is where the rate is positive and the trial is a number, in the trial's shape.
    """

    term: JumpTerm
    trial: Trial
    jumps: Mask
    time: float

    def change(self, value: tb.Vector) -> tb.Vector:
        """`E[U(to)] - U` for each trial and node; NaN if a target is not finite."""
        own = self.trial.shaped(value[self.trial.nodes])
        return np.where(self.jumps, self.mean(value, with_sides=True) - own, 0.0)

    def mean(self, value: tb.Vector, *, with_sides: bool) -> tb.Vector:
        """`E[U(to)]`, or that part of it which comes from the nodes."""
        trial = self.trial
        on_grid = self.term.on(trial.grid)
        scope = selected({name: trial.scope[name] for name in self.term.landing_names}, self.jumps)
        node = trial.nodes[np.nonzero(self.jumps)[1]]
        means = np.zeros(len(node))
        for block, (start, probability, targets) in on_grid.outcomes(node, scope):
            landing = Landing.of(on_grid.model, targets, self.time)
            values = np.where(landing.is_known, 0.0, interpolate(trial.grid, value, landing.inside))
            if with_sides:
                values += landing.constant
            means[block] = np.bincount(start, probability * values, len(block))
        mean = np.zeros(self.jumps.shape)
        mean[self.jumps] = means
        return mean

    def terms(self, rate: tb.Vector) -> Terms:
        """What a rate at every node of the grid adds to the rows, for a single trial."""
        trial = self.trial
        scope = selected({name: trial.scope[name] for name in self.term.landing_names}, self.jumps)
        wanted = np.zeros((1, trial.grid.size), np.bool_)
        wanted[0, trial.nodes] = self.jumps.ravel()
        matrix = self.term.on(trial.grid).matrix(scope, wanted, self.time)
        return matrix.terms(rate[None], self.time)


JumpPart = FixedLanding | SteeredLanding
"""A key of `Parts`, under which a jump's rate stands."""


@frozen(eq=False)
class TrialJump:
    """One jump on one grid at one time. It is steered if it lands where the controls say."""

    term: JumpTerm
    sample: Sampler
    is_steered: bool

    def parts(self, trial: Trial, closed: Mask | None) -> tuple[JumpPart, tb.Vector, tb.Vector]:
        """Its part, its rate, and a source of NaN where it is forbidden or may enter `closed`."""
        rate = self.term.rate(trial)
        landed = self._steered if self.is_steered else self._fixed
        part, is_forbidden = landed(trial, rate > 0, closed)
        return part, rate, np.where((is_forbidden & (rate > 0)) | np.isinf(rate), np.nan, 0.0)

    def _fixed(self, trial: Trial, jumps: Mask, closed: Mask | None) -> tuple[JumpPart, Mask]:
        jumps = jumps & trial.shaped(np.ones(len(trial.nodes))).astype(np.bool_)
        has_rate = np.zeros((1, trial.grid.size), np.bool_)
        has_rate[0, trial.nodes[jumps.any(axis=0).ravel()]] = True
        matrix = self.term.matrix(self.sample, has_rate)
        time = time_of(self.sample)
        is_forbidden = np.isinf(matrix.constant(time)[0])
        if closed is not None:
            is_forbidden |= matrix.moves.weights @ closed.astype(np.float64) > 0
        return FixedLanding(matrix, time), trial.shaped(1.0 * is_forbidden[trial.nodes]) > 0

    def _steered(self, trial: Trial, jumps: Mask, closed: Mask | None) -> tuple[JumpPart, Mask]:
        is_number = trial.shaped(np.ones(len(trial.nodes))).astype(np.bool_)
        for name in self.term.landing_names:
            is_number = is_number & np.isfinite(trial.scope[name])
        part = SteeredLanding(self.term, trial, jumps & is_number, time_of(self.sample))
        is_forbidden = ~is_number
        if closed is not None:
            chance = part.mean(closed.astype(np.float64), with_sides=False)
            is_forbidden = is_forbidden | (chance > WEIGHT_ROUNDING)
        return part, is_forbidden
