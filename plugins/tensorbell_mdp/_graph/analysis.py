"""Attractors and end components. They depend on which transitions exist, not on their weights."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from attrs import frozen

from tensorbell.toolkit import Indices, Mask, components, peel, row_states, state_graph, steer
from tensorbell_mdp._model.process import Process


@frozen(eq=False, slots=False)
class Graph:
    """The graph of a process. Each method works within a subset of its `rows`."""

    process: Process

    def attractor_strategy(self, rows: Mask, exits: Mask) -> Indices:
        """For each state, one of `rows` that may lead to one of `exits`; -1 if none does."""
        return steer(self.process.transitions, self.process.states, rows, exits)

    def closed_rows(self, rows: Mask) -> Mask:
        """The largest subset of `rows` that leads only to states which keep one of its rows."""
        return peel(self.process.transitions, self.process.states, rows)

    def almost_surely_reaching(self, rows: Mask, exits: Mask) -> Mask:
        """The largest subset of `rows` with which `exits` can be reached with probability 1."""
        states = self.process.states
        waiting = rows & self._self_loops & ~exits
        rows = rows & ~waiting
        while True:
            rows = self.closed_rows(rows)
            lost = rows & (self.attractor_strategy(rows, exits & rows) < 0)[states]
            if not lost.any():
                return rows | (waiting & self.process.having(rows)[states])
            rows = rows & ~lost

    def end_components(self, rows: Mask) -> tuple[Mask, Indices]:
        """The rows of the maximal end components within `rows`, and a label for each state."""
        process = self.process
        waiting = rows & self._self_loops
        rows = rows & ~process.ends & ~self._self_loops
        while rows.any() and (rows := self.closed_rows(rows)).any():
            label = components(state_graph(process.transitions, process.states, rows))
            leaving = self._rows_where(label[process.transitions.indices], label[process.states])
            if not (rows & leaving).any():
                return rows | waiting, label
            rows = rows & ~leaving
        return waiting, np.arange(process.size)

    @cached_property
    def _self_loops(self) -> Mask:
        """Rows that only stay put. Left in, they would let one state fall in each pass."""
        next_states = self.process.transitions.indices.astype(np.intp)
        return ~self.process.ends & ~self._rows_where(next_states, self.process.states)

    def _rows_where(self, by_entry: Indices, by_row: Indices) -> Mask:
        """The rows that have an entry whose number differs from their own."""
        rows = row_states(self.process.transitions.indptr.astype(np.intp))
        return np.bincount(rows[by_entry != by_row[rows]], minlength=len(by_row)) > 0
