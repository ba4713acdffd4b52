"""Which root a reward that reads U is solved for: the starting values, in the order of trial."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import NamedTuple, NoReturn

import numpy as np
from attrs import frozen

import tensorbell as tb
from tensorbell_hjb._schemes.reaction.quasilinear import Quasilinear, Root, trivial_root
from tensorbell_hjb._schemes.stationary.guess import given_guess
from tensorbell_hjb._schemes.stationary.nested import NestedIteration
from tensorbell_hjb._schemes.stationary.start import GridStart

_DEFAULT_GUESSES = (0.0, 1.0, -1.0)
_NOT_A_TENSOR = (
    "model.reward reads U, so the equation is not one of tensors, to diagnose or to store: its "
    "Jacobian depends on the solution. A solve checks that it is an M-matrix there. To diagnose "
    "the other terms, set model.reward = 0."
)
_ASSUMPTION = (
    "The reward reads U: the error bound is proved for its tangent at the answer, and assumes "
    "that it is smooth there."
)
_OTHER_ROOTS = " Another guess may lead to another solution."


@frozen
class NotTensors:
    """What is posed for such a reward: a policy set that says why it has no equations to show."""

    sense: tb.Sense

    def first(self) -> NoReturn:
        raise tb.InputError(_NOT_A_TENSOR)

    def counts(self) -> NoReturn:
        raise tb.InputError(_NOT_A_TENSOR)

    def equation(self, policy: tb.Policy) -> NoReturn:
        raise tb.InputError(_NOT_A_TENSOR)

    def best(self, value: tb.Vector, policy: tb.Policy) -> NoReturn:
        raise tb.InputError(_NOT_A_TENSOR)


class _Trial(NamedTuple):
    value: tb.Vector
    policy: tb.Policy | None = None


def solve_stationary(
    nested: NestedIteration, engine: tb.Engine, start: GridStart | None
) -> tb.Solution:
    """The root that the warm start leads to, or else that of the guess."""
    solution = _stationary_root(nested, engine, start, bound=True).solution
    engine.note(_ASSUMPTION + _OTHER_ROOTS)
    return solution


def solve_step(equation: Quasilinear, later: tb.Vector, policy: tb.Policy | None) -> Root:
    """A time step starts from the `later` value and its policy; if that fails, from the guess."""

    def trials() -> Iterator[_Trial]:
        yield _Trial(later, policy)
        yield from _guesses(equation)

    equation.engine.note(_ASSUMPTION)
    return _first_root(equation, trials(), bound=True)


def _stationary_root(
    nested: NestedIteration, engine: tb.Engine, start: GridStart | None, *, bound: bool
) -> Root:
    equation = Quasilinear(nested, engine, engine.rtol)
    grid = nested.assembly.grid
    coarser = nested.coarser()

    def trials() -> Iterator[_Trial]:
        # A stopping region moves too slowly on a fine grid, so the start goes to the coarsest.
        is_too_fine = coarser is not None and nested.assembly.model.has_obstacle
        if start is not None and not is_too_fine:
            with suppress(tb.InputError, tb.SolveError):  # the reward may not be defined there
                yield _Trial(*equation.starting_point(start))
        coarse = None
        if coarser is not None:
            # A coarse grid only helps: what goes wrong there alone must not stop the fine one.
            with suppress(tb.InputError, tb.SolveError):
                coarse = _stationary_root(coarser, engine, start, bound=False).solution
        if coarser is not None and coarse is not None:
            other = coarser.assembly.grid
            yield _Trial(
                grid.values_from(other, coarse.value), grid.policy_from(other, coarse.policy)
            )
        yield from _guesses(equation)

    return _first_root(equation, trials(), bound=bound)


def _guesses(equation: Quasilinear) -> Iterator[_Trial]:
    assembly = equation.nested.assembly
    guess = given_guess(assembly, equation.time)
    if guess is not None:
        yield _Trial(guess)
        return
    for level in _DEFAULT_GUESSES:
        yield _Trial(np.full(assembly.grid.size, level))


def _first_root(equation: Quasilinear, trials: Iterable[_Trial], *, bound: bool) -> Root:
    """The first root that is found. Without a horizon, 0 counts only if it is the guess."""
    assembly = equation.nested.assembly
    others = assembly.policies(equation.time)  # their faults are not the guess's
    has_infinite_past = equation.derivative is not None and equation.derivative.infinite is not None
    if has_infinite_past or not np.isfinite(others.fixed_values).all():
        raise tb.InputError(
            "model.reward reads U, so the value must be finite at every node. Replace each "
            "infinite boundary, terminal or event value by a penalty."
        )
    failures: list[tb.InputError | tb.SolveError] = []
    for trial in trials:
        try:
            root = equation.solve(trial.value, trial.policy, bound=bound)
        except tb.PluginError:
            raise
        except (tb.InputError, tb.SolveError) as error:
            failures.append(error)
            continue
        if equation.derivative is not None or root.solution.value.any():
            return root
        guess = given_guess(assembly, equation.time)
        if guess is not None and not guess.any():
            return root
        failures.append(trivial_root())
    raise _advice(equation, failures)


def _advice(
    equation: Quasilinear, failures: list[tb.InputError | tb.SolveError]
) -> tb.TensorbellError:
    """The trivial root or the last failure; if no iteration could begin, why the last could not."""
    has_guess = equation.nested.assembly.model.guess is not None
    remedy = "Give a guess (model.guess) with the sign of the solution, and at least its size."
    if has_guess:
        remedy = "Give another guess (model.guess), with the solution's sign and at least its size."
    begun = [error for error in failures if isinstance(error, tb.SolveError)]
    if not begun:
        return tb.InputError(f"{failures[-1]} {remedy}")
    trivial = str(trivial_root())
    cause = trivial if trivial in map(str, begun) else str(begun[-1])
    if equation.derivative is not None:
        return tb.ConvergenceError(
            f"The time step at t = {equation.time:.6g} failed. {cause} Unless the value blows up "
            f"there, raise discretization.steps. {remedy}"
        )
    if cause == trivial:
        remedy += " If 0 is a stable solution and the one that you mean, set guess = 0."
    return tb.ConvergenceError(f"{cause} {remedy}")
