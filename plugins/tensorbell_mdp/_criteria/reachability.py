"""The greatest or least probability of reaching a set of states.

The graph settles the probabilities that are exactly 0 or 1. The others are total rewards, where
arriving pays 1.
"""

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import Mask
from tensorbell_mdp._graph.analysis import ProcessGraph
from tensorbell_mdp._model.problem import DecisionProblem
from tensorbell_mdp._model.solution import MDPSolution
from tensorbell_mdp._undiscounted.haste import hasten
from tensorbell_mdp._undiscounted.solver import Totals, TotalsSolver, process_graph


def solve_reachability(
    problem: DecisionProblem, engine: tb.Engine, start: tb.Vector | None
) -> MDPSolution:
    """Settle the probabilities 0 and 1, and solve the other states in topological order."""
    graph = process_graph(problem, engine)
    process = graph.process
    solver = TotalsSolver(problem, engine, engine.rtol, start)
    arriving = process.rewards > 0
    if problem.sense == "max":
        totals = _greatest(graph, arriving, solver)
    else:
        totals = _least(graph, arriving, solver)
    solver.report(totals)

    # Where no row is chosen, any will do.
    rows = np.where(totals.chosen < 0, process.starts[:-1], totals.chosen)
    rows[problem.targets()] = -1
    actions = problem.pairs.actions_of(process.source_of(rows))
    value = np.minimum(totals.value, 1, out=totals.value)
    value += 0.0  # turns -0.0 into 0.0
    enclosure = None
    if totals.error is not None:
        below = np.minimum(totals.error, value)
        above = np.minimum(totals.error, 1 - value)
        enclosure = tb.Bracket(below, above, sharp=True)
    return MDPSolution(value, actions, enclosure, problem.pairs)


def _greatest(graph: ProcessGraph, arriving: Mask, solver: TotalsSolver) -> Totals:
    process = graph.process
    may_arrive = graph.attractor_strategy(process.every_row(), arriving) >= 0
    hopeful = may_arrive[process.states]
    safe = graph.almost_surely_reaching(hopeful & (arriving | ~process.ends), arriving)
    is_certain = process.having(safe)
    rows = hopeful & ~is_certain[process.states]
    totals, internal = solver.collapsing(graph, rows, is_certain.astype(np.float64), may_stay=False)
    if len(arriving) == process.size:  # no state has a choice
        return totals
    totals.chosen[is_certain] = graph.attractor_strategy(safe, arriving)[is_certain]
    chosen = hasten(graph, totals, rows, (safe & ~arriving) | internal, solver)
    return totals._replace(chosen=chosen)


def _least(graph: ProcessGraph, arriving: Mask, solver: TotalsSolver) -> Totals:
    """No end component is left open here, since to stay in one would be to keep away."""
    process = graph.process
    keeping_away = graph.closed_rows(~arriving)
    escapes = keeping_away | (process.ends & ~arriving)
    is_certain = graph.attractor_strategy(~arriving, escapes) < 0
    is_settled = is_certain | process.having(keeping_away)
    totals = solver.in_order(graph, ~is_settled[process.states], is_certain.astype(np.float64))
    totals.chosen[process.states[keeping_away]] = np.flatnonzero(keeping_away)
    return totals
