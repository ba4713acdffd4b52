"""Attractors and end components. They depend on which transitions exist, not on their weights."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from attrs import evolve, field, frozen

import tensorbell as tb
from tensorbell.toolkit import Indices, Mask
from tensorbell_mdp._graph.kernels import Passes, ProcessKernels
from tensorbell_mdp._graph.passes import ArrayPasses
from tensorbell_mdp._model.process import Process


@frozen(eq=False, slots=False)
class ProcessGraph:
    """The graph of a process. Each method works within a subset of its `rows`."""

    process: Process
    kernels: ProcessKernels | None = None
    passes: Passes = field()

    @passes.default
    def _passes(self) -> Passes:
        """Those of the kernels, if they offer any."""
        arrays = self.process.transitions, self.process.starts
        offered = None if self.kernels is None else self.kernels.process_passes(*arrays)
        return offered or ArrayPasses(*arrays)

    def with_rewards(self, rewards: tb.Vector, sense: tb.Sense) -> ProcessGraph:
        """The same graph, with its passes, for another objective."""
        return evolve(self, process=evolve(self.process, rewards=rewards, sense=sense))

    def attractor_strategy(self, rows: Mask, exits: Mask) -> Indices:
        """For each state, one of `rows` that may lead to one of `exits`; -1 if none does."""
        return self.passes.attractor_strategy(rows, exits)

    def closed_rows(self, rows: Mask) -> Mask:
        """The largest subset of `rows` that leads only to states which keep one of its rows."""
        return self.passes.closed_rows(rows)

    def almost_surely_reaching(self, rows: Mask, exits: Mask) -> Mask:
        """The largest subset of `rows` with which `exits` can be reached with probability 1."""
        states = self.process.states
        waiting = rows & self._self_loops & ~exits
        rows = rows & ~waiting
        while True:
            rows = self.closed_rows(rows)
            arrives = self.attractor_strategy(rows, exits & rows) >= 0
            arrives = arrives[states]
            if not (rows & ~arrives).any():
                return rows | (waiting & arrives)
            rows = rows & arrives

    def end_components(self, rows: Mask) -> tuple[Mask, Indices]:
        """The rows of the maximal end components within `rows`, and a label for each state."""
        process = self.process
        rows = rows & ~process.ends
        if not rows.any():
            return rows, np.arange(process.size)
        waiting = rows & self._self_loops
        rows &= ~waiting
        while rows.any() and (rows := self.closed_rows(rows)).any():
            label = self.passes.strong_components(rows)
            leaving = self.passes.leaving_rows(label)
            if not (rows & leaving).any():
                return rows | waiting, label
            rows = rows & ~leaving
        return waiting, np.arange(process.size)

    @cached_property
    def _self_loops(self) -> Mask:
        """Rows that only stay put. Left in, they would let one state fall in each pass."""
        return ~self.process.ends & ~self.passes.leaving_rows(np.arange(self.process.size))
