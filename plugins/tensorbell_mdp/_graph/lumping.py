"""The rows of some states, with all that is solved beyond them taken into their rewards."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

import tensorbell as tb
from tensorbell.toolkit import EPSILON, Indices, Mask, ranges
from tensorbell_mdp._graph.kernels import Answers


class Lumped(NamedTuple):
    """The rows of some states, in which whatever lies beyond those states is part of the reward.

    Attributes
    ----------
    numbers, starts
        The rows' numbers in the process, and where each state's rows start among them.
    moves
        The probabilities of moving to another of the states: entries, then rows and states.
    leak
        The probability of moving beyond them, or of ending.
    rewards, error, absolute
        The reward, a bound on its error, and the same with absolute rewards.
    """

    numbers: Indices
    starts: Indices
    moves: tuple[tb.Vector, tuple[Indices, Indices]]
    leak: tb.Vector
    rewards: tb.Vector
    error: tb.Vector
    absolute: tb.Vector


class RowTable(NamedTuple):
    """The rows of a process, of which those that are `allowed` may be taken."""

    transitions: sparse.csr_array
    starts: Indices
    allowed: Mask
    rewards: tb.Vector
    ends: Mask
    ending: tb.Vector | None

    def lumped(self, states: Indices, answers: Answers, within: Mask | None = None) -> Lumped:
        """The rows of `states`, but for those that only wait. `within` marks the states.

        Without it, they must not lead to one another.
        """
        matrix = self.transitions
        counts = self.starts[states + 1] - self.starts[states]
        numbers = ranges(self.starts[states], counts)
        is_allowed = self.allowed[numbers]
        owners = np.repeat(np.arange(len(states)), counts)[is_allowed]
        numbers = numbers[is_allowed]
        firsts = matrix.indptr[numbers].astype(np.intp)
        lengths = matrix.indptr[numbers + 1] - firsts
        entries = ranges(firsts, lengths)
        rows = np.repeat(np.arange(len(numbers)), lengths)
        targets = matrix.indices[entries].astype(np.intp)
        weights = matrix.data[entries]
        leaves = targets != states[owners][rows]
        is_move = np.zeros_like(leaves) if within is None else leaves & within[targets]
        leaves &= ~is_move
        exit_rows = rows[leaves]
        exit_weights = weights[leaves]
        beyond = targets[leaves]

        def expected(of_states: tb.Vector | float) -> tb.Vector:
            return np.bincount(exit_rows, exit_weights * of_states, len(numbers)).astype(np.float64)

        value = answers.value[beyond]
        exit_size = expected(answers.scale[beyond] if len(answers.scale) else np.abs(value))
        absolute = np.abs(self.rewards[numbers]) + exit_size
        is_rounded = (exit_size > 0) | (within is None)
        error = expected(answers.error[beyond]) + is_rounded * (lengths + 2) * EPSILON * absolute
        leak = expected(1.0) + (self.ends if self.ending is None else self.ending)[numbers]
        rewards = self.rewards[numbers] + expected(value)

        kept = leak > 0
        kept[rows[is_move]] = True
        renumbered = np.cumsum(kept) - 1
        moves = weights[is_move], (renumbered[rows[is_move]], targets[is_move])
        starts = np.searchsorted(owners[kept], np.arange(len(states) + 1))
        return Lumped(
            numbers[kept], starts, moves, leak[kept], rewards[kept], error[kept], absolute[kept]
        )
