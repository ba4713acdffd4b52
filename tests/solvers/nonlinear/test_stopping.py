"""When the equation solvers stop."""

import numpy as np
import pytest
from scipy import sparse

import tensorbell as tb
from tensorbell_solvers import Newton
from tensorbell_tensors import Bellman


@pytest.mark.parametrize("root", [1e-60, 1e-7, 1e7, 1e60])
def test_the_fixed_point_solver_takes_a_cube_root_of_any_size(root):
    found = tb.solve(Bellman([np.ones((1, 1, 1, 1))], [root**3]), solver="fixed-point", rtol=0)
    np.testing.assert_allclose(found.value, root, rtol=1e-14)


@pytest.mark.parametrize("order", [2, 3])
def test_the_fixed_point_solver_works_less_for_a_loose_tolerance(order):
    indices = [[0, 0, 1, 1]] + [[0, 1, 1, 0]] * (order - 1)
    model = Bellman([tb.SparseTensor.from_entries(indices, [1, -0.9, 1, -0.9], 2)], [[1, 3]])
    exact = np.linalg.solve([[1, -0.9], [-0.9, 1]], [1, 3]) ** (1 / (order - 1))
    sweeps = []
    for rtol in (1e-2, 1e-10):
        found = tb.solve(model, solver="fixed-point", rtol=rtol)
        np.testing.assert_allclose(found.value, exact, rtol=rtol)
        sweeps.append(found.record.inner_iterations)
    assert 2 * sweeps[0] < sweeps[1]


class OneLess:
    """`x - p x`, whose diagonal is far smaller than its rounding suggests."""

    order = 2
    size = 1

    def __init__(self, staying):
        self.staying = staying

    def apply(self, x):
        return x - self.staying * x

    def jacobian(self, x):
        return sparse.csr_array([[1 - self.staying]])


@pytest.mark.parametrize("leaving", np.geomspace(1e-3, 1e-8, 11))
def test_newton_sees_that_it_has_stalled_on_a_diagonal_that_is_a_difference(leaving):
    equation = tb.Equation(OneLess(1 - leaving), np.array([0.1]), weight=1.0)
    found = Newton().solve(equation, None, 0.0, lambda matrix, rhs, rtol: rhs / matrix.diagonal())
    assert found.value == pytest.approx(0.1 / leaving, rel=1e-7)
