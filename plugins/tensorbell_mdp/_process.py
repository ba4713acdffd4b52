"""The process that is left to solve, once its goals and forbidden actions are taken out."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from attrs import frozen
from scipy import sparse

import tensorbell as tb
from tensorbell.toolkit import (
    EPSILON,
    Indices,
    Mask,
    components,
    peel,
    row_states,
    state_graph,
    steer,
)
from tensorbell_mdp._model import MDP
from tensorbell_tensors import ChoiceTable, MarkovRows


@frozen(eq=False, slots=False)
class Process:
    """Rows in the order of their states. A row `ends` the process with some probability.

    `pairs` has each row's source, or -1 for a row that only ends; None if nothing was selected.
    """

    moves: sparse.csr_array
    rewards: tb.Vector
    starts: Indices
    ends: Mask
    pairs: Indices | None
    sense: tb.Sense

    @classmethod
    def of(cls, model: MDP) -> Process:
        """Goals, and states with no pairs, get one row that ends. Forbidden pairs get none."""
        pairs = model._pairs
        ends = np.zeros(len(pairs.rewards), np.bool_) if pairs.ending is None else pairs.ending
        whole = cls(pairs.transitions, pairs.rewards, pairs.starts, ends, None, model.sense)
        over = model._goal_states() | (np.diff(pairs.starts) == 0)
        if not over.any() and np.isfinite(pairs.rewards).all():
            return whole
        return whole.select(np.isfinite(pairs.rewards) & ~over[whole.states], over)

    @property
    def size(self) -> int:
        return len(self.starts) - 1

    @property
    def sign(self) -> int:
        return 1 if self.sense == "max" else -1

    @cached_property
    def states(self) -> Indices:
        return row_states(self.starts)

    def select(self, rows: Mask, stops: Mask, merge: Indices | None = None) -> Process:
        """Only `rows`, and a row that ends for each of `stops`. `merge` renumbers the states."""
        kept, stopping = np.flatnonzero(rows), np.flatnonzero(stops)
        merge = np.arange(self.size) if merge is None else merge
        owners = merge[np.concatenate([self.states[kept], stopping])]
        order = np.argsort(owners, kind="stable")
        source = np.concatenate([kept, np.full(len(stopping), -1)])[order]
        real, size = source >= 0, int(merge.max()) + 1
        part = self.moves[source[real]]
        indptr = part.indptr[np.append(0, np.cumsum(real))]
        moves = sparse.csr_array(
            (part.data, merge.astype(part.indices.dtype)[part.indices], indptr), (len(source), size)
        )
        rewards, ends = np.zeros(len(source)), ~real
        rewards[real], ends[real] = self.rewards[source[real]], self.ends[source[real]]
        starts = np.searchsorted(owners[order], np.arange(size + 1))
        return Process(moves, rewards, starts, ends, source, self.sense)

    def table(self, discount: float, excess: float, start: Indices | None = None) -> ChoiceTable:
        """The Bellman equation. `start` has a row for each state."""
        return ChoiceTable(
            MarkovRows(self.moves, discount, self.starts, leaks=bool(self.ends.any())),
            self.rewards,
            self.starts,
            diagonal=1.0,
            sense=self.sense,
            slack=1 - discount * (1 + excess + 2 * EPSILON),
            start=None if start is None else (start - self.starts[:-1]).astype(np.int32),
        )

    def source_of(self, rows: Indices) -> Indices:
        """These rows' numbers in the process that this one was selected from; -1 stays."""
        return rows if self.pairs is None else np.append(self.pairs, -1)[rows]

    def having(self, rows: Mask) -> Mask:
        """The states that have one of these rows."""
        return np.bincount(self.states[rows], minlength=self.size) > 0

    def steer(self, rows: Mask, exits: Mask) -> Indices:
        """For each state, one of `rows` that may lead to one of `exits`; -1 if none does."""
        return steer(self.moves, self.states, rows, exits)

    def staying(self, rows: Mask) -> Mask:
        """The most of `rows` that lead only to states which keep one of them."""
        return peel(self.moves, self.states, rows)

    def surely_reaching(self, rows: Mask, exits: Mask) -> Mask:
        """The most of `rows` with which one of `exits` can be reached with probability 1."""
        waiting = rows & self._waits & ~exits
        rows = rows & ~waiting
        while True:
            rows = self.staying(rows)
            lost = rows & (self.steer(rows, exits & rows) < 0)[self.states]
            if not lost.any():
                return rows | (waiting & self.having(rows)[self.states])
            rows = rows & ~lost

    def loops(self, rows: Mask) -> tuple[Mask, Indices]:
        """The rows of the maximal end components within `rows`, and a label for each state."""
        waiting, rows = rows & self._waits, rows & ~self.ends & ~self._waits
        while rows.any() and (rows := self.staying(rows)).any():
            label = components(state_graph(self.moves, self.states, rows))
            leaving = self._rows_where(label[self.moves.indices], label[self.states])
            if not (rows & leaving).any():
                return rows | waiting, label
            rows = rows & ~leaving
        return waiting, np.arange(self.size)

    @cached_property
    def _waits(self) -> Mask:
        """Rows that only stay put. Left in, they would let one state fall in each pass."""
        return ~self.ends & ~self._rows_where(self.moves.indices.astype(np.intp), self.states)

    def _rows_where(self, by_entry: Indices, by_row: Indices) -> Mask:
        """The rows that have an entry whose number differs from their own."""
        rows = row_states(self.moves.indptr.astype(np.intp))
        return np.bincount(rows[by_entry != by_row[rows]], minlength=len(by_row)) > 0
