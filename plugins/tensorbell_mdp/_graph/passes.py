"""The passes over a process in NumPy and SciPy, for when no kernels offer their own."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from attrs import frozen
from scipy import sparse

import tensorbell as tb
from tensorbell.toolkit import (
    EPSILON,
    Indices,
    Mask,
    best_rows,
    components,
    peel,
    ranges,
    row_states,
    state_graph,
    steer,
)
from tensorbell_mdp._graph.kernels import Answers

# Python's time goes by the number of stages. So that it does not go by the number of states, what
# is left of a long and narrow process after this many is one block.
_FEWEST_STAGES = 200
_STATES_PER_STAGE = 50
_STAGES_PER_BLOCK = 25  # what the engine's overhead on one block is worth


@frozen(eq=False, slots=False)
class ArrayPasses:
    """`Passes` by operations on whole arrays."""

    transitions: sparse.csr_array
    starts: Indices

    def attractor_strategy(self, rows: Mask, exits: Mask) -> Indices:
        """For each state, one of `rows` that may lead to one of `exits`; -1 if none does."""
        return steer(self.transitions, self._states, rows, exits)

    def closed_rows(self, rows: Mask) -> Mask:
        """The largest subset of `rows` that leads only to states which keep one of its rows."""
        return peel(self.transitions, self._states, rows)

    def strong_components(self, rows: Mask) -> Indices:
        """A label for each state, equal within a strongly connected component of `rows`."""
        return components(state_graph(self.transitions, self._states, rows))

    def leaving_rows(self, label: Indices) -> Mask:
        """The rows that may lead to a state whose label differs from their own state's."""
        matrix = self.transitions
        label = label.astype(matrix.indices.dtype)
        leaves = label[matrix.indices] != np.repeat(label, np.diff(matrix.indptr[self.starts]))
        so_far = np.append(0, np.cumsum(leaves, dtype=matrix.indptr.dtype))
        return np.diff(so_far[matrix.indptr]) > 0

    def backward_pass(
        self,
        rows: Mask,
        rewards: tb.Vector,
        ends: Mask,
        ending: tb.Vector | None,
        sign: int,
        answers: Answers,
        rtol: float,
    ) -> Iterator[Indices]:
        """Solve the states that are components by themselves, and yield the other components.

        Each stage takes all the states whose successors are solved. Larger components wait until
        no single state is ready, so that as many as possible share a block.
        """
        label = self.strong_components(rows)
        order = _Condensation.of(state_graph(self.transitions, self._states, rows), label)
        is_open = np.zeros(len(label), np.bool_)
        is_open[self._states[rows]] = True
        table = RowTable(self.transitions, self.starts, rows, rewards, ends, ending)
        ready = np.flatnonzero(order.waits == 0)
        deferred: list[Indices] = []
        stages_left = _FEWEST_STAGES + len(label) // _STATES_PER_STAGE
        while stages_left > 0 and (len(ready) or deferred):
            is_single = order.sizes[ready] == 1
            if not is_single.all():
                deferred.append(ready[~is_single])
            if is_single.any():
                solved = ready[is_single]
                states = order.states_of(solved)
                _update(table, states[is_open[states]], sign, answers)
                stages_left -= 1
            else:
                solved = np.concatenate(deferred)
                deferred.clear()
                states = np.sort(order.states_of(solved))
                yield states
                stages_left -= _STAGES_PER_BLOCK
            is_open[states] = False
            ready = order.release(solved)
        if is_open.any():
            yield np.flatnonzero(is_open)

    @cached_property
    def _states(self) -> Indices:
        return row_states(self.starts)


class _Condensation(NamedTuple):
    """The graph of the components. Each `waits` for so many of its edges' ends to be solved."""

    sizes: Indices
    firsts: Indices
    members: Indices
    backward: sparse.csr_array
    waits: Indices

    @classmethod
    def of(cls, graph: sparse.csr_array, label: Indices) -> _Condensation:
        sizes = np.bincount(label)
        count = len(sizes)
        narrow = label.astype(graph.indices.dtype)
        sources = np.repeat(narrow, np.diff(graph.indptr))
        targets = narrow[graph.indices]
        crosses = sources != targets
        edges = np.ones(np.count_nonzero(crosses), np.bool_)
        backward = sparse.csr_array((edges, (targets[crosses], sources[crosses])), (count, count))
        waits = np.bincount(backward.indices, minlength=count)
        return cls(sizes, np.cumsum(sizes) - sizes, np.argsort(label), backward, waits)

    def states_of(self, numbers: Indices) -> Indices:
        """The members of these components."""
        return self.members[ranges(self.firsts[numbers], self.sizes[numbers])]

    def release(self, solved: Indices) -> Indices:
        """The components that were waiting only for those that are now `solved`."""
        firsts = self.backward.indptr[solved].astype(np.intp)
        waiting = self.backward.indices[ranges(firsts, self.backward.indptr[solved + 1] - firsts)]
        np.subtract.at(self.waits, waiting, 1)
        return np.unique(waiting[self.waits[waiting] == 0]).astype(np.intp)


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


@np.errstate(over="ignore", invalid="ignore")  # the caller checks that the values are finite
def _update(table: RowTable, states: Indices, sign: int, answers: Answers) -> None:
    """Solve states that lead only to themselves, and to states that are solved."""
    if not len(states):
        return
    rows = table.lumped(states, answers)
    gains = np.nan_to_num(
        sign * rows.rewards / rows.leak, nan=np.inf, posinf=np.inf, neginf=-np.inf
    )
    best = best_rows(gains, rows.starts, "max")
    # The error also covers every row that its own error could make the best.
    shortfall = np.repeat(gains[best], np.diff(rows.starts)) - gains
    answers.error[states] = np.fmax.reduceat(rows.error / rows.leak - shortfall, rows.starts[:-1])
    answers.value[states] = sign * gains[best]
    answers.chosen[states] = rows.numbers[best]
    if len(answers.scale):
        answers.scale[states] = rows.absolute[best] / rows.leak[best]
