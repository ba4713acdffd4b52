"""The solver for stencils without diffusion, against a dense solve."""

import numpy as np
import pytest

import tensorbell as tb
from tensorbell_solvers import Topological


def drifting(strides, *, circles):
    """Each node moves one way along each stride: at random, or else always down."""
    random = np.random.default_rng(0)
    size = 400
    offsets = []
    weights = []
    for stride in strides:
        goes_up = random.random(size) < 0.5 * circles
        speed = random.uniform(0.5, 1, size)
        offsets += [-stride, stride]
        weights.append(speed * ~goes_up * (np.arange(size) >= stride))
        weights.append(speed * goes_up * (np.arange(size) < size - stride))
    return tb.Stencil(tuple(offsets), np.array(weights), np.full(size, 0.01))


@pytest.mark.parametrize("circles", [False, True])
@pytest.mark.parametrize("strides", [(1, 20), (1, 7, 49)])
def test_it_solves_with_and_without_cycles(strides, circles):
    matrix = drifting(strides, circles=circles)
    rhs = np.cos(np.arange(matrix.size))
    ((_, solver),) = Topological().bids(matrix)
    expected = np.linalg.solve(matrix.tocsr().toarray(), rhs)
    assert solver.factor(matrix, None).solve(rhs, 1e-12) == pytest.approx(expected, abs=1e-8)


def test_auto_leaves_diffusion_to_others():
    weights = np.array([[0.0, 1, 1], [1, 1, 0]])
    matrix = tb.Stencil((-1, 1), weights, np.ones(3))
    assert not list(Topological().bids(matrix))
    with pytest.raises(tb.LinearSolveError, match="diffusion"):
        Topological(one_way_only=True).factor(matrix, None)
    assert Topological().factor(matrix, None).solve(np.ones(3), 0) == pytest.approx(1)
