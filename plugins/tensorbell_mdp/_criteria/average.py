"""The long-run average reward, or gain, of any finite process: multichain and periodic ones too.

Each maximal end component has one best gain. A state's gain is that of the components in which
it does best to stay, weighted by their chances. A process that ends has a gain of 0.
"""

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import EPSILON, Indices, Mask
from tensorbell_mdp._average import bias
from tensorbell_mdp._average.components import best_gains
from tensorbell_mdp._average.gain import Gains, expected_gains
from tensorbell_mdp._graph.analysis import ProcessGraph
from tensorbell_mdp._graph.infinite import Verdict, forbidden_only
from tensorbell_mdp._mean_payoff.end_components import EndComponents
from tensorbell_mdp._model.problem import DecisionProblem
from tensorbell_mdp._model.solution import MDPSolution
from tensorbell_mdp._undiscounted.solver import TotalsSolver, process_graph

_SHARE_OF_RTOL = 0.25  # for the chances of the components
_STOP_REASON = "no action improves the gain or the bias"


def solve_average_reward(
    problem: DecisionProblem, engine: tb.Engine, start: tb.Vector | None
) -> MDPSolution:
    """Find the gains, and then the bias. An earlier gain is of no use as a `start`."""
    graph = process_graph(problem, engine)
    process = graph.process
    verdict = forbidden_only(graph, 1) or Verdict.open(graph)
    for note in verdict.notes(problem.pairs):
        engine.note(note)
    solver = TotalsSolver(problem, engine, _SHARE_OF_RTOL * engine.rtol)
    components = _Components(graph, verdict.rows, engine)
    gains, policy = components.best_gains(verdict.rows, solver)

    excess = process.rewards - gains.middle[process.states]
    shifted = graph.with_rewards(excess, process.sense)
    first = bias.evaluate(shifted, policy, components.bias, np.zeros_like(verdict.rows), solver)
    best = bias.improve(shifted, first, verdict.rows, components.internal, gains, solver)
    if not components.attains(best, gains, solver):
        best = first

    infinite = np.isinf(verdict.values)
    value = np.where(infinite, verdict.values, gains.middle) + 0.0  # turns -0.0 into 0.0
    width = np.where(infinite, 0.0, gains.upper - gains.lower)
    error = np.where(width > 0, width / 2 + EPSILON * np.abs(value), 0.0)
    enclosure = tb.Bracket(error, error, sharp=True, scale=components.scale)
    engine.report(process.size, 0, 0, enclosure.relative_to(value[~infinite]), _STOP_REASON)
    rows = np.where(infinite, verdict.choices, best.policy)
    actions = problem.pairs.actions_of(process.source_of(rows))
    relative = np.where(infinite, verdict.values, best.bias) + 0.0
    return MDPSolution(value, actions, enclosure, problem.pairs, bias=relative)


class _Components:
    """The maximal end components among some rows, and what it is worth to stay in each.

    Attributes
    ----------
    internal, inside
        Mark their rows, and their states.
    label
        A number for each state, which those of one component share.
    gains, policy, bias
        For each of their states, what holds under the best policy that stays.
    scale
        A lower bound on the mean absolute reward of such a policy.
    """

    def __init__(self, graph: ProcessGraph, rows: Mask, engine: tb.Engine) -> None:
        process = graph.process
        self._graph = graph
        self.internal, self.label = graph.end_components(rows)
        self.inside = process.having(self.internal)
        self.gains = Gains(np.zeros(process.size), np.zeros(process.size))
        self.policy = np.full(process.size, -1, np.intp)
        self.bias = np.zeros(process.size)
        self.scale = 0.0
        self._has_one_gain = False
        if not self.internal.any():
            return
        numbers = np.flatnonzero(self.internal)
        components = EndComponents.of(process, numbers, np.arange(process.size), self.label)
        best = best_gains(components, engine)
        bounds = Gains(best.lower, best.upper)
        if process.sense == "min":  # the components' rewards were negated, to be maximised
            bounds = Gains(-best.upper, -best.lower)
        self.gains.lower[self.inside] = bounds.lower[components.labels]
        self.gains.upper[self.inside] = bounds.upper[components.labels]
        self.policy[self.inside] = numbers[best.policy]
        self.bias[self.inside] = process.sign * best.bias
        if not (rows & process.ends).any():
            self.scale = float(best.scale.min())
            # With one end component and no end, the process is weakly communicating.
            self._has_one_gain = len(components.sizes) == 1

    def best_gains(self, rows: Mask, solver: TotalsSolver) -> tuple[Gains, Indices]:
        """The best gain of every state, and a policy that attains it."""
        graph = self._graph
        if self._has_one_gain:
            member = int(self.inside.argmax())
            lower = np.full(graph.process.size, self.gains.lower[member])
            upper = np.full(graph.process.size, self.gains.upper[member])
            arriving = graph.attractor_strategy(rows, self.internal)
            return Gains(lower, upper), np.where(self.inside, self.policy, arriving)
        leaving = rows & ~self.internal
        gains, chosen = expected_gains(graph, leaving, self.inside, self.gains, self.label, solver)
        exits = graph.process.rows_taken(chosen)
        departing = graph.attractor_strategy(self.internal | exits, exits)
        return gains, np.where(departing < 0, self.policy, departing)

    def attains(self, found: bias.PolicyBias, gains: Gains, solver: TotalsSolver) -> bool:
        """Whether a policy has these gains. A loss within rounding, repeated, may forfeit them."""
        if self._has_one_gain:
            return True
        graph = self._graph
        taken = graph.process.rows_taken(found.policy[~found.recurrent])
        apart = np.arange(graph.process.size)
        own, _ = expected_gains(graph, taken, found.recurrent, self.gains, apart, solver)
        return bool(((own.upper >= gains.lower) & (own.lower <= gains.upper)).all())
