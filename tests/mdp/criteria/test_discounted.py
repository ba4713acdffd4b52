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


def by_value_iteration(moves, rewards, states, discount):
    """Each update adds terms of one sign, so it is accurate in each state."""
    value = np.zeros(moves.shape[1])
    starts = np.searchsorted(states, np.arange(len(value)))
    for _ in range(500):
        value = np.maximum.reduceat(rewards + discount * (moves @ value), starts)
    return value


def with_a_pit(moves, rewards, states, discount):
    """Some actions fall into a new state, which costs 1e9 at each step."""
    size = moves.shape[1]
    moves = sparse.block_diag([moves, np.ones((1, 1))], format="lil")
    for row in range(0, len(rewards), 97):
        moves.rows[row], moves.data[row] = [size], [1.0]
    return sparse.csr_array(moves), np.append(rewards, -1e9), np.append(states, size), discount


def steep(moves, rewards, states, discount):
    return moves, rewards * 10.0 ** (100 * states / states.max() - 50), states, discount


@pytest.mark.parametrize(
    "options",
    [
        {"kernels": "numpy"},
        {"kernels": "numba"},
        {"pivot": "random"},
        {"linear_solver": "krylov"},
        {"linear_solver": "sweeps"},
    ],
    ids=str,
)
@pytest.mark.parametrize(
    "build", [lambda: with_a_pit(*maze(35, 0.9)), lambda: shuffled(*steep(*queue(1200, 0.5)))]
)
def test_every_state_is_right_beside_far_larger_ones(build, options):
    moves, rewards, states, discount = build()
    exact = by_value_iteration(moves, rewards, states, discount)
    found = tb.solve(MDP.from_pairs(moves, rewards, states, discount_factor=discount), **options)
    np.testing.assert_allclose(found.value, exact, rtol=1e-9)
    np.testing.assert_allclose(found.lower, exact, rtol=2e-9)
    np.testing.assert_allclose(found.upper, exact, rtol=2e-9)
    rows = np.searchsorted(states, np.arange(len(exact))) + found.policy
    np.testing.assert_allclose((rewards + discount * (moves @ exact))[rows], exact, rtol=1e-9)
