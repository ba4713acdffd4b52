"""The discretization of a decision process, which hands its problem to a criterion."""

from __future__ import annotations

from typing import Protocol

import numpy as np
from attrs import frozen

import tensorbell as tb
from tensorbell.toolkit import listing
from tensorbell_mdp._criteria.selection import criterion_of
from tensorbell_mdp._model.problem import DecisionProblem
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
        problem = model.problem
        return Process.of(problem).completed().bellman_equation(problem)

    def solve(self, model: DecisionModel, engine: tb.Engine) -> MDPSolution:
        """Solve the model under its criterion, and pass on the notes about its input."""
        problem = model.problem
        for note in problem.pairs.notes:
            engine.note(note)
        _note_dead_ends(problem, engine)
        criterion = criterion_of(problem)
        start = engine.claim_start(model)
        value = None if start is None else starting_value(start, problem.pairs)
        return criterion(problem, engine, value)


def _note_dead_ends(problem: DecisionProblem, engine: tb.Engine) -> None:
    """A state without rows may be meant, but a misspelt name makes one too."""
    names = problem.pairs.names
    if names is None:
        return
    is_dead_end = (np.diff(problem.pairs.starts) == 0) & ~problem.targets()
    dead_ends = listing([names[state] for state in np.flatnonzero(is_dead_end).tolist()])
    if dead_ends:
        engine.note(f"There are no rows for {dead_ends}, so the process ends there.")
