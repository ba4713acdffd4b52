"""Policy iteration: Algorithm 1 of Azimzadeh and Bayraktar, for any order."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable

from attrs import define, field, frozen

from tensorbell._arrays import Policy, Vector
from tensorbell._components import Components
from tensorbell._errors import ConvergenceError, SolveError
from tensorbell._options import Options, option
from tensorbell._protocols import PolicySet
from tensorbell._search import Search
from tensorbell._solution import Solution, Step


@frozen
class Settings(Options):
    """When to stop: the `[engine]` table."""

    rtol: float = option(1e-9, "Largest error over largest value.", least=0, most=1)
    max_iterations: int | None = option(
        None, "Most iterations on one equation; by default 1000 and four for each state.", least=1
    )


@define
class Engine:
    """Solves the Bellman equations that a discretization poses, and keeps the record."""

    components: Components
    settings: Settings
    progress: Callable[[Step], None] | None = None
    stage: str = field(default="", init=False)
    notes: list[str] = field(factory=list, init=False)
    history: deque[Step] = field(factory=lambda: deque(maxlen=1000), init=False)
    iterations: int = field(default=0, init=False)
    inner_iterations: int = field(default=0, init=False)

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
        rtol = self.settings.rtol if rtol is None else rtol
        search = Search(self.components, policies, policy, guess, rtol)
        size = len(search.policy)
        limit = self.settings.max_iterations or 1000 + 4 * size
        try:
            for _ in range(limit):
                search.evaluate()
                is_solved = search.compare()
                self.report(size, search.switches, search.found.steps, search.error_bound)
                if is_solved:
                    return search.solution(bound=bound)
                search.pivot(self.iterations)
            raise ConvergenceError(
                f"No answer after max_iterations = {limit}. Raise engine.max_iterations."
            )
        except SolveError as error:
            error.value, error.policy = search.value, search.policy
            raise

    def prepare(self, policies: PolicySet) -> PolicySet:
        """The policy set with the chosen storage or kernels, for passes that solve nothing."""
        return self.components.prepare(policies)

    def note(self, text: str) -> None:
        """Tell the user something about the answer, once."""
        if text not in self.notes:
            self.notes.append(text)

    def report(self, size: int, switches: int, inner: int, error_bound: float | None) -> None:
        """Count an iteration, and show it. `solve` does so by itself."""
        self.iterations += 1
        self.inner_iterations += inner
        self.history.append(Step(self.iterations, size, switches, inner, error_bound, self.stage))
        if self.progress is not None:
            self.progress(self.history[-1])
