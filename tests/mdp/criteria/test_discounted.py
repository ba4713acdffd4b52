import numpy as np
import pytest
from quantecon.markov import DiscreteDP
from scipy import sparse

import tensorbell as tb
from benchmarks.processes import garnet, maze, queue, savings, shuffled
from tensorbell_mdp import MDP


@pytest.mark.parametrize("kernels", ["numpy", "numba"])
@pytest.mark.parametrize(
    "build",
    [
        lambda: garnet(1500),
        lambda: maze(50),
        lambda: shuffled(*maze(50, 0.9, (20, 7))),
        lambda: queue(3000),
        lambda: shuffled(*queue(3000)),
        lambda: savings(520),
    ],
)
def test_rtol_bounds_the_values_of_large_models(build, kernels):
    moves, rewards, states, discount = build()
    actions = np.arange(len(states)) - np.searchsorted(states, states)
    exact = (
        DiscreteDP(rewards, sparse.csr_matrix(moves), discount, states, actions)
        .solve("mpi", epsilon=1e-6, max_iter=10**6)
        .v
    )
    before = moves.copy()
    for rtol in (1e-2, 1e-6):
        found = tb.solve(
            MDP.from_pairs(moves, rewards, states, discount_factor=discount),
            rtol=rtol,
            kernels=kernels,
        )
        assert abs(found.value - exact).max() <= found.error_bound * abs(found.value).max() + 1e-6
        assert found.error_bound <= rtol
    assert (moves != before).nnz == 0


@pytest.mark.parametrize("discount", [0.999999, 1])
def test_ties_never_cycle(discount):
    """Every action has the same value, up to the rounding in its probabilities."""
    moves = np.random.default_rng(0).dirichlet(np.ones(30), 150) * 0.999
    model = MDP.from_pairs(
        np.c_[moves, np.full(150, 0.001)],
        np.ones(150),
        np.arange(150) // 5,
        discount_factor=discount,
    )
    found = tb.solve(model, rtol=0)
    assert found.value[:30] == pytest.approx(1 / (1 - 0.999 * discount))
    assert found.iterations < 10
