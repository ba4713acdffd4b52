import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tensorbell as tb
from mdp.random_processes import randoms
from tensorbell_mdp import MDP


def total_reward(moves, rewards):
    """Of one policy, from its first 2^30 steps; beyond a thousand counts as infinite."""
    for _ in range(30):
        rewards, moves = rewards + moves @ rewards, moves @ moves
    return np.where(abs(rewards) > 1e3, np.copysign(np.inf, rewards), rewards), moves


@given(
    randoms,
    st.sampled_from([-1, 1]),
    st.sampled_from(["max", "min"]),
    st.booleans(),
    st.sampled_from(["locally-optimal", "random"]),
)
def test_undiscounted_against_brute_force(random, sign, sense, has_goal, pivot):
    """Four states with two actions each, then the goal, then a dead end. Many rewards are 0."""
    targets = random.choice(6, (8, 2), p=[0.21] * 4 + [0.12, 0.04])
    targets[random.random(8) < 0.5, 1] = -1
    moves = np.array([np.eye(6)[[t for t in pair if t >= 0]].mean(axis=0) for pair in targets])
    rewards = sign * random.integers(1, 4, 8) * (random.random(8) < 0.4) * 1.0

    def worth(policy):
        rows = 2 * np.arange(4) + policy
        value, limit = total_reward(
            np.vstack([moves[rows], np.eye(6)[4:]]), np.r_[rewards[rows], 0, 0]
        )
        missed = np.inf if rewards.min() >= 0 else -np.inf
        return np.where(limit[:, 4] < 1 - 1e-6, missed, value) if has_goal else value

    exact = (np.max if sense == "max" else np.min)(
        [worth(np.array(p)) for p in itertools.product((0, 1), repeat=4)], axis=0
    )
    model = MDP.from_pairs(
        moves,
        rewards,
        np.arange(8) // 2,
        discount_factor=1,
        sense=sense,
        goal=4 if has_goal else None,
    )
    found = tb.solve(model, pivot=pivot)
    assert found.value == pytest.approx(exact, abs=1e-7)
    assert worth(found.policy[:4]) == pytest.approx(exact, abs=1e-7)
    assert found.error_bound < 1e-9
    assert np.isfinite(exact).all() or "inf" in found.record.notes[0]


def test_a_rare_exit_has_a_bound():
    found = tb.solve(MDP.from_pairs([[1 - 2**-27, 2**-27]], [1], [0], goal=1, sense="min"))
    assert found.lower[0] <= 2**27 <= found.upper[0]
    assert found.error_bound < 1e-5
