"""Policy iteration: Algorithm 1 of Azimzadeh and Bayraktar, for any order."""

import math
from contextlib import suppress

import numpy as np

from tensorbell._algebra.equation import Equation, require_above_floor
from tensorbell._algebra.matrix import LinearSolve, Stencil
from tensorbell._base.arrays import EPSILON
from tensorbell._base.errors import ConvergenceError, SolveError
from tensorbell._iteration.accuracy import enclose
from tensorbell._iteration.audit import require_sound_linear_solver
from tensorbell._iteration.checked import CheckedPolicies, CheckedSolver
from tensorbell._iteration.evaluation import evaluate
from tensorbell._iteration.exact_evaluation import (
    ILL_CONDITIONED,
    evaluate_exactly,
    is_ill_conditioned,
)
from tensorbell._iteration.improvement import improve, pivot
from tensorbell._iteration.initial_policies import initial_policies
from tensorbell._iteration.state import Candidate, Context, Evaluator, Improvement, Iterate
from tensorbell._iteration.stopping import Stop, stopping_reason
from tensorbell._plugins.components import Components
from tensorbell._protocols import Engine, Kernels, PolicySet, Request, Solution, Visits

# The default limit. On a chain, each iteration may improve only one state.
_BASE_ITERATIONS = 1000
_ITERATIONS_PER_STATE = 4

_GRID_ROUNDING = 64 * EPSILON
_WIDEST_ON_A_GRID = 0.1


class PolicyIteration:
    """The algorithm behind an `Engine`."""

    def __init__(self, components: Components) -> None:
        self._components = components
        self._solver = CheckedSolver(components)
        self._last: CheckedPolicies | None = None

    @property
    def linear(self) -> LinearSolve:
        """The chosen linear solver."""
        return self._components.linear

    def prepare(self, policies: PolicySet) -> PolicySet:
        """The policy set with the chosen storage or kernels."""
        return self._checked(policies).prepared

    def kernels(self, policies: PolicySet) -> Kernels | None:
        """The kernels that are chosen for the policy set."""
        return self._components.kernels_for(policies)

    def has_default_methods(self) -> bool:
        """Whether the pivot rule, the solvers and the storage are the defaults."""
        return self._components.has_default_methods()

    @np.errstate(over="ignore", invalid="ignore")  # every evaluation is checked to be finite
    def solve(self, request: Request, engine: Engine) -> Solution:
        """Solve with the chosen solver; where rounding defeats that, with GTH elimination."""
        try:
            solution, equation = self._iterate(request, engine, self._solver.solve)
        except SolveError as error:
            require_sound_linear_solver(self._components)
            if error.policy is None or not request.bound:
                raise
            if not is_ill_conditioned(self._checked(request.policies).equation(error.policy)):
                raise
            return self._iterate(request, engine, evaluate_exactly)[0]
        is_vague = request.bound and _is_vague(request, solution, equation)
        if is_vague and is_ill_conditioned(equation):
            with suppress(SolveError):
                exact = self._iterate(request, engine, evaluate_exactly)[0]
                if exact.bracket is not None or solution.bracket is None:
                    return exact
        return solution

    def _iterate(
        self, request: Request, engine: Engine, solve: Evaluator
    ) -> tuple[Solution, Equation]:
        """Alternate policy evaluation and policy improvement until a stopping rule holds.

        Gives the solution, and the last policy's equation.
        """
        policies = self._checked(request.policies)
        starts = initial_policies(policies, request.policy, self._components.linear)
        candidate = Candidate(next(starts), fallbacks=starts)
        visits = Visits(candidate.policy)
        context = Context(request, policies, self._components, solve, visits, [])
        size = len(candidate.policy)
        limit = request.max_iterations or _BASE_ITERATIONS + _ITERATIONS_PER_STATE * size
        value = request.guess
        try:
            for _ in range(limit):
                iterate = evaluate(context, candidate, value)
                value = iterate.value
                improvement = improve(context, iterate)
                stop = stopping_reason(context, iterate, improvement)
                reason = "" if stop is None else stop.value
                bound = improvement.error_bound
                engine.report(size, improvement.switches, iterate.steps, bound, reason)
                if stop is not None:
                    return _solution(context, iterate, improvement, stop, engine), iterate.equation
                candidate = pivot(context, iterate, improvement, engine.iterations)
            raise ConvergenceError(
                f"No answer after max_iterations = {limit}. Raise engine.max_iterations."
            )
        except SolveError as error:
            error.value = value
            error.policy = candidate.policy
            raise

    def _checked(self, policies: PolicySet) -> CheckedPolicies:
        """Preparing can be costly, and a discretization may ask for the same policy set again."""
        if self._last is None or self._last.posed is not policies:
            prepared = self._components.prepare(policies)
            self._last = CheckedPolicies(policies, prepared, self._components.registry)
        return self._last


def _is_vague(request: Request, solution: Solution, equation: Equation) -> bool:
    """Whether rounding has kept the error bound far from the tolerance."""
    if solution.bracket is None:
        return True
    if request.in_norm:  # as in a time step, which is heavily discounted
        return False
    bound = solution.bracket.relative_to(solution.value)
    if bound <= max(request.rtol, ILL_CONDITIONED):
        return False
    if isinstance(equation.tensor, Stencil):
        # A walk takes n² steps to cross n nodes. That widens the bound but does not harm the value.
        line = equation.tensor.size / max(map(abs, equation.tensor.offsets), default=math.inf)
        return bound > min(_GRID_ROUNDING * line**2, _WIDEST_ON_A_GRID)
    return True


def _solution(
    context: Context, iterate: Iterate, improvement: Improvement, stop: Stop, engine: Engine
) -> Solution:
    require_above_floor(iterate.equation, iterate.value)
    if stop is Stop.WITHIN_TOLERANCE:
        return Solution(iterate.value, improvement.best.policy, improvement.bracket)
    bracket = improvement.bracket
    if context.request.bound:
        bracket = enclose(context, iterate, improvement, engine)
    return Solution(iterate.value, iterate.policy, bracket)
