import numpy as np
import pytest
from scipy import sparse

from tensorbell_mdp._mean_payoff.long_run import stationary


def queue(size, up):
    moves = sparse.diags_array([1 - up, up], offsets=[-1, 1], shape=(size, size)).tolil()
    moves[0, 0] = 1 - up
    moves[-1, -1] = up
    return moves


@pytest.mark.parametrize("size", [20, 5000])
def test_the_tails_of_two_queues_are_geometric(size):
    classes = stationary(sparse.csr_array(sparse.block_diag([queue(size, 0.2), queue(size, 0.8)])))
    falling = 0.75 * 0.25 ** np.arange(size) / (1 - 0.25**size)
    exact = np.concatenate([falling, falling[::-1]])
    assert classes.masses == pytest.approx(exact, rel=1e-12, abs=1e-300)
    assert sorted(classes.references) == [0, 2 * size - 1]


def test_transient_states_have_no_class():
    chain = sparse.csr_array([[0, 0.5, 0, 0.5], [0, 0, 1, 0], [0, 1, 0, 0], [0, 0, 0, 1]])
    classes = stationary(chain)
    assert classes.states.tolist() == [1, 2, 3]
    assert sorted(classes.mean(np.array([100.0, 1, 3, 7]))) == [2, 7]
