"""One step of a process under a solution's policy, for many paths at once."""

from __future__ import annotations

from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

import tensorbell as tb
from tensorbell.toolkit import Indices, Mask, Point, walks
from tensorbell_mdp._model.solution import MDPSolution
from tensorbell_mdp._product.solution import ProductSolution

ENDED = -1
"""The next state of a path that has ended."""


class Move(NamedTuple):
    """For each path, its action and reward, and where it goes."""

    actions: NDArray[Any]
    rewards: tb.Vector
    following: Indices
    is_random: bool
    """Whether some path could have gone elsewhere."""


class Walk(Protocol):
    """A process under a policy, on the states of the flattened value."""

    discount: float
    length: int | None
    """The number of decisions; None if there is no horizon."""
    terminal: tb.Vector
    """What each state pays after the last decision."""

    def number(self, point: Point) -> int:
        """That of a state."""

    def idle(self) -> Mask:
        """States from which nothing more is ever paid, so that a path need not go on."""

    def move(self, states: Indices, decision: int, random: np.random.Generator) -> Move:
        """Take the decision of this number."""

    def describe(self, states: Indices) -> dict[str, NDArray[Any]]:
        """The states, as series of sample paths."""


def walk_of(solution: object) -> Walk:
    """The process and the policy of a solution."""
    if isinstance(solution, ProductSolution):
        return _ProductWalk(solution)
    if isinstance(solution, MDPSolution):
        return _PairWalk(solution)
    raise tb.InputError("Give the solution of a decision process: simulate(tb.solve(model), at).")


class _Draws:
    """Draws a column from rows of probabilities, by the inverse of their distribution function."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        self._starts = matrix.indptr
        self._columns = np.append(matrix.indices, ENDED).astype(np.intp)
        self._totals = np.append(0, np.cumsum(matrix.data))

    def __call__(self, rows: Indices, uniform: tb.Vector) -> Indices:
        """`uniform` is below the sum of each row. An empty row gives `ENDED`."""
        first = self._starts[rows]
        last = self._starts[rows + 1] - 1
        entries = np.searchsorted(self._totals, self._totals[first] + uniform, side="right") - 1
        return np.where(last < first, ENDED, self._columns[np.minimum(entries, last)])

    def is_random(self, rows: Indices) -> bool:
        return bool((self._starts[rows + 1] - self._starts[rows] > 1).any())


class _PairWalk:
    """That of state-action pairs. After those that the policy takes comes one that only ends."""

    def __init__(self, solution: MDPSolution) -> None:
        problem = solution.problem
        if problem is None or solution.choices is None:
            raise tb.InputError("Only a solution that `solve` returns can be simulated.")
        pairs = problem.pairs
        self.discount = problem.discount
        self.length = None if problem.horizon is None else problem.horizon.length
        self.terminal = problem.terminal_values()
        self.number = pairs.number
        self._names = None if pairs.names is None else np.array(pairs.names)
        actions = solution.policy if solution.schedule is None else solution.schedule
        self._actions = np.atleast_2d(actions)
        self._arrival = np.zeros(pairs.size) if problem.reach is None else self.terminal

        choices = np.atleast_2d(solution.choices)
        rows = np.where(choices < 0, -1, pairs.starts[:-1] + choices)
        taken = np.unique(rows[rows >= 0])
        self._rows = np.where(rows < 0, len(taken), np.searchsorted(taken, rows))
        no_moves = sparse.csr_array((1, pairs.size))
        self._moves = sparse.csr_array(sparse.vstack([pairs.transitions[taken], no_moves], "csr"))
        self._draws = _Draws(self._moves)
        self._rewards = np.zeros(len(taken) + 1)
        if problem.reach is None:
            self._rewards[:-1] = pairs.rewards[taken]
        self._ending = np.zeros(len(taken) + 1)
        if pairs.ending is not None:
            self._ending[:-1] = pairs.ending[taken]

    def idle(self) -> Mask:
        if self.length is not None:
            return np.zeros(len(self.terminal), np.bool_)
        (rows,) = self._rows
        pays = (self._rewards[rows] != 0) | (self._arrival != 0)
        return walks(self._moves[rows], pays) < 0

    def move(self, states: Indices, decision: int, random: np.random.Generator) -> Move:
        stage = 0 if self.length is None else decision
        rows = self._rows[stage, states]
        uniform = random.random(len(states))
        ending = self._ending[rows]
        following = np.where(uniform < 1 - ending, self._draws(rows, uniform), ENDED)
        is_random = self._draws.is_random(rows) or bool(((ending > 0) & (ending < 1)).any())
        rewards = self._rewards[rows] + self._arrival[states]
        return Move(self._actions[stage, states], rewards, following, is_random)

    def describe(self, states: Indices) -> dict[str, NDArray[Any]]:
        return {"state": states if self._names is None else self._names[states]}


class _ProductWalk:
    """That of a product form."""

    def __init__(self, solution: ProductSolution) -> None:
        form = solution.form
        self.discount = form.discount
        self.length = None if solution.schedule is None else len(solution.schedule)
        terminal = np.zeros(form.shape) if solution.terminal is None else solution.terminal
        self.terminal = terminal.ravel()
        self.number = form.number
        self._form = form
        self._schedule = solution.policy[None] if solution.schedule is None else solution.schedule
        self._draws = _Draws(form.shocks)

    def idle(self) -> Mask:
        return np.zeros(len(self.terminal), np.bool_)

    def move(self, states: Indices, decision: int, random: np.random.Generator) -> Move:
        width = self._form.shape[1]
        x, y = np.divmod(states, width)
        actions = self._schedule[0 if self.length is None else decision, x, y].astype(np.intp)
        following = width * actions + self._draws(y, random.random(len(states)))
        following[actions < 0] = ENDED
        return Move(actions, self._form.rewards[x, y, actions], following, self._draws.is_random(y))

    def describe(self, states: Indices) -> dict[str, NDArray[Any]]:
        return dict(zip("xy", np.divmod(states, self._form.shape[1]), strict=True))
