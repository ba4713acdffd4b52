"""The compiled linear solvers, against dense solves."""

import numpy as np
import pytest
from scipy import sparse

import tensorbell as tb
from tensorbell_numba import Sweeps, Tridiagonal


@pytest.mark.parametrize("size", [1, 2, 3, 4, 7, 100])
def test_elimination_from_both_ends(size):
    random = np.random.default_rng(size)
    weights, rhs = random.random((2, size)), random.normal(size=size)
    weights[0, 0] = weights[1, -1] = 0
    slack = 0.1 + random.random(size)
    matrix = np.diag(slack + weights.sum(axis=0))
    matrix -= np.diag(weights[0, 1:], -1) + np.diag(weights[1, :-1], 1)
    found = Tridiagonal().factor(tb.Stencil((-1, 1), weights, slack), None).solve(rhs, 0)
    assert found == pytest.approx(np.linalg.solve(matrix, rhs))


@pytest.mark.parametrize("ordered", [False, True], ids=["jacobi", "gauss-seidel"])
def test_sweeps_converge_or_say_that_they_do_not(ordered):
    random = np.random.default_rng(0)
    transitions = random.random((80, 80)) ** 20
    transitions /= transitions.sum(axis=1, keepdims=True)
    matrix = sparse.csr_array(np.eye(80) - 0.99 * transitions)
    rhs = random.normal(size=80)
    found = Sweeps(ordered).factor(matrix, None).solve(rhs, 1e-12)
    assert found == pytest.approx(np.linalg.solve(matrix.toarray(), rhs), abs=1e-8)
    with pytest.raises(tb.LinearSolveError, match="too slowly"):
        Sweeps(ordered, max_sweeps=2).factor(matrix, None).solve(rhs, 1e-12)


@pytest.mark.parametrize("successors", [1, 2, 3])
@pytest.mark.parametrize("scale", [1e-200, 1, 1e200])
def test_sweeps_in_single_precision_reach_double(successors, scale):
    random = np.random.default_rng(successors)
    rows = np.repeat(np.arange(200), successors)
    chances = random.dirichlet(np.ones(successors), 200).ravel()
    moves = sparse.csr_array((chances, (rows, random.integers(200, size=len(rows)))), (200, 200))
    matrix = sparse.csr_array(sparse.eye_array(200) - 0.95 * moves)
    exact = random.normal(size=200)
    found = Sweeps(ordered=False).factor(matrix, None).solve(scale * (matrix @ exact), 1e-12)
    assert found / scale == pytest.approx(exact, abs=1e-9)
