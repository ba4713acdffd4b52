"""Expected discounted reward: with a discount factor below 1, every policy has a value."""

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import Indices
from tensorbell_mdp._criteria.sharpening import solve_sharply
from tensorbell_mdp._graph.analysis import ProcessGraph
from tensorbell_mdp._graph.infinite import forbidden_only
from tensorbell_mdp._graph.initial_policy import initial_policy
from tensorbell_mdp._model.problem import DecisionProblem
from tensorbell_mdp._model.process import Process
from tensorbell_mdp._model.solution import MDPSolution


def solve_discounted(
    problem: DecisionProblem, engine: tb.Engine, start: tb.Vector | None
) -> MDPSolution:
    """Policy iteration, on the states that can avoid forbidden actions for ever."""
    process = Process.of(problem)
    verdict = forbidden_only(ProcessGraph(process), problem.discount)
    if verdict is None:
        found, rows = _iterate(process, problem, engine, start)
        value = found.value
    else:
        for note in verdict.notes(problem.pairs):
            engine.note(note)
        infinite = np.isinf(verdict.values)
        finite_part = process.select(verdict.rows, infinite)
        found, rows = _iterate(finite_part, problem, engine, start)
        value = np.where(infinite, verdict.values, found.value)
        rows = np.where(infinite, verdict.choices, finite_part.source_of(rows))
    actions = problem.pairs.actions_of(process.source_of(rows))
    value = value + 0.0  # turns -0.0 into 0.0
    return MDPSolution(value, actions, found.bracket, problem.pairs)


def _iterate(
    process: Process, problem: DecisionProblem, engine: tb.Engine, start: tb.Vector | None
) -> tuple[tb.Solution, Indices]:
    """The engine's solution, and the row that it takes in each state."""
    initial_rows = process.starts[:-1]
    if start is None:
        initial_rows = initial_policy(process, problem.discount)
    equation = process.bellman_equation(problem, initial_rows)
    found = solve_sharply(equation, engine, start)
    return found, equation.rows(found.policy)
