"""The process that is left to solve, once its goals and forbidden actions are taken out."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from attrs import evolve, frozen
from scipy import sparse

import tensorbell as tb
from tensorbell.toolkit import EPSILON, Indices, Mask, row_states
from tensorbell_mdp._model.problem import DecisionProblem
from tensorbell_tensors import ChoiceTable, MarkovRows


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
    """

    transitions: sparse.csr_array
    rewards: tb.Vector
    starts: Indices
    ends: Mask
    source: Indices | None
    sense: tb.Sense

    @classmethod
    def of(cls, problem: DecisionProblem) -> Process:
        """Targets, and states with no pairs, get a stopping row. Forbidden pairs get no row.

        With `reach`, the stopping rows of those states pay 1, and no other row pays anything.
        """
        pairs = problem.pairs
        ends = pairs.ending
        if ends is None:
            ends = np.zeros(len(pairs.rewards), np.bool_)
        whole = cls(pairs.transitions, pairs.rewards, pairs.starts, ends, None, problem.sense)
        terminal = whole.without_rows() | problem.targets()
        allowed = np.isfinite(pairs.rewards)
        if problem.reach is not None:
            terminal |= ~whole.having(allowed)
            process = whole.select(allowed & ~terminal[whole.states], terminal)
            return evolve(process, rewards=problem.reach[process.states].astype(np.float64))
        if allowed.all() and not terminal.any():
            return whole
        return whole.select(allowed & ~terminal[whole.states], terminal)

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
        return np.bincount(self.states[rows], minlength=self.size) > 0

    def without_rows(self) -> Mask:
        """The states that have no row: after `of`, those whose every action is forbidden."""
        return np.equal(self.starts[1:], self.starts[:-1])

    def completed(self) -> Process:
        """The process with a stopping row for each state that has no row."""
        every_row = np.ones(len(self.rewards), np.bool_)
        return self.select(every_row, self.without_rows())

    def select(self, rows: Mask, stops: Mask, merge: Indices | None = None) -> Process:
        """Only `rows`, and a stopping row for each of the states `stops`.

        `merge` gives each state a new number. States that share one become a single state.
        """
        if merge is None:
            merge = np.arange(self.size)
        size = int(merge.max()) + 1
        kept = np.flatnonzero(rows)
        stopping = np.flatnonzero(stops)
        states = merge[np.concatenate([self.states[kept], stopping])]
        order = np.argsort(states, kind="stable")
        starts = np.searchsorted(states[order], np.arange(size + 1))
        source = np.concatenate([kept, np.full(len(stopping), -1)])[order]
        is_kept = source >= 0
        origins = source[is_kept]

        # A stopping row is empty, so it only repeats a row pointer.
        part = self.transitions[origins]
        indptr = part.indptr[np.append(0, np.cumsum(is_kept))]
        next_states = merge.astype(part.indices.dtype)[part.indices]
        transitions = sparse.csr_array((part.data, next_states, indptr), (len(source), size))
        rewards = np.zeros(len(source))
        rewards[is_kept] = self.rewards[origins]
        ends = ~is_kept
        ends[is_kept] = self.ends[origins]
        return Process(transitions, rewards, starts, ends, source, self.sense)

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
        may_end = bool(self.ends.any())
        return ChoiceTable(
            MarkovRows(self.transitions, problem.discount, self.starts, leaks=may_end),
            self.rewards,
            self.starts,
            diagonal=1.0,
            sense=self.sense,
            slack=least_row_sum,
            start=initial_policy,
        )
