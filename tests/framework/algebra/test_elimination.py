from fractions import Fraction

import numpy as np
import pytest
from scipy import sparse

import tensorbell as tb
from tensorbell._algebra.chains.elimination import gth_error, gth_solve, gth_visits


@pytest.mark.parametrize("size", [1, 2, 30, 600])
@pytest.mark.parametrize("form", [sparse.csr_array, np.asarray])
def test_an_uphill_walk_against_its_closed_form(size, form):
    # Up with probability 1/4, else down or staying at 0. The walk ends above the last state.
    weights = np.diag(np.full(size - 1, 0.25), 1) + np.diag(np.full(size - 1, 0.75), -1)
    weights[0, 0] = 0.75
    row_sums = np.zeros(size)
    row_sums[-1] = 0.25
    crossings = [Fraction(2 * (3 ** (state + 1) - 1)) for state in range(size)]
    exact = [float(sum(crossings[state:])) for state in range(size)]
    found = gth_solve(form(weights), row_sums, np.ones(size))
    assert found == pytest.approx(exact, rel=gth_error(size))


def test_a_scattered_matrix_and_several_right_sides():
    random = np.random.default_rng(0)
    weights = sparse.random_array((500, 500), density=0.006, rng=random, format="csr")
    row_sums = random.random(500) + 0.01
    rhs = random.standard_normal((500, 2))
    matrix = np.diag(row_sums + weights.sum(axis=1)) - weights.toarray()
    assert gth_solve(weights, row_sums, rhs) == pytest.approx(np.linalg.solve(matrix, rhs))


@pytest.mark.parametrize("size", [3, 200])
def test_a_chain_that_never_ends_is_refused(size):
    cycle = sparse.csr_array(np.roll(np.eye(size), 1, axis=1))
    with pytest.raises(tb.LinearSolveError, match="never ends"):
        gth_solve(cycle, np.zeros(size), np.ones(size))


@pytest.mark.parametrize("size", [1, 30, 500])
def test_visits_solve_the_transposed_system(size):
    random = np.random.default_rng(1)
    weights = sparse.random_array((size, size), density=min(1, 3 / size), rng=random, format="csr")
    row_sums = random.random(size) + 0.01
    start = random.random(size)
    matrix = np.diag(row_sums + weights.sum(axis=1)) - weights.toarray()
    assert gth_visits(weights, row_sums, start) == pytest.approx(np.linalg.solve(matrix.T, start))
