"""Expected total reward, with no discount: the stochastic shortest path problem and its kin.

The Bellman equation may then have many solutions, or no finite one. Two reductions leave exactly
one. The states of infinite value are settled on the graph, and each maximal zero-reward end
component, in which all states have the same value, is collapsed into a single state.
"""

import numpy as np

import tensorbell as tb
from tensorbell_mdp._graph.infinite import undiscounted
from tensorbell_mdp._model.problem import DecisionProblem
from tensorbell_mdp._model.solution import MDPSolution
from tensorbell_mdp._undiscounted.solver import TotalsSolver, process_graph


def solve_total_reward(
    problem: DecisionProblem, engine: tb.Engine, start: tb.Vector | None
) -> MDPSolution:
    """Settle the infinite values, and solve the other states in topological order."""
    graph = process_graph(problem, engine)
    process = graph.process
    verdict = undiscounted(graph, problem)
    for note in verdict.notes(problem.pairs):
        engine.note(note)

    # Staying in an end component for ever is worth 0, as stopping is. With a goal it is a miss.
    solver = TotalsSolver(problem, engine, engine.rtol, start)
    known = np.zeros(process.size)
    totals, _ = solver.collapsing(graph, verdict.rows, known, may_stay=problem.goal is None)
    solver.report(totals)

    value = totals.value
    infinite = np.isinf(verdict.values)
    value[infinite] = verdict.values[infinite]
    totals.chosen[infinite] = verdict.choices[infinite]
    totals.chosen[problem.targets()] = -1
    verdict.require_limit(problem.pairs, value)
    actions = problem.pairs.actions_of(process.source_of(totals.chosen))
    value += 0.0  # turns -0.0 into 0.0
    return MDPSolution(value, actions, totals.enclosure(), problem.pairs)
