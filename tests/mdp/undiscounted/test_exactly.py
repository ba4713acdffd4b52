"""Values, enclosures and policies, state by state, against every policy in exact fractions."""

import numpy as np
import pytest

import tensorbell as tb
from mdp.exact_totals import assert_encloses, costs, policies, probabilities, wild_transitions
from tensorbell_mdp import MDP

SIZE = 4
ACTIONS = 2
STATES = np.repeat(np.arange(SIZE), ACTIONS)
SEEDS = range(25)


def rows_of(solution):
    return ACTIONS * np.arange(SIZE) + solution.policy[:SIZE]


def check_reach(seed, sense, kernels):
    moves = wild_transitions(np.random.default_rng(seed), SIZE, ACTIONS, SIZE + 2)
    every = [probabilities(moves, rows, SIZE) for rows in policies(SIZE, ACTIONS)]
    exact = getattr(np, sense)(every, axis=0)
    found = tb.solve(MDP.from_pairs(moves, None, STATES, reach=SIZE, sense=sense), kernels=kernels)
    assert_encloses(found, exact, exact)
    is_settled = (exact == 0) | (exact == 1)
    assert (found.lower[:SIZE] == found.upper[:SIZE])[is_settled].all()
    assert (abs(probabilities(moves, rows_of(found), SIZE) - exact) <= 1e-9 * exact).all()


def check_costs(seed, sense, kernels):
    random = np.random.default_rng(seed)
    moves = wild_transitions(random, SIZE, ACTIONS, SIZE + 1)
    rewards = 10.0 ** random.uniform(-12, 12, len(moves)) * (random.random(len(moves)) < 0.7)
    every = [costs(moves, rewards, rows) for rows in policies(SIZE, ACTIONS)]
    exact = getattr(np, sense)(every, axis=0)
    found = tb.solve(
        MDP.from_pairs(moves, rewards, STATES, goal=SIZE, sense=sense), kernels=kernels
    )
    assert_encloses(found, exact, exact)
    finite = exact < np.inf
    achieved = costs(moves, rewards, rows_of(found))
    assert (abs(achieved[finite] - exact[finite]) <= 1e-9 * exact[finite]).all()


def check_both_signs(seed, sense, kernels):
    """Only rows that may end are paid, so no loop gains."""
    random = np.random.default_rng(seed)
    moves = wild_transitions(random, SIZE, ACTIONS, SIZE + 1)
    rewards = 10.0 ** random.uniform(-12, 12, len(moves))
    rewards[(moves[:, SIZE] > 0) & (random.random(len(moves)) < 0.6)] *= -1
    exact = np.min([costs(moves, rewards, rows) for rows in policies(SIZE, ACTIONS)], axis=0)
    sign = 1 if sense == "min" else -1
    model = MDP.from_pairs(moves, sign * rewards, STATES, goal=SIZE, sense=sense)
    found = tb.solve(model, kernels=kernels)
    scale = costs(moves, abs(rewards), rows_of(found))
    assert_encloses(found, sign * exact, scale)
    finite = exact < np.inf
    achieved = costs(moves, rewards, rows_of(found))
    assert (achieved[finite] - exact[finite] <= 1e-9 * scale[finite]).all()


@pytest.mark.parametrize("kernels", ["numpy", "numba"])
@pytest.mark.parametrize("sense", ["max", "min"])
@pytest.mark.parametrize("check", [check_reach, check_costs, check_both_signs])
def test_against_every_policy(check, sense, kernels):
    for seed in SEEDS:
        check(seed, sense, kernels)
