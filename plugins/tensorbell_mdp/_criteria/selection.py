"""The interface of an optimality criterion, and which criterion a problem has."""

from typing import Protocol

import tensorbell as tb
from tensorbell_mdp._criteria.average import solve_average_reward
from tensorbell_mdp._criteria.discounted import solve_discounted
from tensorbell_mdp._criteria.horizon import solve_finite_horizon
from tensorbell_mdp._criteria.reachability import solve_reachability
from tensorbell_mdp._criteria.total import solve_total_reward
from tensorbell_mdp._model.problem import DecisionProblem
from tensorbell_mdp._model.solution import MDPSolution


class Criterion(Protocol):
    """Reduces a problem to Bellman equations with finite solutions, for the engine to solve."""

    def __call__(
        self, problem: DecisionProblem, engine: tb.Engine, start: tb.Vector | None, /
    ) -> MDPSolution:
        """The solution, in terms of the problem's own states and actions.

        `start` is a value for each state that is thought to be near it.
        """


def criterion_of(problem: DecisionProblem) -> Criterion:
    """The criterion that the problem's objective asks for."""
    if problem.is_average:
        return solve_average_reward
    if problem.horizon is not None:
        return solve_finite_horizon
    if problem.reach is not None:
        return solve_reachability
    if problem.discount == 1:
        return solve_total_reward
    return solve_discounted
