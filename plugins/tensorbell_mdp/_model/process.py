"""The process that is left to solve, once its goals and forbidden actions are taken out."""

from __future__ import annotations

from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from attrs import evolve, frozen
from numpy.typing import NDArray
from scipy import sparse

import tensorbell as tb
from tensorbell.toolkit import EPSILON, UNDERFLOW, Indices, Mask, ranges, row_states
from tensorbell_mdp._model.problem import DecisionProblem
from tensorbell_tensors import ChoiceTable, MarkovRows

N = TypeVar("N", bound=np.signedinteger[Any])


@frozen(eq=False, slots=False)
class Process:
    """Rows with finite rewards, in the order of their states.

    A *stopping row* ends the process at once, with no reward. It stands in for the rows of a
    state whose value is known.

    Attributes
    ----------
    transitions, rewards, starts
        As for `Pairs`.
    ends
        Marks the rows that end the process with some probability.
    source
        Each row's number in what this process was selected from, or -1 for a stopping row. None
        if the numbers are the same.
    sense
        Whether rewards are maximised or minimised.
    ending
        Each row's probability of ending the process. None if only stopping rows end it.
    """

    transitions: sparse.csr_array
    rewards: tb.Vector
    starts: Indices
    ends: Mask
    source: Indices | None
    sense: tb.Sense
    ending: tb.Vector | None = None

    @classmethod
    def of(cls, problem: DecisionProblem) -> Process:
        """Targets, and states with no pairs, get a stopping row. Forbidden pairs get no row.

        With `reach`, the stopping rows of those states pay 1, and no other row pays anything.
        """
        pairs = problem.pairs
        ends = np.zeros(len(pairs.rewards), np.bool_)
        if pairs.ending is not None:
            ends = pairs.ending > 0
        whole = cls(
            pairs.transitions, pairs.rewards, pairs.starts, ends, None, problem.sense, pairs.ending
        )
        terminal = whole.without_rows() | problem.targets()
        allowed = np.isfinite(pairs.rewards)
        if problem.reach is not None:
            terminal |= ~whole.having(allowed)
            process = whole.select(allowed & ~terminal[whole.states], terminal)
            return evolve(process, rewards=problem.reach[process.states].astype(np.float64))
        if np.count_nonzero(allowed) == len(allowed) and not np.count_nonzero(terminal):
            return whole
        return whole.select(allowed & ~terminal[whole.states], terminal)

    @classmethod
    def sharing(cls, problem: DecisionProblem) -> Process:
        """As `of`, but where it can, on the caller's own arrays, with the rows' numbers kept.

        Each row of a target then stops, and its transitions, which nothing reads, stay put.
        """
        pairs = problem.pairs
        counts = np.diff(pairs.starts)
        if pairs.ending is not None or not counts.all() or not np.isfinite(pairs.rewards).all():
            return cls.of(problem)
        matrix = pairs.transitions
        targets = np.flatnonzero(problem.targets())
        stopping = ranges(pairs.starts[targets], counts[targets])
        firsts = matrix.indptr[pairs.starts[targets]].astype(np.intp)
        lengths = matrix.indptr[pairs.starts[targets + 1]] - firsts
        entries = ranges(firsts, lengths)
        own_states = np.repeat(targets, lengths)
        if (matrix.indices[entries] != own_states).any():
            next_states = matrix.indices.copy()
            next_states[entries] = own_states
            matrix = sparse.csr_array((matrix.data, next_states, matrix.indptr), matrix.shape)

        rewards = pairs.rewards
        if problem.reach is not None:
            rewards = np.zeros(len(rewards))
            rewards[stopping] = np.repeat(problem.reach[targets], counts[targets])
        elif rewards[stopping].any():
            rewards = rewards.copy()
            rewards[stopping] = 0
        ends = np.zeros(len(rewards), np.bool_)
        ends[stopping] = True
        return cls(matrix, rewards, pairs.starts, ends, None, problem.sense)

    @property
    def size(self) -> int:
        """The number of states."""
        return len(self.starts) - 1

    @property
    def sign(self) -> int:
        """The factor that turns rewards into gains, of which more is better."""
        return 1 if self.sense == "max" else -1

    @cached_property
    def states(self) -> Indices:
        """The state of each row."""
        return row_states(self.starts)

    def having(self, rows: Mask) -> Mask:
        """The states that have one of these rows."""
        marked = np.zeros(self.size, np.bool_)
        marked[self.states[rows]] = True
        return marked

    def every_row(self) -> Mask:
        """A mask that marks all the rows."""
        return np.ones(len(self.rewards), np.bool_)

    def rows_taken(self, policy: Indices) -> Mask:
        """Mark the rows of a policy, which has a row's number for each state, or -1 for none."""
        taken = np.zeros(len(self.rewards), np.bool_)
        taken[policy[policy >= 0]] = True
        return taken

    def may_underflow(self, value: tb.Vector) -> bool:
        """Whether a probability times a value may be too small for its rounding to be relative."""
        least_value = np.abs(value[value != 0]).min(initial=np.inf)
        return bool(least_value * self.transitions.data.min(initial=1) < UNDERFLOW)

    def without_rows(self) -> Mask:
        """The states that have no row: after `of`, those whose every action is forbidden."""
        return np.equal(self.starts[1:], self.starts[:-1])

    def completed(self) -> Process:
        """The process with a stopping row for each state that has no row."""
        return self.select(self.every_row(), self.without_rows())

    def select(self, rows: Mask, stops: Mask, merge: Indices | None = None) -> Process:
        """Only `rows`, and a stopping row for each of the states `stops`.

        `merge` gives each state a new number. States that share one become a single state.
        """
        source = np.flatnonzero(rows)
        stopping = np.flatnonzero(stops)
        states = self.states[source]
        size = self.size
        if merge is None:
            matrix = self.transitions
            lengths = np.diff(matrix.indptr)
            entries = np.repeat(rows, lengths)
            data = matrix.data[entries]
            next_states = matrix.indices[entries]
            lengths = lengths[rows]
        else:
            size = int(merge.max()) + 1
            order = np.argsort(merge[states], kind="stable")
            source = source[order]
            states = merge[states[order]]
            stopping = np.sort(merge[stopping])
            matrix = self.transitions[source]
            data = matrix.data
            next_states = merge.astype(matrix.indices.dtype)[matrix.indices]
            lengths = np.diff(matrix.indptr)

        # A stopping row is empty, and comes after the other rows of its state.
        places = np.searchsorted(states, stopping, side="right")
        counts = np.bincount(states, minlength=size)
        np.add.at(counts, stopping, 1)
        starts = _pointers(counts)
        indptr = _pointers(np.insert(lengths, places, 0))
        transitions = sparse.csr_array((data, next_states, indptr), (len(indptr) - 1, size))
        rewards = np.insert(self.rewards[source], places, 0.0)
        ends = np.insert(self.ends[source], places, True)
        ending = None if self.ending is None else np.insert(self.ending[source], places, 1.0)
        source = np.insert(source, places, -1)
        return Process(transitions, rewards, starts, ends, source, self.sense, ending)

    def source_of(self, rows: Indices) -> Indices:
        """These rows' numbers in what this process was selected from; -1 stays -1."""
        if self.source is None:
            return rows
        return np.append(self.source, -1)[rows]

    def bellman_equation(
        self, problem: DecisionProblem, initial_rows: Indices | None = None
    ) -> ChoiceTable:
        """The equation of these rows, for policy iteration to start on from `initial_rows`."""
        initial_policy = None
        if initial_rows is not None:
            initial_policy = (initial_rows - self.starts[:-1]).astype(np.int32)
        # The error bound divides by the least row sum of I - discount * P, so round that down.
        greatest_total_probability = 1 + problem.pairs.excess + 2 * EPSILON
        least_row_sum = 1 - problem.discount * greatest_total_probability
        may_end = bool(np.count_nonzero(self.ends))
        return ChoiceTable(
            MarkovRows(self.transitions, problem.discount, self.starts, may_end, self.ending),
            self.rewards,
            self.starts,
            diagonal=1.0,
            sense=self.sense,
            slack=least_row_sum,
            start=initial_policy,
        )


def worth_of_missing(problem: DecisionProblem, process: Process | None = None) -> float:
    """The infinity that has the sign of the rewards; if they have both signs, the worse one.

    `process` is that of the problem, if it is at hand.
    """
    if problem.missing is not None:
        return problem.missing
    process = process or Process.of(problem)
    if process.rewards.min(initial=0) >= 0:
        return np.inf
    if process.rewards.max(initial=0) <= 0:
        return -np.inf
    return -process.sign * np.inf


def _pointers(lengths: NDArray[N]) -> NDArray[N]:
    """Where each of these consecutive runs starts, and where the last one ends."""
    pointers = np.zeros(len(lengths) + 1, lengths.dtype)
    np.cumsum(lengths, out=pointers[1:])
    return pointers
