"""The state of policy iteration on one equation, and the three things that each iteration does."""

import math
from collections.abc import Iterator

import numpy as np

from tensorbell._algebra.equation import Equation, require_above_floor
from tensorbell._base.arrays import EPSILON, Mask, Policy, Vector, largest
from tensorbell._base.errors import ConvergenceError, NoSolutionError, PluginError
from tensorbell._iteration.certificate import certify
from tensorbell._iteration.starts import starts
from tensorbell._plugins.components import Components
from tensorbell._protocols import PivotState, PolicySet
from tensorbell._protocols.solution import Bracket, Solution
from tensorbell._protocols.visits import Visits


class Search:
    """`evaluate`, `compare` and `pivot` are lines 4, 5 and 3 of the paper's Algorithm 1."""

    def __init__(
        self,
        parts: Components,
        posed: PolicySet,
        policy: Policy | None,
        guess: Vector | None,
        rtol: float,
    ) -> None:
        self.parts, self.posed, self.rtol = parts, posed, rtol
        self.policies = parts.prepare(posed)
        # The policies to turn to, should the present one's equation have no solution.
        self.retreats: Iterator[Policy] = starts(self.policies, policy, parts.linear)
        self.policy, self.value = next(self.retreats), guess
        self.visits = Visits(self.policy)
        self.equation: Equation | None = None
        self.is_greedy = False

    def evaluate(self) -> None:
        """Solve the policy's equation: as roughly as is safe at first, more exactly on return."""
        while True:
            equation = self.equation = self.equation or self.policies.equation(self.policy)
            tolerance = self._tolerance(equation, self.visits.begin(self.policy))
            self.is_rough = tolerance == math.inf and not equation.is_linear
            try:
                self.found = self.parts.evaluate(equation, self.value, tolerance)
                break
            except NoSolutionError as error:
                self.failure = error
                self.visits.finish(self.policy, None)
                other = next((p for p in self.retreats if p not in self.visits), None)
                if other is None:
                    raise
                self.policy, self.equation, self.is_greedy = other, None, False
        self.before, self.value = self.value, self.found.value
        if self.found.finished:
            self.visits.finish(self.policy, self.value)

    def compare(self) -> bool:
        """Find every state's best choice, and tell whether the Bellman equation is solved."""
        value, policies, finished = self.found.value, self.policies, self.found.finished
        self.best = policies.best(value, self.policy)
        self.improvable = _differing_states(self.best.policy, self.policy)
        self.switches = int(np.count_nonzero(self.improvable))
        # A bound costs a pass, wasted after one Newton step unless only noise is switching.
        is_small = self.switches and self.found.change <= self.rtol
        is_near = finished or not self.is_rough or is_small
        self.bracket: Bracket | None = None
        if is_near and hasattr(policies, "bracket"):
            self.bracket = policies.bracket(value, self.best)
        self.error_bound = None if self.bracket is None else self.bracket.relative_to(value)
        return self._is_within_rtol or (finished and (not self.switches or self._is_rounding()))

    def pivot(self, iteration: int) -> None:
        """Pick the next policy, unless the present one must be finished first."""
        if not self.switches:
            return
        is_known = self.best.policy in self.visits
        if is_known and not self.found.finished:
            return
        if is_known and math.isnan(self.visits.total(self.best.policy)):
            raise self.failure
        state = PivotState(
            self.policies,
            self.policy,
            self.found.value,
            self.best,
            self.improvable,
            self.visits,
            iteration,
        )
        if (picked := self.parts.pivot.pick(state)) is None:
            raise ConvergenceError(
                "The pivot rule ran out of policies, and none of them solves the equation. "
                "Run `tensorbell check` to see whether the theory covers it."
            )
        if picked.shape != self.policy.shape or picked in self.visits:
            raise PluginError(
                f"The pivot rule {type(self.parts.pivot).__name__} picked a policy that is solved "
                "already or has the wrong shape. Its pick should go through "
                "state.unvisited(policy)."
            )
        # Only a greedy step from a finished evaluation can prove that there is no solution.
        self.retreats = iter([self.policy, self.best.policy])
        self.policy, self.equation, self.is_greedy = picked, None, picked is self.best.policy

    def solution(self, *, bound: bool) -> Solution:
        value, bracket = self.found.value, self.bracket
        assert self.equation is not None
        require_above_floor(self.equation, value)
        if self._is_within_rtol:
            return Solution(value, self.best.policy, bracket)
        is_settled = bracket is not None and bracket.sharp and bracket.relative_to(value) < 1
        if bound and not is_settled:
            native = self.policies if self.parts.operator is None else self.posed
            bracket = certify(native, self.policy, value, self.parts.linear, bracket)
        return Solution(value, self.policy, bracket)

    @property
    def _is_within_rtol(self) -> bool:
        return self.error_bound is not None and self.error_bound <= self.rtol

    def _tolerance(self, equation: Equation, earlier: int) -> float:
        """The error that an evaluation may leave, after `earlier` ones of the same policy.

        One Newton step is enough where the rows curve the same way as the optimum over them: it
        is then a Newton step on the whole Bellman equation, which converges monotonically.
        """
        ladder = [self.rtol / 1000]
        if equation.is_linear:
            ladder = [math.inf]
        elif equation.degree == 1 and equation.is_concave == (self.policies.sense == "max"):
            ladder = [math.inf, *ladder]
        return ladder[earlier] if earlier < len(ladder) else 0.0

    def _is_rounding(self) -> bool:
        """Whether the switches on offer are noise, as they are if greedy ones changed nothing."""
        value = self.found.value
        last = self.before if self.is_greedy else None
        if last is not None and largest(value - last) <= 4 * EPSILON * largest(value):
            return True
        gain = self.visits.total(self.best.policy) - float(value.sum())
        return abs(gain) <= 1e-12 * float(np.abs(value).sum())


def _differing_states(one: Policy, other: Policy) -> Mask:
    differs = np.not_equal(one, other)
    if differs.size == len(differs):
        return differs.ravel()
    return np.asarray(differs.any(axis=tuple(range(1, differs.ndim))))
