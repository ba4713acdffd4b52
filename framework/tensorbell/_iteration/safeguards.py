"""What every equation solver needs, done once: zeros in b, a safe start, and existence."""

import functools
from collections.abc import Callable
from contextlib import suppress
from typing import TypeAlias, TypeVar

import numpy as np
from attrs import evolve, frozen

from tensorbell._algebra.equation import Equation
from tensorbell._algebra.m_tensors.positivity import no_solution
from tensorbell._algebra.m_tensors.support import support
from tensorbell._algebra.matrix import LinearSolve, Matrix
from tensorbell._algebra.operator_rows import restricted_operator
from tensorbell._base.arrays import Mask, Vector
from tensorbell._base.errors import ConvergenceError, NoSolutionError
from tensorbell._iteration.starting_values import admissible, supersolution
from tensorbell._protocols import Evaluation, TensorEquationSolver

Iteration: TypeAlias = Callable[[Equation, Vector, float, LinearSolve], Evaluation]
"""A solver's own work: from an equation, a start, a tolerance and a linear solver."""

_EXACT_RTOL = 1e-10  # after one failure, inexact linear solves are not worth their risk


class UnsafeStartError(ConvergenceError):
    """An iteration has met a point from which it need not converge to the solution."""


def solve_safely(
    iteration: Iteration,
    equation: Equation,
    guess: Vector | None,
    tolerance: float,
    linear: LinearSolve,
    *,
    checks_start: bool = False,
) -> Evaluation:
    """Run a plain iteration with the safeguards that the engine gives every solver.

    Use it in a solver that is also called directly. If its `solve` does nothing else, mark that
    method with `has_safeguards`, so that the engine does not apply them a second time.

    Parameters
    ----------
    iteration : callable
        Takes the arguments of `TensorEquationSolver.solve`. It is given only the states on which
        the largest solution is positive, and always a start.
    equation, guess, tolerance, linear
        As for `TensorEquationSolver.solve`.
    checks_start : bool, optional
        Whether the iteration raises `UnsafeStartError` rather than converge to a wrong root. It
        then starts from the guess, and a safe start is computed only if that fails.

    Returns
    -------
    Evaluation
        The solution on all the states.

    Raises
    ------
    NoSolutionError
        If the tensor is not a strong M-tensor.
    """
    run = _from_guess if checks_start else _from_safe_start
    if equation.degree == 1 or equation.rhs.min() > 0:
        return run(iteration, equation, guess, tolerance, linear)
    positive = _support(equation)
    if positive.all():
        return run(iteration, equation, guess, tolerance, linear)
    value = np.zeros(len(positive))
    if not positive.any():
        return Evaluation(value, finished=True, steps=0)
    if guess is not None:
        guess = guess[positive]
    try:
        found = run(iteration, _restricted(equation, positive), guess, tolerance, linear)
    except NoSolutionError as error:
        raise no_solution(np.flatnonzero(positive)[list(error.rows)]) from None
    value[positive] = found.value
    return evolve(found, value=value)


Method = TypeVar("Method", bound=Callable[..., Evaluation])


def has_safeguards(solve: Method) -> Method:
    """Mark a solver's `solve` as one that calls `solve_safely` itself.

    Parameters
    ----------
    solve : callable
        The method.

    Returns
    -------
    callable
        The same method, which the engine will call as it is.
    """
    vars(solve)["has_safeguards"] = True
    return solve


def safeguarded(solver: TensorEquationSolver) -> TensorEquationSolver:
    """The solver as the engine runs it."""
    if getattr(solver.solve, "has_safeguards", False):
        return solver
    return _Safeguarded(solver)


@frozen
class _Safeguarded:
    solver: TensorEquationSolver

    def solve(
        self, equation: Equation, guess: Vector | None, tolerance: float, linear: LinearSolve
    ) -> Evaluation:
        return solve_safely(self.solver.solve, equation, guess, tolerance, linear)


def _from_safe_start(
    iteration: Iteration,
    equation: Equation,
    guess: Vector | None,
    tolerance: float,
    linear: LinearSolve,
) -> Evaluation:
    """Prove first that there is a solution: without one, a plain iteration may do anything."""
    start = admissible(equation, guess)
    # Where the proof is undecided, the iteration may still succeed, and its answer is certified.
    with suppress(ConvergenceError):
        above = supersolution(equation, linear, near=start)
        # A concave equation has only one solution, and a single Newton step needs the guess.
        if not equation.is_concave and (guess is None or tolerance < np.inf):
            start = above
    return iteration(equation, start, tolerance, linear)


def _from_guess(
    iteration: Iteration,
    equation: Equation,
    guess: Vector | None,
    tolerance: float,
    linear: LinearSolve,
) -> Evaluation:
    """The last policy's value is usually a good start, though it is not always a safe one."""
    try:
        return iteration(equation, admissible(equation, guess), tolerance, linear)
    except ConvergenceError:
        start = supersolution(equation, linear)
    if equation.is_linear:
        start = np.zeros_like(start)
    try:
        return iteration(equation, start, 0.0, functools.partial(_solve_exactly, linear))
    except UnsafeStartError:
        if equation.is_concave or equation.rhs.min() >= 0:
            raise
    # From above, a convex equation's iterates fall to its largest solution if it has one.
    raise NoSolutionError("There is no positive solution: the right side is too negative.")


def _solve_exactly(linear: LinearSolve, matrix: Matrix, rhs: Vector, rtol: float) -> Vector:
    return linear(matrix, rhs, min(rtol, _EXACT_RTOL))


def _support(equation: Equation) -> Mask:
    """The states on which the largest solution is positive."""
    states = np.arange(equation.tensor.size)
    return support(equation.tensor, equation.lower_order, equation.rhs, states) >= 0


def _restricted(equation: Equation, states: Mask) -> Equation:
    """The equation of these states, with all others at 0."""
    lower_order = tuple(restricted_operator(term, states) for term in equation.lower_order)
    return Equation(restricted_operator(equation.tensor, states), equation.rhs[states], lower_order)
