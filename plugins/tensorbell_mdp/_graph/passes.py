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
from tensorbell_mdp._graph.lumping import RowTable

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
