"""What stands behind an `Engine`: the chosen components, and a second try if rounding wins."""

import math
from contextlib import suppress
from functools import partial

import numpy as np

from tensorbell._algebra.equation import Equation
from tensorbell._algebra.matrix import LinearSolve
from tensorbell._algebra.stencil import AnyStencil
from tensorbell._base.arrays import EPSILON, Vector
from tensorbell._base.errors import PluginError, SolveError
from tensorbell._iteration.algorithm import policy_iteration
from tensorbell._iteration.audit import require_sound_linear_solver
from tensorbell._iteration.checked import CheckedPolicies, CheckedSolver
from tensorbell._iteration.exact_evaluation import (
    LOOSE_BOUND,
    evaluate_exactly,
    is_ill_conditioned,
)
from tensorbell._plugins.components import Components
from tensorbell._protocols import Engine, Kernels, PolicySet, Request, Solution

_GRID_ROUNDING = 64 * EPSILON  # of the bound, for each step that a walk takes
_WIDEST_ON_A_GRID = 0.1  # a wider relative bound is loose however fine the grid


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

    def kernels(self, policies: PolicySet, steps: int) -> Kernels | None:
        """The kernels that are chosen for the policy set."""
        return self._components.kernels_for(policies, steps)

    def has_default_methods(self) -> bool:
        """Whether the pivot rule, the solvers and the storage are the defaults."""
        return self._components.has_default_methods()

    @np.errstate(over="ignore", invalid="ignore")  # every evaluation is checked to be finite
    def solve(self, request: Request, engine: Engine) -> Solution:
        """Solve with the chosen solver; where rounding defeats that, with GTH elimination."""
        policies = self._checked(request.policies)
        if request.start is not None:
            # A start only helps, so it is never the cause of a failure. A true fault recurs below.
            with suppress(SolveError, PluginError):
                warm = self.solve(_from_start(request, request.start, policies), engine)
                if warm.bracket is not None or not request.bound:
                    return warm
        iterate_with = partial(policy_iteration, request, policies, self._components, engine)
        try:
            solution, equation = iterate_with(self._solver.solve)
        except SolveError as error:
            require_sound_linear_solver(self._components)
            if error.policy is None or not request.bound:
                raise
            if not is_ill_conditioned(policies.equation(error.policy)):
                raise
            return iterate_with(evaluate_exactly)[0]
        is_loose = request.bound and _has_loose_bound(request, solution, equation)
        if is_loose and is_ill_conditioned(equation):
            with suppress(SolveError):
                exact, _ = iterate_with(evaluate_exactly)
                if exact.bracket is not None or solution.bracket is None:
                    return exact
        return solution

    def _checked(self, policies: PolicySet) -> CheckedPolicies:
        """Preparing can be costly, and a discretization may ask for the same policy set again."""
        if self._last is None or self._last.posed is not policies:
            prepared = self._components.prepare(policies)
            self._last = CheckedPolicies(policies, prepared, self._components.registry)
        return self._last


def _from_start(request: Request, start: Vector, policies: CheckedPolicies) -> Request:
    """The request that begins with the greedy policy at `start`, and evaluates it from there."""
    policy = policies.first() if request.policy is None else request.policy
    greedy = policies.best(start, policy).policy
    return request._replace(policy=greedy, guess=start.copy(), start=None)


def _has_loose_bound(request: Request, solution: Solution, equation: Equation) -> bool:
    """Whether rounding has kept the error bound far from the tolerance."""
    if solution.bracket is None:
        return True
    if request.in_norm:  # as in a time step, which is heavily discounted
        return False
    bound = solution.bracket.relative_to(solution.value)
    if bound <= max(request.rtol, LOOSE_BOUND):
        return False
    if isinstance(equation.tensor, AnyStencil):
        # A walk takes n² steps to cross n nodes. That widens the bound but does not harm the value.
        line = equation.tensor.size / (equation.tensor.width or math.inf)
        return bound > min(_GRID_ROUNDING * line**2, _WIDEST_ON_A_GRID)
    return True
