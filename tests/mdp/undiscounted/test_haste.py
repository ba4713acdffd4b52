"""With `reach`, the policy arrives, and soon."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve

import tensorbell as tb
from tensorbell_mdp import MDP

both_kernels = pytest.mark.parametrize("kernels", ["numpy", "numba"])


def slippery_grid(width, holes):
    """Each of four actions moves as meant or to either side, a third of the time each."""
    x, y = np.divmod(np.arange(width**2), width)
    steps = [(1, 0), (0, 1), (-1, 0), (0, -1)]
    ends = [np.clip(x + a, 0, width - 1) * width + np.clip(y + b, 0, width - 1) for a, b in steps]
    columns = np.array([[ends[(way + slip) % 4] for slip in (-1, 0, 1)] for way in range(4)])
    rows = np.repeat(np.arange(4 * width**2), 3)
    moves = sparse.csr_array(
        (np.full(len(rows), 1 / 3), (rows, columns.transpose(2, 0, 1).ravel()))
    )
    is_hole = np.random.default_rng(1).random(width**2) < holes
    is_hole[[0, -1]] = False
    return moves, np.repeat(np.arange(width**2), 4), is_hole


def following(moves, found):
    """The policy's probability of arriving in the last state, and its expected steps."""
    live = np.flatnonzero(found.value[:-1] > 0)
    chain = moves[4 * live + found.policy[live]]
    matrix = sparse.csc_array(sparse.eye_array(len(live)) - chain[:, live])
    arriving = spsolve(matrix, chain[:, [-1]].toarray().ravel())
    return live, arriving, spsolve(matrix, np.ones(len(live)))


@both_kernels
def test_without_holes_the_policy_is_nearly_the_quickest(kernels):
    moves, states, _ = slippery_grid(20, holes=0)
    found = tb.solve(MDP.from_pairs(moves, None, states, reach=399), kernels=kernels)
    assert (found.lower == 1).all()
    fewest = np.zeros(400)
    for _ in range(1000):
        fewest = 1 + (moves @ fewest).reshape(-1, 4).min(axis=1)
        fewest[-1] = 0
    assert (following(moves, found)[2] <= 1.1 * fewest[:-1]).all()


@both_kernels
def test_among_holes_the_policy_achieves_the_probability(kernels):
    moves, states, holes = slippery_grid(20, holes=0.1)
    found = tb.solve(MDP.from_pairs(moves, None, states, reach=399, avoid=holes), kernels=kernels)
    live, arriving, steps = following(moves, found)
    assert 0 < found.value[0] < 1
    assert arriving == pytest.approx(found.value[live], rel=1e-9)
    assert steps.max() < 1e4


@both_kernels
def test_a_plateau_on_which_policies_can_wander_has_a_bound(kernels):
    moves, states, holes = slippery_grid(90, holes=0.05)
    found = tb.solve(MDP.from_pairs(moves, None, states, reach=8099, avoid=holes), kernels=kernels)
    live, arriving, _ = following(moves, found)
    assert arriving == pytest.approx(found.value[live], rel=1e-9)
    assert not found.record.notes


@both_kernels
@pytest.mark.parametrize("slow", [0, 1])
def test_of_two_equal_gambles_the_quicker_is_taken(kernels, slow):
    gambles = [[0, 0.5, 0.5], [0, 0.5, 0.5]]
    gambles[slow] = [1 - 2**-30, 2**-31, 2**-31]
    found = tb.solve(MDP.from_pairs(gambles, None, [0, 0], reach=1), kernels=kernels)
    assert found.at(0) == 0.5
    assert found.action(0) == 1 - slow


@both_kernels
def test_haste_does_not_add_up_small_losses(kernels):
    """Each shortcut loses 2e-13, which passes for a tie, but a walk takes 40,000 of them."""
    size = 200
    goal, pit = size, size + 1
    moves = np.zeros((2 * size, size + 2))
    for state in range(size):
        ahead = [max(state - 1, 0), state + 1]
        moves[2 * state, ahead] = 0.25
        moves[2 * state, state] += 0.5
        moves[2 * state + 1, ahead] = 0.5 - 1e-13
        moves[2 * state + 1, pit] = 2e-13
    moves[:, pit] += moves[:, goal] / 2
    moves[:, goal] /= 2
    model = MDP.from_pairs(moves, None, np.arange(2 * size) // 2, reach=goal)
    found = tb.solve(model, kernels=kernels)
    chain = moves[2 * np.arange(size) + found.policy[:size]]
    achieved = np.linalg.solve(np.eye(size) - chain[:, :size], chain[:, goal])
    assert achieved == pytest.approx(0.5, rel=1e-9)
