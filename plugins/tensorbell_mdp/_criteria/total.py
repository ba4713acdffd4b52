"""Expected total reward, with no discount: the stochastic shortest path problem and its kin.

The Bellman equation may then have many solutions, or no finite one. Two reductions leave exactly
one. The states of infinite value are settled on the graph, and each maximal zero-reward end
component, in which all states have the same value, is collapsed into a single state.
"""

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import Indices, Mask
from tensorbell_mdp._criteria.initial_policy import initial_policy, made_proper
from tensorbell_mdp._graph.analysis import Graph
from tensorbell_mdp._graph.infinite import undiscounted
from tensorbell_mdp._model.problem import DecisionProblem
from tensorbell_mdp._model.process import Process
from tensorbell_mdp._model.solution import MDPSolution


def solve_total_reward(problem: DecisionProblem, engine: tb.Engine) -> MDPSolution:
    """Policy iteration on the quotient process, from a proper policy."""
    process = Process.of(problem)
    graph = Graph(process)
    verdict = undiscounted(graph, problem.pairs, problem.goal)
    for note in verdict.notes(problem.pairs):
        engine.note(note)
    infinite = np.isinf(verdict.values)

    internal, component = graph.end_components(verdict.rows & (process.rewards == 0))
    stops = infinite
    if problem.goal is None:
        # Staying in such a component for ever is worth 0, as stopping is. With a goal it is a miss.
        stops = infinite | process.having(internal)
    quotient = process.select(verdict.rows & ~internal, stops, merge=component)
    found, chosen = _iterate(quotient, problem, engine)

    value = np.where(infinite, verdict.values, found.value[component])
    verdict.require_limit(problem.pairs, value)
    rows = _expand_policy(graph, internal, quotient.source_of(chosen))
    rows = np.where(infinite, verdict.choices, rows)
    actions = problem.pairs.actions_of(process.source_of(rows))
    enclosure = _expand_enclosure(found.bracket, component)
    value += 0.0  # turns -0.0 into 0.0
    return MDPSolution(value, actions, enclosure, problem.pairs)


def _iterate(
    quotient: Process, problem: DecisionProblem, engine: tb.Engine
) -> tuple[tb.Solution, Indices]:
    """The engine's solution, and the row that it takes in each state."""
    start = made_proper(quotient, initial_policy(quotient))
    equation = quotient.bellman_equation(problem, start)
    try:
        found = engine.solve(equation)
    except tb.NoSolutionError as error:
        # The graph has shown that there is a solution, so the fault is numerical.
        raise tb.ConvergenceError(
            "A policy gains, or ends, so slowly that rounding hides whether it is proper. "
            "Give a discount_factor below 1."
        ) from error
    return found, equation.rows(found.policy)


def _expand_policy(graph: Graph, internal: Mask, chosen: Indices) -> Indices:
    """A row for each state, from the row `chosen` for each state of the quotient.

    Within a zero-reward end component, the `internal` rows lead to the state whose row leaves it.
    Where the quotient stops, which is the row -1, they stay inside.
    """
    exits = np.zeros_like(internal)
    exits[chosen[chosen >= 0]] = True
    leaving = graph.attractor_strategy(internal, exits)
    staying = graph.attractor_strategy(internal, internal)
    return np.where(leaving < 0, staying, leaving)


def _expand_enclosure(enclosure: tb.Bracket | None, component: Indices) -> tb.Bracket | None:
    """Give each state the error bounds of its state in the quotient."""
    if enclosure is None:
        return None

    def expand(distance: tb.Vector | float) -> tb.Vector | float:
        return distance if isinstance(distance, float) else distance[component]

    return tb.Bracket(expand(enclosure.below), expand(enclosure.above))
