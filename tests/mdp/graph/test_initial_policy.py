import numpy as np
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
