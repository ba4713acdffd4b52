"""Policy iteration: Algorithm 1 of Azimzadeh and Bayraktar, for any order."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable

import numpy as np
from attrs import frozen

from tensorbell._base.arrays import Policy, Vector
from tensorbell._base.errors import ConvergenceError, SolveError
from tensorbell._config.options import Options, option
from tensorbell._iteration.search import Search
from tensorbell._plugins.components import Components
from tensorbell._protocols import PolicySet
from tensorbell._protocols.solution import Solution, Step


@frozen
class Settings(Options):
    """When to stop: the `[engine]` table."""

    rtol: float = option(1e-9, "Largest error over largest value.", least=0, most=1)
    max_iterations: int | None = option(
        None, "Most iterations on one equation; by default 1000 and four for each state.", least=1
    )


class Engine:
    """Solves the Bellman equations that a discretization poses. `tensorbell.solve` makes one.

    `rtol` is the accuracy that the user asked for. `stage` is for the discretization to set, so
    that progress can tell which equation is being solved.
    """

    stage: str = ""

    def __init__(
        self, parts: Components, settings: Settings, progress: Callable[[Step], None] | None
    ) -> None:
        self._parts, self._settings, self._progress = parts, settings, progress
        self._notes: list[str] = []
        self._history = deque[Step](maxlen=1000)
        self._iterations = self._inner_iterations = 0

    @property
    def rtol(self) -> float:
        return self._settings.rtol

    @np.errstate(over="ignore", invalid="ignore")  # every evaluation is checked to be finite
    def solve(
        self,
        policies: PolicySet,
        *,
        policy: Policy | None = None,
        guess: Vector | None = None,
        rtol: float | None = None,
        bound: bool = True,
    ) -> Solution:
        """Solve one Bellman equation, starting from `policy` and `guess` if they are given.

        Turn `bound` off for an answer that is only a start for another equation.
        """
        rtol = self.rtol if rtol is None else rtol
        search = Search(self._parts, policies, policy, guess, rtol)
        size = len(search.policy)
        limit = self._settings.max_iterations or 1000 + 4 * size
        try:
            for _ in range(limit):
                search.evaluate()
                is_solved = search.compare()
                self.report(size, search.switches, search.found.steps, search.error_bound)
                if is_solved:
                    return search.solution(bound=bound)
                search.pivot(self._iterations)
            raise ConvergenceError(
                f"No answer after max_iterations = {limit}. Raise engine.max_iterations."
            )
        except SolveError as error:
            error.value, error.policy = search.value, search.policy
            raise

    def prepare(self, policies: PolicySet) -> PolicySet:
        """The policy set with the chosen storage or kernels, for passes that solve nothing."""
        return self._parts.prepare(policies)

    def note(self, text: str) -> None:
        """Tell the user something about the answer, once."""
        if text not in self._notes:
            self._notes.append(text)

    def report(self, size: int, switches: int, inner: int, error_bound: float | None) -> None:
        """Count an iteration, and show it. `solve` does so by itself."""
        self._iterations += 1
        self._inner_iterations += inner
        step = Step(self._iterations, size, switches, inner, error_bound, self.stage)
        self._history.append(step)
        if self._progress is not None:
            self._progress(step)
