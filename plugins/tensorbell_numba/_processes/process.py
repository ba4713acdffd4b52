"""The compiled passes over one undiscounted decision process, as its criteria call them."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import sparse

import tensorbell as tb
from tensorbell.toolkit import Indices, Mask
from tensorbell_numba._base.csr import Csr
from tensorbell_numba._processes import graph
from tensorbell_numba._processes.backward import Schedule, advance
from tensorbell_numba._processes.component import Answers, Rows


class CompiledProcess:
    """State i has the rows of `transitions` from `starts[i]` to `starts[i + 1]`."""

    def __init__(self, transitions: sparse.csr_array, starts: Indices) -> None:
        indptr = np.ascontiguousarray(transitions.indptr, np.int32)
        indices = np.ascontiguousarray(transitions.indices, np.int32)
        self._matrix = Csr(indptr, indices, np.ascontiguousarray(transitions.data))
        self._starts = np.ascontiguousarray(starts, np.intp)

    def attractor_strategy(self, rows: Mask, exits: Mask) -> Indices:
        """For each state, one of `rows` that may lead to one of `exits`; -1 if none does."""
        return graph.attractor_strategy(self._matrix, self._predecessors, rows, exits)

    def closed_rows(self, rows: Mask) -> Mask:
        """The largest subset of `rows` that leads only to states which keep one of its rows."""
        return graph.closed_rows(self._predecessors, rows)

    def strong_components(self, rows: Mask) -> Indices:
        """A label for each state, equal within a strongly connected component of `rows`."""
        order, bounds = graph.strong_components(self._matrix, self._starts, rows)
        label = np.empty(len(order), np.intp)
        label[order] = np.repeat(np.arange(len(bounds) - 1), np.diff(bounds))
        return label

    def leaving_rows(self, label: Indices) -> Mask:
        """The rows that may lead to a state whose label differs from their own state's."""
        return graph.leaving_rows(self._matrix, self._starts, label)

    def backward_pass(
        self,
        rows: Mask,
        rewards: tb.Vector,
        ends: Mask,
        ending: tb.Vector | None,
        sign: int,
        answers: tuple[tb.Vector, tb.Vector, tb.Vector, Indices, tb.Vector],
        rtol: float,
    ) -> Iterator[Indices]:
        """Fill in `answers`, and yield the states of each component that is left to the caller."""
        vars(self).pop("_predecessors", None)  # their memory is better spent on the components
        order, bounds = graph.strong_components(self._matrix, self._starts, rows)
        schedule = Schedule(order, bounds, np.full(len(order), -1, np.int32), float(rtol))
        if ending is None:
            ending = np.empty(0)
        process = Rows(self._matrix, self._starts, rows, rewards, ends, ending, float(sign))
        number = advance(process, Answers(*answers), schedule, 0)
        while number < len(bounds) - 1:
            yield np.sort(order[bounds[number] : bounds[number + 1]]).astype(np.intp)
            number = advance(process, Answers(*answers), schedule, number + 1)

    @cached_property
    def _predecessors(self) -> graph.Predecessors:
        return graph.predecessors_of(self._matrix, self._starts)
