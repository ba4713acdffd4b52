"""The kit fails a solver that is wrong on only some of what the engine gives it."""

import math

import numpy as np
import pytest
from attrs import evolve, frozen

import tensorbell as tb
from tensorbell.testing import BrokenLaw, check
from tensorbell_solvers import DenseLU, Newton


def is_stencil(matrix):
    return isinstance(matrix, tb.Stencil)


def is_wide_stencil(matrix):
    return is_stencil(matrix) and len(matrix.offsets) > 2


def is_anything(matrix):
    return True


FAULTS = {
    "30% high on stencils": (is_stencil, lambda x: 1.3 * x),
    "30% low on stencils": (is_stencil, lambda x: 0.7 * x),
    "30% high on wide stencils": (is_wide_stencil, lambda x: 1.3 * x),
    "clips": (is_anything, lambda x: np.maximum(x, 0)),
    "clips on stencils": (is_stencil, lambda x: np.maximum(x, 1e-300)),
    "clips on wide stencils": (is_wide_stencil, lambda x: np.maximum(x, 0)),
    "clips elsewhere": (lambda matrix: not is_stencil(matrix), lambda x: np.maximum(x, 0)),
    "clips at -1000": (is_anything, lambda x: np.maximum(x, -1000)),
    "drops signs": (is_anything, np.abs),
}


@frozen
class WrongSolver:
    applies: object
    change: object

    def solve(self, equation, guess, tolerance, linear):
        found = Newton().solve(equation, guess, tolerance, linear)
        if self.applies(equation.tensor):
            return evolve(found, value=self.change(found.value))
        return found


@frozen
class WrongFactor:
    factor: object
    change: object

    def solve(self, rhs, rtol):
        return self.change(self.factor.solve(rhs, rtol))


@frozen
class WrongLinearSolver:
    applies: object
    change: object

    def factor(self, matrix, previous):
        factor = DenseLU().factor(matrix, None)
        return WrongFactor(factor, self.change) if self.applies(matrix) else factor


@pytest.mark.parametrize("fault", FAULTS.values(), ids=FAULTS)
def test_a_wrong_equation_solver_fails(fault):
    with pytest.raises(BrokenLaw, match="solves_equations"):
        check(WrongSolver(*fault))


@pytest.mark.parametrize("fault", FAULTS.values(), ids=FAULTS)
def test_a_wrong_linear_solver_fails(fault):
    law = "solves_or_declines" if fault[0] is is_wide_stencil else "solves_systems"
    with pytest.raises(BrokenLaw, match=f"{law}.* is off by"):
        check(WrongLinearSolver(*fault))


def test_the_same_solvers_pass_without_a_fault():
    check(WrongSolver(is_anything, lambda x: x))
    check(WrongLinearSolver(is_anything, lambda x: x))


def test_a_solver_that_ignores_the_tolerance_fails():
    class Hasty:
        def solve(self, equation, guess, tolerance, linear):
            return Newton().solve(equation, guess, math.inf if tolerance else 0.0, linear)

    with pytest.raises(BrokenLaw, match="meets_the_tolerance"):
        check(Hasty())


def test_a_solver_may_decline_what_it_is_not_for():
    def decline(x):
        raise tb.InputError("It is not for such a matrix.")

    check(WrongSolver(is_stencil, decline))
    check(WrongLinearSolver(is_wide_stencil, decline))


def test_a_plain_iteration_passes_inside_the_safeguards():
    class Jacobi:
        """Needs a positive guess, and would diverge where there is no solution."""

        def solve(self, equation, guess, tolerance, linear):
            diagonal = equation.tensor.entries().diagonal()
            value = guess
            for sweep in range(1, 100_000):
                power = value**equation.degree - equation.residual(value) / diagonal
                last = value
                value = power ** (1 / equation.degree)
                if np.abs(value - last).max() <= 1e-14 * np.abs(value).max():
                    return tb.Evaluation(value, True, sweep)
            raise tb.ConvergenceError("It did not converge.")

    check(Jacobi())
