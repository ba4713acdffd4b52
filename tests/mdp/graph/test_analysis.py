import numpy as np
from scipy import sparse

import tensorbell as tb
from tensorbell_mdp import MDP


def test_a_long_free_walk_is_analysed_in_linear_time():
    """Gambler's ruin with a choice of one or two dollars."""
    size = 20_001
    states, stakes = np.repeat(np.arange(1, size - 1), 2), np.tile([1, 2], size - 2)
    stakes = np.minimum(stakes, np.minimum(states, size - 1 - states))
    rows = np.tile(np.arange(len(states)), 2)
    moves = sparse.csr_array(
        (np.full(len(rows), 0.5), (rows, np.r_[states - stakes, states + stakes]))
    )
    found = tb.solve(
        MDP.from_pairs(moves, 0.5 * (states + stakes == size - 1), states, discount_factor=1)
    )
    assert np.allclose(found.value[:-1], np.linspace(0, 1, size)[:-1], atol=1e-8)
