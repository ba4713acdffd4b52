"""Solving an equation whose reward reads U, from one starting value: quasilinearization.

With the reward held at the present value the equation is an ordinary one, whose policy set finds
the best controls. The reward's tangent under those controls gives Newton's step. Once the steps are
small, the engine solves the equation with that tangent, and proves its error bound.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from attrs import evolve, frozen

import tensorbell as tb
from tensorbell.toolkit import EPSILON, UNDERFLOW, largest
from tensorbell_hjb._generator.products import GridProduct
from tensorbell_hjb._generator.reaction import Reaction
from tensorbell_hjb._grid.grid import Grid
from tensorbell_hjb._schemes.reaction.newton_step import TOWARDS_ZERO, NewtonSteps, keeps_rising
from tensorbell_hjb._schemes.stationary.nested import NestedIteration
from tensorbell_hjb._schemes.stationary.start import GridStart
from tensorbell_hjb._schemes.stationary.time_derivative import TimeDerivative

_MOST_STEPS = 500  # and two for each node that a slow free boundary may have to cross
_MOST_UNSTABLE_STEPS = 150  # each about doubles a value that is too small, or does more
_MOST_ENGINE_SOLVES = 50
# A time step promises accuracy in norm, but seeks it in each node for this many of them.
_STRICT_SOLVES = 20
_NEAR = 1e-6  # after a step of this relative size, the next is about its square
_STALLED = 1e-12
_SHARE_OF_RTOL = 0.25  # for the engine, and again for the distance from the tangent's point
_ROUNDING = 16 * EPSILON


class Root(NamedTuple):
    """A solution, and the equation with the tangent there, without its time derivative."""

    solution: tb.Solution
    product: GridProduct


@frozen(eq=False)
class Quasilinear:
    """One Bellman equation with a reaction term: a stationary one, or a time step."""

    nested: NestedIteration
    engine: tb.Engine
    rtol: float
    time: float = 0.0
    derivative: TimeDerivative | None = None

    def starting_point(self, start: GridStart) -> tuple[tb.Vector, tb.Policy]:
        """The value and the policy that a warm start gives a stationary equation."""
        assembly = self.nested.assembly
        value = self._with_fixed_values(start.value_on(assembly.grid))
        return value, start.policy_on(assembly, self._held_at(value), value, self.engine)

    @np.errstate(all="ignore")  # whatever is not finite is refused when the reward is next held
    def solve(self, value: tb.Vector, policy: tb.Policy | None = None, *, bound: bool) -> Root:
        """Iterate from `value`; the first step takes `policy`, if there is one.

        Raises `InputError` if the reward is not defined there, and else `SolveError` on a failure.
        """
        value = self._with_fixed_values(value)
        held = self._held_at(value)
        try:
            return self._iterate(held, value, policy, bound)
        except tb.InputError as error:
            if isinstance(error, tb.PluginError):
                raise
            raise tb.ConvergenceError(f"The iteration left the reward's domain: {error}") from None

    def _iterate(
        self, held: GridProduct, value: tb.Vector, given: tb.Policy | None, bound: bool
    ) -> Root:
        assembly = self.nested.assembly
        newton = NewtonSteps(self.engine.linear)
        policy = held.allowed(held.blank() if given is None else given)
        limit = _MOST_STEPS + 2 * max(assembly.grid.intervals) * self.nested.has_slow_free_boundary
        unstable_steps = 0
        engine_solves = 0
        diagonal = None  # known once the steps are small
        for number in range(limit):
            posed = self._in_time(held)
            last_policy = policy
            if number or given is None:
                best = posed.best(value, policy)
                policy = best.policy
                _require_finite(best.residual, assembly.grid)
            reaction = Reaction(assembly, policy, value, self.time)
            _require_finite(reaction.reward, assembly.grid)
            if diagonal is None:
                step = newton.take(posed, policy, reaction)
                switches = np.count_nonzero((policy != last_policy).any(axis=1))
                self.engine.report(len(value), int(switches), 1, None)
                change = np.abs(step.value - value)
                value = step.value
                if not step.is_stable:
                    unstable_steps += 1
                    _require_progress(change, value, unstable_steps)
                elif largest(change) <= _NEAR * largest(value):
                    diagonal = step.diagonal
            else:
                product = reaction.added_to(held)
                solution = self._solve_tangent(product, policy, value, bound, engine_solves)
                inside = reaction.kept_in_domain(solution.value, TOWARDS_ZERO)
                solution = _moved_to(solution, inside)
                if not bound:
                    return Root(solution, product)
                if self._is_settled(solution, reaction, diagonal, engine_solves):
                    # The enclosure allows for one more step as long as the last.
                    return Root(_widened(solution, np.abs(solution.value - value)), product)
                engine_solves += 1
                if engine_solves == _MOST_ENGINE_SOLVES:
                    break
                value = solution.value
                policy = solution.policy
                diagonal = None
            if 0 < largest(value) < UNDERFLOW:
                return self._vanished(policy)
            held = self._held_at(value)
        raise tb.ConvergenceError("The iteration did not converge.")

    def _vanished(self, policy: tb.Policy) -> Root:
        """A value that has underflowed. In time it has died out, as under strong absorption."""
        if self.derivative is None:
            raise trivial_root()
        zero = np.zeros(len(policy))
        product = self._held_at(zero)
        best = self._in_time(product).best(zero, policy)
        error = largest(best.residual) / self.derivative.rate
        return Root(tb.Solution(zero, best.policy, tb.Bracket(error, error)), product)

    def _with_fixed_values(self, value: tb.Vector) -> tb.Vector:
        others = self.nested.assembly.policies(self.time)
        value = value.copy()
        value[others.fixed] = others.fixed_values
        return value

    def _held_at(self, value: tb.Vector) -> GridProduct:
        return self.nested.assembly.held_at(value).policies(self.time)

    def _in_time(self, product: GridProduct) -> GridProduct:
        if self.derivative is None:
            return product
        return self.nested.with_derivative(product, self.derivative)

    def _solve_tangent(
        self, product: GridProduct, policy: tb.Policy, value: tb.Vector, bound: bool, earlier: int
    ) -> tb.Solution:
        """A time step is solved in norm, unless that has not settled it in `earlier` solves."""
        return self.engine.solve(
            self._in_time(product),
            policy=policy,
            guess=value,
            rtol=_SHARE_OF_RTOL * self.rtol,
            bound=bound,
            in_norm=not bound or (self.derivative is not None and not earlier),
        )

    def _is_settled(
        self, solution: tb.Solution, reaction: Reaction, diagonal: tb.Vector, earlier: int
    ) -> bool:
        """Whether the tangent's solution is where it touches, and the reward there agrees.

        The second test matters under a very steep reward, whose steps are small far from the root.
        """
        value = solution.value
        bracket = solution.bracket or tb.Bracket(0.0, 0.0, scale=largest(value))
        scale = np.maximum(np.abs(value), bracket.scale)
        if self.derivative is not None:
            scale = np.full_like(value, largest(value))
        tolerance = max(_SHARE_OF_RTOL * self.rtol, _ROUNDING)
        allowed = np.maximum(tolerance * scale, np.maximum(bracket.below, bracket.above))
        if not (np.abs(value - reaction.value) <= allowed + UNDERFLOW).all():
            return False
        if self.derivative is not None and earlier < _STRICT_SOLVES:
            scale = np.abs(value)
        terms = np.abs(reaction.reward) + np.abs(reaction.slope * value)
        negligible = tolerance * terms + _ROUNDING * diagonal * scale + UNDERFLOW
        # Beside a dead core no double is small enough to balance a root of U.
        has_vanished = np.abs(value) <= np.minimum(np.abs(reaction.value), UNDERFLOW)
        return bool(((np.abs(reaction.remainder(value)) <= negligible) | has_vanished).all())


def trivial_root() -> tb.ConvergenceError:
    """The error for an iteration that ends at 0."""
    return tb.ConvergenceError("The iteration fell to the trivial root U = 0.")


def _require_progress(change: tb.Vector, value: tb.Vector, unstable_steps: int) -> None:
    if not value.any():
        raise trivial_root()
    if (change <= _STALLED * np.abs(value)).all():
        raise tb.ConvergenceError(
            "The iteration rests on an unstable root, where the reward rises with U faster than "
            "it is discounted."
        )
    if unstable_steps > _MOST_UNSTABLE_STEPS:
        raise keeps_rising()


def _moved_to(solution: tb.Solution, value: tb.Vector) -> tb.Solution:
    """The solution with another value, and an enclosure that holds all that it did."""
    if value is solution.value:
        return solution
    return _widened(evolve(solution, value=value), np.abs(value - solution.value))


def _widened(solution: tb.Solution, distance: tb.Vector) -> tb.Solution:
    bracket = solution.bracket
    if bracket is None:
        return solution
    wider = evolve(bracket, below=bracket.below + distance, above=bracket.above + distance)
    return evolve(solution, bracket=wider)


def _require_finite(values: tb.Vector, grid: Grid) -> None:
    is_finite = np.isfinite(values)
    if not is_finite.all():
        raise tb.ConvergenceError(
            f"No action has a finite reward at {grid.describe(int(is_finite.argmin()))}, and a "
            "reward that reads U needs a finite value at every node."
        )
