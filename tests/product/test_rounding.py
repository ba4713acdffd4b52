"""Problems at the edge of what doubles can hold: the right answer or an error, nothing between."""

import numpy as np
import pytest
from scipy import sparse

import tensorbell as tb
from tensorbell_hjb import OD, Control, Diffusion
from tensorbell_mdp import MDP

pytestmark = pytest.mark.parametrize("kernels", ["numpy", "numba"])


@pytest.mark.parametrize(("size", "seed"), [(100, 3), (200, 5), (500, 4)])
def test_a_walk_that_pays_1_at_either_end_whatever_its_coins(kernels, size, seed):
    states = np.repeat(np.arange(1, size), 3)
    up, rows = np.random.default_rng(seed).integers(1, 16, len(states)) / 16, np.arange(len(states))
    moves = sparse.csr_array(
        (np.r_[up, 1 - up], (np.r_[rows, rows], np.r_[states + 1, states - 1]))
    )
    rewards = up * (states == size - 1) + (1 - up) * (states == 1)
    model = MDP.from_pairs(moves, rewards, states, discount_factor=1, sense="min")
    assert tb.solve(model, kernels=kernels).value[1:-1] == pytest.approx(1)


def longest_stay(volatility):
    controls = {"a": Control(values=(-1, 1))}
    return Diffusion(
        domain={"x": (0, 1)},
        controls=controls,
        volatility=volatility,
        drift="a",
        reward=1,
        boundary=0,
    )


@pytest.mark.parametrize("volatility", [0.25, 0.17])
def test_an_exit_time_is_right_however_long(kernels, volatility):
    exact = volatility**2 / 2 * np.expm1(1 / volatility**2) - 0.5
    found = tb.solve(longest_stay(volatility), discretization=OD(intervals=1000), kernels=kernels)
    assert found.at(0.5) == pytest.approx(exact, rel=0.02)


@pytest.mark.parametrize("scale", [1e-170, 1e160])
@pytest.mark.parametrize("stride", [1, 7])
def test_rewards_of_any_scale(kernels, scale, stride):
    states = np.arange(3000)
    targets = np.r_[states + 1, stride * states + 50] % 3000
    moves = sparse.csr_array((np.full(6000, 0.5), (np.r_[states, states], targets)))
    rewards = 1.0 + states % 3
    exact = sparse.linalg.spsolve(sparse.eye_array(3000, format="csc") - 0.95 * moves, rewards)
    model = MDP.from_pairs(moves, scale * rewards, states, discount_factor=0.95)
    assert tb.solve(model, kernels=kernels).value / scale == pytest.approx(exact, rel=1e-8)


def test_a_power_of_a_tiny_value(kernels):
    def flat(coefficient):
        power = {"coefficient": coefficient, "exponent": -1}
        return Diffusion(domain={"x": (0, 1)}, discount_rate=1, boundary={"slope": 0}, power=power)

    assert tb.solve(flat(1e-120), kernels=kernels).value / 1e-60 == pytest.approx(1)
    with pytest.raises(tb.ConvergenceError, match="Rescale"):
        tb.solve(flat(1e-240), kernels=kernels)
