"""The laws of `TensorEquationSolver`. A solver runs inside the safeguards that the engine adds."""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

import tensorbell as tb
from tensorbell._algebra.matrix import as_csr
from tensorbell._iteration.safeguards import safeguarded
from tensorbell.testing._assertions import BrokenLaw, Law, require, require_close, unchanged
from tensorbell.testing._samples import positive, signed, stencil, tensor_solved_by

_EXACT = 1e-10  # the samples are well conditioned, so rounding is far below this
_LEEWAY = 100  # an iteration can only estimate its error, by the size of its steps


class Case(NamedTuple):
    """An equation that was built from its solution."""

    name: str
    equation: tb.Equation
    solution: tb.Vector


def solves_equations(solver: tb.TensorEquationSolver) -> None:
    """With a tolerance of 0 it finds the solution and says so, from any guess or none."""
    for name, equation, solution in _cases(solver):
        scattered = solution * positive(len(solution), 2) ** 4 / 50
        for guess in (None, 100 * solution, scattered):
            found = _evaluate(solver, equation, guess, 0.0)
            require(found.finished, f"Its evaluation of {name} is not finished.")
            require_close(found.value, solution, f"The value for {name}", _EXACT)


def meets_the_tolerance(solver: tb.TensorEquationSolver) -> None:
    """Given a positive tolerance, it leaves about that relative error, or less."""
    tolerance = 1e-7
    for name, equation, solution in _cases(solver):
        found = _evaluate(solver, equation, _rough_guess(solution), tolerance)
        require_close(found.value, solution, f"The value for {name}", _LEEWAY * tolerance)


def finished_means_exact(solver: tb.TensorEquationSolver) -> None:
    """Given a tolerance, it calls an evaluation finished only if it is exact."""
    for name, equation, solution in _cases(solver):
        tolerances = [1e-2]
        if equation.degree == 1:  # the engine asks for a single step at order 2 alone
            tolerances.append(math.inf)
        for tolerance in tolerances:
            found = _evaluate(solver, equation, _rough_guess(solution), tolerance)
            if found.finished:
                require_close(found.value, solution, f"A finished value for {name}", _EXACT)


def finds_the_largest_solution(solver: tb.TensorEquationSolver) -> None:
    """Where b has zeros it gives the largest nonnegative solution, with exact zeros."""
    # x0² - 2 x0 x1 = 0 has the roots x0 = 0 and x0 = 2 x1; x1² = 1; x2² = 0.
    indices = np.array([[0, 0, 0], [0, 0, 1], [1, 1, 1], [2, 2, 2]]).T
    tensor = tb.SparseTensor.from_entries(indices, [1, -2, 1, 1], 3)
    equation = tb.Equation(tensor, np.array([0.0, 1, 0]))
    value = _evaluate(solver, equation, np.zeros(3), 0.0).value
    require_close(value, np.array([2.0, 1, 0]), "The value")
    require(value[2] == 0, f"A zero came out as {value[2]}.")


def refuses_what_has_no_solution(solver: tb.TensorEquationSolver) -> None:
    """It gives no answer if the tensor is not a strong M-tensor."""
    for order in (2, 3):
        tensor = tensor_solved_by(np.ones(8), order, np.full(8, -0.01))
        with suppress(tb.NoSolutionError):
            _evaluate(solver, tb.Equation(tensor, np.ones(8)), None, 0.0)
            raise BrokenLaw(f"It gave an answer at order {order}.")


def leaves_the_equation_alone(solver: tb.TensorEquationSolver) -> None:
    """It writes neither to the equation nor to the guess."""
    for _, equation, solution in _cases(solver):
        guess = 2 * solution
        with unchanged(guess, equation.rhs):
            _evaluate(solver, equation, guess, 0.0)


def _evaluate(
    solver: tb.TensorEquationSolver,
    equation: tb.Equation,
    guess: tb.Vector | None,
    tolerance: float,
) -> tb.Evaluation:
    return safeguarded(solver).solve(equation, guess, tolerance, _solve_densely)


def _solve_densely(matrix: tb.Matrix, rhs: tb.Vector, rtol: float) -> tb.Vector:
    """A `LinearSolve` that depends on no plugin."""
    try:
        return np.asarray(np.linalg.solve(as_csr(matrix).toarray(), rhs), np.float64)
    except np.linalg.LinAlgError as error:
        raise tb.LinearSolveError("The matrix is singular.") from error


def _rough_guess(solution: tb.Vector) -> tb.Vector:
    return solution * positive(len(solution), 2)


def _cases(solver: tb.TensorEquationSolver) -> Iterator[Case]:
    """Every sparse tensor, and the stencils that the solver does not decline by an InputError."""
    yield from _tensor_cases()
    for case in _stencil_cases():
        try:
            _evaluate(solver, case.equation, None, math.inf)
        except tb.InputError:
            continue
        yield case


def _tensor_cases() -> Iterator[Case]:
    x = positive(8)
    rhs = positive(8, 1)
    for order in (2, 3, 4):
        yield Case(f"order {order}", tb.Equation(tensor_solved_by(x, order, rhs), rhs), x)

    power = tb.Power(np.ones(8), -1)
    yield Case("a power", tb.Equation(tensor_solved_by(x, 2, rhs + 1 / x), rhs, (power,)), x)

    identity = tb.SparseTensor.of(np.eye(8))
    equation = tb.Equation(tensor_solved_by(x, 3, rhs + x), rhs, (identity,))
    yield Case("a lower-order term", equation, x)

    yield from _linear_cases("a sparse matrix", tensor_solved_by(x, 2, rhs))


def _stencil_cases() -> Iterator[Case]:
    """The equations of a diffusion, on a line and on a 6 × 6 grid."""
    for offsets in ((-1, 1), (-6, -1, 1, 6)):
        matrix = stencil(offsets, 36)
        name = f"a stencil with offsets {offsets}"
        yield from _linear_cases(name, matrix)

        # So little varied that the image is positive; the power supplies half of it.
        x = 2 + 0.01 * signed(36)
        half = matrix.apply(x) / 2
        equation = tb.Equation(matrix, half, (tb.Power(half * x, -1),))
        yield Case(f"{name} and a power", equation, x)


def _linear_cases(name: str, matrix: tb.TensorOperator) -> Iterator[Case]:
    """A linear equation's solution may have any sign."""
    size = matrix.size
    solutions = {
        "positive values": positive(size, 3),
        "values of both signs": signed(size, 3),
        "large negative values": -1e4 * positive(size, 3),
    }
    for values, x in solutions.items():
        yield Case(f"{name} and {values}", tb.Equation(matrix, matrix.apply(x)), x)


LAWS: list[Law] = [
    solves_equations,
    meets_the_tolerance,
    finished_means_exact,
    finds_the_largest_solution,
    refuses_what_has_no_solution,
    leaves_the_equation_alone,
]
