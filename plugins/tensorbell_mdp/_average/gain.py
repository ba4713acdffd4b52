"""The gain of every state, which is the expected gain of the end component where it stays.

That is a total reward: nothing is paid on the way, and staying pays the component's gain once.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from attrs import evolve

import tensorbell as tb
from tensorbell.toolkit import Indices, Mask
from tensorbell_mdp._graph.analysis import ProcessGraph
from tensorbell_mdp._undiscounted.solver import TotalsSolver


class Gains(NamedTuple):
    """Bounds on each state's gain."""

    lower: tb.Vector
    upper: tb.Vector

    @property
    def middle(self) -> tb.Vector:
        return self.lower + (self.upper - self.lower) / 2


def expected_gains(
    graph: ProcessGraph,
    rows: Mask,
    stays: Mask,
    staying: Gains,
    label: Indices,
    solver: TotalsSolver,
) -> tuple[Gains, Indices]:
    """The best expected gain, by `rows` or by staying in one of the states `stays`.

    States that share a `label` count as one, and `rows` hold no end component among those. Also
    gives the rows that a policy takes in order to reach the lower bound, and -1 where it stays.
    """
    process = graph.process
    quotient = process.select(rows, stays, merge=label)
    every_row = quotient.every_row()
    is_stay = quotient.source_of(np.arange(len(every_row))) < 0

    def solve(payoff: tb.Vector, direction: int) -> tuple[tb.Vector, Indices]:
        merged = np.zeros(quotient.size)
        merged[label[stays]] = payoff[stays]
        paying = evolve(quotient, rewards=np.where(is_stay, merged[quotient.states], 0.0))
        totals = solver.in_order(
            ProcessGraph(paying, graph.kernels), every_row, np.zeros(quotient.size)
        )
        if totals.error is None:
            raise tb.ConvergenceError(
                "The chances of the recurrent classes cannot be bounded, since the process takes "
                "too long to enter one. Give a discount_factor below 1 in place of the criterion."
            )
        return (totals.value + direction * totals.error)[label], quotient.source_of(totals.chosen)

    lower, chosen = solve(staying.lower, -1)
    upper, _ = solve(staying.upper, 1)
    return Gains(lower, upper), chosen
