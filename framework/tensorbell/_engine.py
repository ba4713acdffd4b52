"""Policy iteration: Algorithm 1 of Azimzadeh and Bayraktar, for any order."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Iterator

import numpy as np
from attrs import define, field, frozen

from tensorbell._arrays import EPSILON, Policy, Vector, largest
from tensorbell._certificate import certify
from tensorbell._components import Components
from tensorbell._equation import Equation
from tensorbell._errors import ConvergenceError, NoSolutionError, PluginError, SolveError
from tensorbell._options import Options, option
from tensorbell._protocols import Best, Evaluation, PivotState, PolicySet
from tensorbell._solution import Bracket, Solution, Step
from tensorbell._starts import starts
from tensorbell._visits import Visits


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
        posed, policies = policies, self.components.prepare(policies)
        rtol = self.settings.rtol if rtol is None else rtol
        retreats = starts(policies, policy, self.components.linear)
        policy = next(retreats)
        visits, value, greedy = Visits(policy), guess, False
        limit = self.settings.max_iterations or 1000 + 4 * len(policy)
        try:
            for _ in range(limit):
                # Solve the equation of this policy.
                equation = policies.equation(policy)
                tolerance = _allowance(policies, equation, rtol) if visits.begin(policy) else 0.0
                try:
                    found = self.components.evaluate(equation, value, tolerance)
                except NoSolutionError as error:
                    policy, greedy = _retreat(retreats, visits, policy, error), False
                    continue
                change = math.inf if value is None else largest(found.value - value)
                value, scale = found.value, largest(found.value)
                if found.finished:
                    visits.finish(policy, value)

                # Stop if that solves the Bellman equation.
                best = policies.best(value, policy)
                improvable = (best.policy != policy).any(axis=tuple(range(1, policy.ndim)))
                switches = int(np.count_nonzero(improvable))
                near = found.finished or not switches or change <= 0.01 * scale
                bracket = _bracket(policies, value, best) if near else None
                error_bound = None if bracket is None else bracket.relative_to(value)
                self._report(found, switches, error_bound)
                if error_bound is not None and error_bound <= rtol:
                    return Solution(value, best.policy, bracket)
                if found.finished and (
                    not switches
                    or (greedy and change <= 4 * EPSILON * scale)
                    or _is_rounding(visits, best, value)
                ):
                    if bound and not (bracket and bracket.sharp):
                        native = policies if self.components.operator is None else posed
                        bracket = certify(native, policy, value, self.components.linear, bracket)
                    return Solution(value, policy, bracket)
                if not switches:
                    continue

                # Pick the next policy.
                state = PivotState(
                    policies, policy, value, best, improvable, visits, self.iterations
                )
                picked = self._pick(state)
                greedy = picked is best.policy
                # Only an exact, greedy step to a policy without solution proves that none exists.
                retreats = iter([policy, best.policy])
                policy = picked
            raise ConvergenceError(
                f"No answer after max_iterations = {limit}. Raise engine.max_iterations."
            )
        except SolveError as error:
            error.value, error.policy = value, policy
            raise

    def prepare(self, policies: PolicySet) -> PolicySet:
        """The policy set with the chosen storage or kernels, for passes that solve nothing."""
        return self.components.prepare(policies)

    def note(self, text: str) -> None:
        """Tell the user something about the answer, once."""
        if text not in self.notes:
            self.notes.append(text)

    def report(self, step: Step) -> None:
        """Count an iteration and show it. `solve` does so by itself."""
        self.iterations += 1
        self.inner_iterations += step.inner_iterations
        self.history.append(step)
        if self.progress is not None:
            self.progress(step)

    def _report(self, found: Evaluation, switches: int, bound: float | None) -> None:
        size = len(found.value)
        self.report(Step(self.iterations + 1, size, switches, found.steps, bound, self.stage))

    def _pick(self, state: PivotState) -> Policy:
        rule = self.components.pivot
        picked = rule.pick(state)
        if picked is None:
            raise ConvergenceError(
                "The pivot rule ran out of policies, and none of them solves the equation. "
                "Run `tensorbell check` to see whether the theory covers it."
            )
        if np.shape(picked) != state.policy.shape or picked in state.visits:
            raise PluginError(
                f"The pivot rule {type(rule).__name__} picked a policy that is solved already or "
                "has the wrong shape. Its pick should go through state.unvisited(policy)."
            )
        return picked


def _allowance(policies: PolicySet, equation: Equation, rtol: float) -> float:
    """The error that a policy's first evaluation may leave.

    One Newton step is enough where the rows curve the same way as the optimum over them: it is
    then a Newton step on the whole Bellman equation, which converges monotonically.
    """
    if equation.is_linear or (
        equation.degree == 1 and equation.is_concave == (policies.sense == "max")
    ):
        return math.inf
    return rtol / 1000


def _bracket(policies: PolicySet, value: Vector, best: Best) -> Bracket | None:
    return policies.bracket(value, best) if hasattr(policies, "bracket") else None


def _is_rounding(visits: Visits, best: Best, value: Vector) -> bool:
    """Whether the seemingly better policy was solved before, and proved to be no better."""
    gain = visits.total(best.policy) - float(value.sum())
    return abs(gain) <= 1e-12 * float(np.abs(value).sum())


def _retreat(
    retreats: Iterator[Policy], visits: Visits, failed: Policy, error: NoSolutionError
) -> Policy:
    """What to solve in place of a policy whose equation has no solution."""
    visits.finish(failed, None)
    for policy in retreats:
        if policy not in visits:
            return policy
    raise error
