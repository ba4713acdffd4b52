"""A plain iteration, with no checks of its own, behaves as the bundled solvers do."""

import numpy as np
import pytest

import tensorbell as tb
from oracles import example
from tensorbell_solvers import DenseLU, FixedPoint, Newton
from tensorbell_tensors import Bellman


class PlainNewton:
    """Newton's method in x: it finds whichever root is near, and needs a start."""

    def solve(self, equation, guess, tolerance, linear):
        value = guess
        for steps in range(1, 200):
            residual, jacobian = equation.linearize(value)
            step = linear(jacobian, residual, 1e-12)
            value = value - step
            if (np.abs(step) <= 1e-13 * np.abs(value)).all():
                return tb.Evaluation(value, True, steps)
        raise tb.ConvergenceError("No convergence.")


SOLVERS = [PlainNewton(), Newton(), FixedPoint()]


def tensor(size, entries):
    return tb.SparseTensor.from_entries(np.array(list(entries)).T, list(entries.values()), size)


# x² = 2 x y, y² = 1 and z² = 0: the largest solution is (2, 1, 0), and (0, 1, 0) is another.
WITH_ZEROS = tensor(3, {(0, 0, 0): 1, (0, 0, 1): -2, (1, 1, 1): 1, (2, 2, 2): 1})


@pytest.mark.parametrize("solver", SOLVERS, ids=type)
def test_zeros_in_the_right_side(solver):
    found = tb.solve(Bellman([WITH_ZEROS], [[0, 1, 0]]), solver=solver)
    assert found.value == pytest.approx([2, 1, 0], rel=1e-9, abs=0)


@pytest.mark.parametrize("solver", SOLVERS, ids=type)
def test_a_start_from_which_the_negative_root_is_nearer(solver):
    # x² = 10 x y + 11 and y² = 1, with the roots x = 11 and x = -1.
    model = Bellman([tensor(2, {(0, 0, 0): 1, (0, 0, 1): -10, (1, 1, 1): 1})], [[11, 1]])
    assert tb.solve(model, solver=solver).value == pytest.approx([11, 1], rel=1e-9)


@pytest.mark.parametrize("solver", SOLVERS, ids=type)
@pytest.mark.parametrize("order", [2, 3])
def test_no_solution(solver, order):
    degree = order - 1
    entries = {(0,) * order: 1, (0, *[1] * degree): -2, (1,) * order: 1, (1, *[0] * degree): -2}
    with pytest.raises(tb.NoSolutionError, match="rows 0, 1"):
        tb.solve(Bellman([tensor(2, entries)], [1]), solver=solver)


def test_a_diffusion_with_effort():
    problem = example("paper-1", discretization__intervals=32)
    # The value at M = 32 in the paper's first table.
    assert tb.solve(problem, solver=PlainNewton()).at(0.5) == pytest.approx(2.8093, abs=5e-5)


@pytest.mark.parametrize("solver", SOLVERS[1:], ids=type)
def test_the_bundled_solvers_have_the_safeguards_when_called_directly(solver):
    def linear(matrix, rhs, rtol):
        return DenseLU().factor(matrix, None).solve(rhs, rtol)

    found = solver.solve(tb.Equation(WITH_ZEROS, np.array([0.0, 1, 0])), None, 0.0, linear)
    assert found.value == pytest.approx([2, 1, 0], rel=1e-12, abs=0)
