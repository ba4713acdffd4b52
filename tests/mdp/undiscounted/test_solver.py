"""Processes of the shapes that call for each method, with closed forms."""

import numpy as np
import pytest
from scipy import sparse

import tensorbell as tb
from tensorbell_mdp import MDP

both_kernels = pytest.mark.parametrize("kernels", ["numpy", "numba"])


def matrix_of(targets, weights, size):
    """A row for each row of `targets`."""
    weights = np.broadcast_to(weights, targets.shape)
    rows = np.repeat(np.arange(len(targets)), targets.shape[1])
    return sparse.csr_array((weights.ravel(), (rows, targets.ravel())), (len(targets), size))


def assert_tight(found, exact, rtol=1e-9):
    value = found.value[: len(exact)]
    error = found.upper[: len(exact)] - value
    assert (abs(value - exact) <= error + 1e-14 * abs(exact)).all()  # `exact` is rounded too
    assert (error <= rtol * abs(exact)).all()
    assert not found.record.notes


def tower(floors, choices=1):
    """Each step goes up a floor or back to the ground, and the top is the goal."""
    states = np.repeat(np.arange(floors), choices)
    return matrix_of(np.c_[states + 1, 0 * states], 0.5, floors + 1), states


@both_kernels
def test_a_chain_of_1e30_steps(kernels):
    moves, states = tower(100)
    found = tb.solve(MDP.from_pairs(moves, np.ones(100), states, goal=100), kernels=kernels)
    assert_tight(found, 2.0**101 - 2.0 ** (states + 1))


@both_kernels
def test_a_certain_reward_behind_an_underflow_is_not_taken_for_zero(kernels):
    states = np.arange(40)
    moves = matrix_of(np.c_[states + 1, 0 * states], [2.0**-30, 1 - 2.0**-30], 41)
    model = MDP.from_pairs(moves, 2.0**-30 * (states == 39), states, goal=40)
    with pytest.raises(tb.ConvergenceError, match=r"too small for a double|astronomically"):
        tb.solve(model, kernels=kernels)


@both_kernels
def test_a_cheap_action_that_drifts_away_does_not_spoil_the_start(kernels):
    size = 1500
    states = np.repeat(np.arange(size), 2)
    odds = np.tile([[0.75, 0.25], [0.0, 1.0]], (size, 1))
    moves = matrix_of(np.c_[np.maximum(states - 1, 0), states + 1], odds, size + 1)
    model = MDP.from_pairs(moves, np.tile([1, 2], size), states, goal=size, sense="min")
    assert_tight(tb.solve(model, kernels=kernels), 2.0 * np.arange(size, 0, -1))


@both_kernels
def test_ties_over_1e12_steps(kernels):
    moves, states = tower(40, choices=2)
    found = tb.solve(MDP.from_pairs(moves, np.ones(80), states, goal=40), kernels=kernels)
    assert_tight(found, 2.0**41 - 2.0 ** np.arange(1, 41))


@both_kernels
def test_a_long_acyclic_process_with_tiny_probabilities(kernels):
    size = 600
    states = np.repeat(np.arange(size), 2)
    odds = np.tile([[0.5, 0.5], [0.75, 0.25]], (size, 1))
    moves = matrix_of(np.c_[states + 1, np.full(2 * size, size + 1)], odds, size + 2)
    found = tb.solve(MDP.from_pairs(moves, None, states, reach=size, sense="min"), kernels=kernels)
    assert_tight(found, 0.5 ** np.arange(size, 0, -1))


@both_kernels
def test_probabilities_that_underflow_are_still_enclosed(kernels):
    states = np.arange(40)
    moves = matrix_of(np.c_[states + 1, np.full(40, 41)], [2.0**-40, 1 - 2.0**-40], 42)
    found = tb.solve(MDP.from_pairs(moves, None, states, reach=40), kernels=kernels)
    assert found.value[0] == 0 < found.upper[0] < 1e-280


@both_kernels
@pytest.mark.parametrize("rtol", [1e-3, 1e-9])
@pytest.mark.parametrize(
    ("layers", "width", "leak"), [(30, 40, 0.3), (1, 1500, 0.2), (3, 60, 1e-7)]
)
@pytest.mark.parametrize("lowest", [-5, 5])
def test_layers_of_random_components(kernels, rtol, layers, width, leak, lowest):
    """The rewards are made to fit chosen values, which rise from layer to layer."""
    random = np.random.default_rng(0)
    size = layers * width
    states = np.repeat(np.arange(size), 2)
    first = states // width * width
    inside = first[:, None] + random.integers(width, size=(2 * size, 3))
    targets = np.c_[inside, np.minimum(first + width, size)]
    moves = matrix_of(targets, [(1 - leak) / 3] * 3 + [leak], size + 1)
    exact = 10.0 * (layers - np.arange(size) // width) + lowest + leak * random.random(size)
    rewards = exact[states] - moves @ np.append(exact, 0)
    rewards[1::2] += leak * random.integers(2, size=size)
    model = MDP.from_pairs(moves, rewards, states, goal=size, sense="min")
    found = tb.solve(model, kernels=kernels, rtol=rtol)
    rounding = 1e-14 / leak * exact  # of the rewards
    assert (found.lower[:-1] - rounding <= exact).all()
    assert (exact <= found.upper[:-1] + rounding).all()
    assert (found.upper - found.lower)[:-1] / exact == pytest.approx(0, abs=4 * rtol)
    assert not found.record.notes


@both_kernels
def test_a_total_beyond_doubles_is_refused(kernels):
    model = MDP.from_pairs([[1, 1e-20]], [1e300], [0], goal=1)
    with pytest.raises(tb.ConvergenceError, match="too large"):
        tb.solve(model, kernels=kernels)


@both_kernels
def test_the_rows_of_a_goal_are_ignored_and_left_as_they_were(kernels):
    moves = sparse.csr_array([[0.5, 0.5], [1, 0]])
    rewards = np.array([1.0, 7.0])
    found = tb.solve(MDP.from_pairs(moves, rewards, [0, 1], goal=1), kernels=kernels)
    assert found.value.tolist() == [2, 0]
    assert found.policy.tolist() == [0, -1]
    assert moves.toarray().tolist() == [[0.5, 0.5], [1, 0]]
    assert rewards.tolist() == [1, 7]


def test_a_named_linear_solver_does_the_work():
    model = MDP.from_pairs(np.eye(3)[[1, 2]], [1, 2], [0, 1], goal=2)
    by_default = tb.solve(model, pivot="locally-optimal", solver="newton")
    assert "component" in by_default.history[-1].stop_reason
    named = tb.solve(model, linear_solver="sparse-lu")
    assert "component" not in named.history[-1].stop_reason
    assert named.value.tolist() == by_default.value.tolist() == [3, 2, 0]


def test_a_long_queue_does_not_start_from_the_cheap_service_that_drifts_away():
    """Fast service gains 0.2 places a step, so far from the top each place takes 5 steps."""
    size = 2000
    states = np.arange(2 * size) // 2
    service = np.tile([0.3, 0.55], size)
    chances = np.c_[service, 0.65 - service, np.full(2 * size, 0.35)]
    successors = np.clip(states[:, None] + [-1, 0, 1], 0, size - 1)
    moves = sparse.csr_array((chances.ravel(), (np.arange(6 * size) // 3, successors.ravel())))
    costs = np.tile([1.0, 2.0], size)
    model = MDP.from_pairs(moves, costs, states, goal=0, sense="min")
    found = tb.solve(model, kernels="numpy")
    assert found.value[100] == pytest.approx(2 * 5 * 100)
    assert found.record.inner_iterations < 100
