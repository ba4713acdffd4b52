import numpy as np
import pytest
from scipy import sparse

import tensorbell as tb
from tensorbell_mdp import MDP


def ring(there, back, leave=None, **terms):
    """Two states that lead to each other, the second with a way out."""
    count = 2 if leave is None else 3
    moves = np.eye(3)[[1, 0, 2][:count]]
    return tb.solve(
        MDP.from_pairs(
            moves, [there, back, leave][:count], [0, 1, 1][:count], discount_factor=1, **terms
        )
    )


def test_loops_with_rewards_of_both_signs():
    assert ring(3, -2).at(0) == ring(3, -2, 1).at(0) == ring(3, -2, 1, goal=2).at(0) == np.inf
    assert ring(2, -3).at(0) == -np.inf
    assert ring(2, -3, 1).value == pytest.approx([3, 1, 0])
    assert ring(2, -2, 5).value == pytest.approx([7, 5, 0])
    assert ring(2, -2, -5, goal=2).value == pytest.approx([-3, -5, 0])
    for leave in (None, -5):
        with pytest.raises(tb.NoSolutionError, match="no limit"):
            ring(2, -2, leave)


def undiscounted(following, rewards, states, **terms):
    moves = sparse.eye_array(max(following + states) + 1, format="csr")[following]
    return tb.solve(MDP.from_pairs(moves, rewards, states, discount_factor=1, **terms))


def test_harder_loops_with_rewards_of_both_signs():
    with pytest.raises(tb.NoSolutionError, match="no limit"):  # the second of two even loops
        undiscounted([1, 4, 2, 0, 3, 0, 2], [1, 5, -100, -1, 3, -100, -3], [0, 0, 0, 1, 2, 2, 3])
    assert undiscounted([1, 0, 2, 0], [1, -5, 0, 0], [0, 1, 1, 2]).action(1) == 1
    assert undiscounted([0, 1, 0, 0, 2], [-0.5, 2, -1, -1e8, 0], [0, 0, 1, 1, 1]).at(0) == np.inf


def test_a_state_with_only_forbidden_actions():
    arrays = np.eye(3)[[1, 2, 2]], [1, 1, -np.inf], [0, 1, 2]
    assert (tb.solve(MDP.from_pairs(*arrays, discount_factor=0.9)).value == -np.inf).all()
    assert tb.solve(MDP.from_pairs(*arrays, horizon=2)).value.tolist() == [2, -np.inf, -np.inf]
