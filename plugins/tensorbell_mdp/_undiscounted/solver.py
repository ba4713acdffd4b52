"""The optimal total reward of the states that the graph has left open."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from attrs import evolve, frozen

import tensorbell as tb
from tensorbell.toolkit import UNDERFLOW, Indices, Mask, largest
from tensorbell_mdp._graph.analysis import ProcessGraph
from tensorbell_mdp._graph.kernels import Answers, ProcessKernels
from tensorbell_mdp._graph.lumping import RowTable
from tensorbell_mdp._model.problem import DecisionProblem
from tensorbell_mdp._model.process import Process
from tensorbell_mdp._undiscounted.blocks import Block

_SHARE_FOR_BLOCKS = 0.25  # of rtol, which they divide by their sizes
_STOP_REASON = "every strongly connected component is solved"


class Totals(NamedTuple):
    """The `value` and the `chosen` row of each state. `error` is None if no bound was proved."""

    value: tb.Vector
    chosen: Indices
    error: tb.Vector | None
    scale: tb.Vector | float

    def enclosure(self) -> tb.Bracket | None:
        """The error bound, as a solution holds it."""
        if self.error is None:
            return None
        return tb.Bracket(self.error, self.error, sharp=True, scale=self.scale)


def process_graph(problem: DecisionProblem, engine: tb.Engine) -> ProcessGraph:
    """The graph of the problem's process, with the kernels that are chosen for it."""
    process = Process.sharing(problem)
    kernels = engine.kernels(process.bellman_equation(problem))
    return ProcessGraph(process, kernels if isinstance(kernels, ProcessKernels) else None)


@frozen(eq=False)
class TotalsSolver:
    """Solves a process's `rows` to `rtol`. A state that has none keeps its `known` value."""

    problem: DecisionProblem
    engine: tb.Engine
    rtol: float
    start: tb.Vector | None = None

    def collapsing(
        self, graph: ProcessGraph, rows: Mask, known: tb.Vector, *, may_stay: bool
    ) -> tuple[Totals, Mask]:
        """Solve with each maximal zero-reward end component as one state; also give their rows.

        Staying in one for ever is worth 0 if the policy `may_stay`, and otherwise ruled out.
        """
        process = graph.process
        internal, label = graph.end_components(rows & (process.rewards == 0))
        size = int(label.max()) + 1
        if size == process.size and not (may_stay and internal.any()):
            return self.in_order(graph, rows & ~internal, known), internal

        stops = process.having(internal & may_stay)
        quotient = process.select(rows & ~internal, stops, merge=label)
        merged = np.zeros(size)
        merged[label] = known
        solver = self
        if self.start is not None:
            start = np.zeros(size)
            start[label] = self.start
            solver = evolve(self, start=start)
        found = solver.in_order(ProcessGraph(quotient, graph.kernels), quotient.every_row(), merged)
        chosen = _expand_policy(graph, internal, quotient.source_of(found.chosen))
        error = None if found.error is None else found.error[label]
        scale = found.scale if isinstance(found.scale, float) else found.scale[label]
        return Totals(found.value[label], chosen, error, scale), internal

    def in_order(self, graph: ProcessGraph, rows: Mask, known: tb.Vector) -> Totals:
        """Solve rows among which every improper policy loses without limit. Overwrites `known`."""
        process = graph.process
        size = process.size
        has_both_signs = process.rewards.min(initial=0) < 0 < process.rewards.max(initial=0)
        scale = np.abs(known) if has_both_signs else np.empty(0)
        start = np.empty(0) if self.start is None else self.start
        answers = Answers(known, np.zeros(size), scale, np.full(size, -1, np.intp), start)
        table = RowTable(
            process.transitions, process.starts, rows, process.rewards, process.ends, process.ending
        )
        is_bounded = True
        for states in self._blocks(graph, rows, answers):
            _require_finite(answers.value)
            block = Block.of(states, table, answers, process.sense, self.problem, self.engine)
            aim = _SHARE_FOR_BLOCKS * self.rtol * len(states) / size
            is_bounded &= block.solve(answers, aim, self.rtol)
        _require_finite(answers.value)

        error = None
        if is_bounded and np.isfinite(largest(answers.error)):
            error = answers.error
            if process.may_underflow(answers.value):
                error[answers.chosen >= 0] += UNDERFLOW
        return Totals(answers.value, answers.chosen, error, scale if has_both_signs else 0.0)

    def report(self, totals: Totals) -> None:
        """Count the pass through the components as an iteration, unless the engine did it all."""
        if self.engine.is_automatic or not self.engine.iterations:
            enclosure = totals.enclosure()
            bound = None if enclosure is None else enclosure.relative_to(totals.value)
            self.engine.report(len(totals.value), 0, 0, bound, _STOP_REASON)

    def _blocks(self, graph: ProcessGraph, rows: Mask, answers: Answers) -> Iterable[Indices]:
        """The sets of states that are for the engine to solve. The pass solves all others."""
        process = graph.process
        if not rows.any():
            return []
        if not self.engine.is_automatic:
            return [np.flatnonzero(process.having(rows))]
        return graph.passes.backward_pass(
            rows, process.rewards, process.ends, process.ending, process.sign, answers, self.rtol
        )


def _expand_policy(graph: ProcessGraph, internal: Mask, chosen: Indices) -> Indices:
    """A row for each state, from the row `chosen` for each state of the quotient.

    Within a zero-reward end component, the `internal` rows lead to the state whose row leaves it.
    Where the quotient stops, which is the row -1, they stay inside.
    """
    leaving = graph.attractor_strategy(internal, graph.process.rows_taken(chosen))
    staying = graph.attractor_strategy(internal, internal)
    return np.where(leaving < 0, staying, leaving)


def _require_finite(value: tb.Vector) -> None:
    if not np.isfinite(largest(value)):
        raise tb.ConvergenceError("The total reward is too large for a double. Rescale it.")
