import numpy as np
import pytest
from scipy import sparse

import tensorbell as tb
from tensorbell_mdp import MDP


def test_a_distant_prize_and_waiting_take_few_iterations():
    size = 5000
    states = np.repeat(np.arange(size), 3)
    following = np.c_[np.full(size, size), np.arange(size), np.arange(size) + 1].ravel()
    rewards = np.r_[np.tile([1, 0, 0], size - 1), 1, 0, 2]
    transitions = sparse.eye_array(size + 1, format="csr")[following]
    found = tb.solve(MDP.from_pairs(transitions, rewards, states, discount_factor=1))
    assert np.allclose(found.value[:-1], 2)
    assert found.iterations < 5


@pytest.mark.parametrize(("sense", "sign"), [("max", 1), ("min", -1)])
def test_actions_with_equal_rewards_are_told_apart_before_the_first_evaluation(sense, sign):
    """A queue costs its length whether it is served or not, and to serve is best."""
    size, discount = 200, 0.9
    lengths = np.arange(size)
    states = np.repeat(lengths, 2)
    following = np.c_[lengths, np.maximum(lengths - 1, 0)].ravel()
    transitions = sparse.eye_array(size, format="csr")[following]
    model = MDP.from_pairs(
        transitions, -sign * states, states, discount_factor=discount, sense=sense
    )
    found = tb.solve(model, linear_solver="sparse-lu")
    cost = (lengths - discount * (1 - discount**lengths) / (1 - discount)) / (1 - discount)
    assert np.allclose(found.value, -sign * cost)
    assert found.iterations == 1
