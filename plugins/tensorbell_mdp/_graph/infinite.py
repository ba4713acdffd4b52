"""Which states are worth ±∞. The graph decides it, with the signs of its loops' mean rewards."""

from __future__ import annotations

import numpy as np
from attrs import define, field

import tensorbell as tb
from tensorbell.toolkit import Indices, Mask, largest, listing
from tensorbell_mdp._graph.analysis import ProcessGraph
from tensorbell_mdp._graph.loops import earning_loops
from tensorbell_mdp._model.pairs import Pairs
from tensorbell_mdp._model.problem import DecisionProblem
from tensorbell_mdp._model.process import Process, worth_of_missing

_MAX_STATES_NAMED = 8
_TIE = 1e-9  # of the largest value: a row that comes this close to its state's value is optimal


@define
class Verdict:
    """The `rows` that are still open; the `values` and `choices` of the states that are settled.

    `swinging` states lie in end components whose rewards cancel without being 0.
    """

    graph: ProcessGraph
    rows: Mask
    values: tb.Vector
    choices: Indices
    swinging: Mask
    reasons: list[tuple[Mask, str]] = field(factory=list)

    @classmethod
    def open(cls, graph: ProcessGraph) -> Verdict:
        """The verdict that settles nothing yet."""
        process = graph.process
        return cls(
            graph,
            rows=process.every_row(),
            values=np.zeros(process.size),
            choices=np.where(process.without_rows(), -1, process.starts[:-1]),
            swinging=np.zeros(process.size, np.bool_),
        )

    @property
    def process(self) -> Process:
        return self.graph.process

    def notes(self, pairs: Pairs) -> list[str]:
        """For each cause of an infinite value, a sentence that names the first states."""
        notes = []
        for states, reason in self.reasons:
            numbers = np.flatnonzero(states)
            if not len(numbers):
                continue
            where = listing([pairs.name(state) for state in numbers[:_MAX_STATES_NAMED]])
            if len(numbers) > _MAX_STATES_NAMED:
                where += f" and {len(numbers) - _MAX_STATES_NAMED:,} more"
            notes.append(f"The value is {self.values[numbers[0]]} at {where}: {reason}.")
        return notes

    def lose_all_but(self, rows: Mask, reason: str) -> None:
        """Keep only `rows`. A state that has none of them gets the worst value."""
        lost = ~self.process.having(rows) & np.isfinite(self.values)
        self.rows = rows
        self.values[lost] = -self.process.sign * np.inf
        self.reasons.append((lost, reason))

    def win_by(self, exits: Mask, reason: str) -> None:
        """A state that may reach one of the rows `exits` gets the best value."""
        if not exits.any():
            return
        strategy = self.graph.attractor_strategy(self.rows, exits)
        won = strategy >= 0
        self.values[won] = self.process.sign * np.inf
        self.choices[won] = strategy[won]
        self.rows = self.rows & ~won[self.process.states]
        self.swinging = self.swinging & ~won
        self.reasons.append((won, reason))

    def require_limit(self, pairs: Pairs, value: tb.Vector) -> None:
        """Refuse values that staying on a loop of cancelling rewards would beat, now and then."""
        if not self.swinging.any():
            return
        process = self.process
        finite = np.where(np.isinf(value), 0, value)
        margin = _TIE * largest(finite)
        gaps = finite[process.states] - process.rewards - process.transitions @ finite
        optimal_loops, _ = self.graph.end_components(self.rows & (np.abs(gaps) <= margin))
        even = process.having(optimal_loops)
        if (finite[even] * process.sign < -margin).any():
            raise no_limit(pairs, even)


def no_limit(pairs: Pairs, among: Mask) -> tb.NoSolutionError:
    """The error for states whose total reward swings for ever."""
    states = np.flatnonzero(among).tolist()
    return tb.NoSolutionError(
        f"There is no solution: around the states {listing([pairs.name(s) for s in states])} "
        "rewards of both signs cancel for ever, so their total has no limit. Give a "
        "discount_factor below 1, a goal or a horizon.",
        states,
    )


def forbidden_only(graph: ProcessGraph, discount: float) -> Verdict | None:
    """With a discount, only forbidden actions make a value infinite. None if they do not."""
    if not np.count_nonzero(graph.process.without_rows()):
        return None
    verdict = Verdict.open(graph)
    rows = graph.closed_rows(verdict.rows) if discount else verdict.rows
    verdict.lose_all_but(rows, "only forbidden actions are left, now or later")
    return verdict


def undiscounted(graph: ProcessGraph, problem: DecisionProblem) -> Verdict:
    """Settle the states whose total reward is infinite."""
    process = graph.process
    pairs = problem.pairs
    goal = problem.goal
    verdict = forbidden_only(graph, 1) or Verdict.open(graph)
    if goal is None:
        free = graph.end_components(verdict.rows & (process.rewards == 0))[0]
        gaining, swinging = earning_loops(graph, verdict.rows)
        safe = graph.almost_surely_reaching(verdict.rows, process.ends | free | gaining)
        trapped = swinging & ~process.having(safe)
        if trapped.any():
            raise no_limit(pairs, trapped)
        verdict.lose_all_but(safe, "every policy may go on losing for ever")
        verdict.swinging = swinging
        verdict.win_by(gaining & safe, "a policy can go on gaining for ever")
        return verdict

    arriving = goal[process.states]
    elsewhere = process.ends & ~arriving
    if process.sign * worth_of_missing(problem, process) > 0:
        avoiding = graph.closed_rows(verdict.rows & ~arriving)
        verdict.win_by(avoiding | (elsewhere & verdict.rows), "a policy may miss the goal")
    else:
        safe = graph.almost_surely_reaching(verdict.rows & ~elsewhere, arriving)
        verdict.lose_all_but(safe, "every policy may miss the goal")
        gaining = earning_loops(graph, safe)[0]
        verdict.win_by(gaining, "a policy can gain without limit on the way to the goal")
    return verdict
