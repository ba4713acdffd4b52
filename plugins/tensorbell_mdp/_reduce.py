"""The discretization of a decision process, which hands its problem to a criterion."""

from __future__ import annotations

from typing import Protocol

import numpy as np
from attrs import evolve, frozen

import tensorbell as tb
from tensorbell.toolkit import listing
from tensorbell_mdp._criteria.selection import criterion_of
from tensorbell_mdp._model.given_policy import restricted_problem
from tensorbell_mdp._model.problem import WITHOUT_HORIZON, DecisionProblem
from tensorbell_mdp._model.process import Process
from tensorbell_mdp._model.solution import MDPSolution
from tensorbell_mdp._model.start import starting_value


class DecisionModel(Protocol):
    """A model that states a decision problem: an `MDP`, or that of a problem file."""

    @property
    def problem(self) -> DecisionProblem: ...


@frozen
class Reduce:
    """The discretization of a decision process: it hands the problem to its criterion."""

    def pose(self, model: DecisionModel) -> tb.PolicySet:
        """The Bellman equation before any reduction by the graph, as diagnosis needs it."""
        return _whole_equation(model.problem)

    def pose_note(self, model: DecisionModel) -> str:
        """What a diagnosis says where the criterion does not solve the posed equation."""
        if model.problem.horizon is not None:
            return WITHOUT_HORIZON
        if model.problem.is_average:
            return (
                "The equation of the total reward is examined. The average reward exists even "
                "where that has no solution."
            )
        return ""

    def row_actions(self, model: DecisionModel) -> tb.Policy:
        """The action of each posed row, as a solution's policy gives it."""
        process = Process.of(model.problem)
        completed = process.completed()
        pairs = process.source_of(completed.source_of(np.arange(len(completed.rewards))))
        actions = model.problem.pairs.every_action()
        # A stopping row has no action. Any will do for it, since a given policy is not read there.
        return np.append(actions, np.zeros(1, actions.dtype))[pairs]

    def solve(self, model: DecisionModel, engine: tb.Engine) -> MDPSolution:
        """Solve the model under its criterion, and pass on the notes about its input."""
        return _solve(model.problem, model.problem, engine, engine.claim_start(model))

    def restricted(self, model: DecisionModel, policy: object) -> GivenActions:
        """The discretization that takes only the actions of `policy`."""
        return GivenActions(policy)


class GivenActions:
    """The discretization of a decision process under a given policy."""

    def __init__(self, policy: object) -> None:
        self._policy = policy

    def pose(self, model: DecisionModel) -> tb.PolicySet:
        """The policy's equation."""
        return _whole_equation(restricted_problem(model.problem, self._policy))

    def solve(self, model: DecisionModel, engine: tb.Engine) -> MDPSolution:
        """The policy's value, whose Q-values are those of all the model's pairs."""
        problem = restricted_problem(model.problem, self._policy)
        return _solve(problem, model.problem, engine, engine.claim_start(model))


def _whole_equation(problem: DecisionProblem) -> tb.PolicySet:
    return Process.of(problem).completed().bellman_equation(problem)


def _solve(
    problem: DecisionProblem, whole: DecisionProblem, engine: tb.Engine, start: tb.Start | None
) -> MDPSolution:
    """Solve `problem`, which has some or all of the pairs of `whole`."""
    for note in problem.pairs.notes:
        engine.note(note)
    _note_dead_ends(problem, engine)
    criterion = criterion_of(problem)
    value = None if start is None else starting_value(start, problem.pairs)
    # Actions may share a name, so the criterion gets none, and answers with their places.
    unnamed = problem
    if problem.pairs.actions is not None:
        unnamed = evolve(problem, pairs=evolve(problem.pairs, actions=None))
    found = criterion(unnamed, engine, value)
    choices = np.asarray(found.policy if found.schedule is None else found.schedule, np.intp)
    actions: tb.Policy = choices
    if problem.pairs.actions is not None:
        rows = np.where(choices < 0, -1, problem.pairs.starts[:-1] + choices)
        actions = problem.pairs.actions_of(rows)
        if problem is not whole:
            assert problem.pairs.order is not None
            choices = np.where(rows < 0, -1, problem.pairs.order[rows] - whole.pairs.starts[:-1])
    schedule = None if found.schedule is None else actions
    policy = actions if schedule is None else schedule[0]
    return evolve(
        found, policy=policy, schedule=schedule, pairs=whole.pairs, problem=whole, choices=choices
    )


def _note_dead_ends(problem: DecisionProblem, engine: tb.Engine) -> None:
    """A state without rows may be meant, but a misspelt name makes one too."""
    names = problem.pairs.names
    if names is None:
        return
    is_dead_end = (np.diff(problem.pairs.starts) == 0) & ~problem.targets()
    dead_ends = listing([names[state] for state in np.flatnonzero(is_dead_end).tolist()])
    if dead_ends:
        engine.note(f"There are no rows for {dead_ends}, so the process ends there.")
