import pytest
from hypothesis import given
from quantecon.markov import DiscreteDP, backward_induction

import tensorbell as tb
from mdp.random_processes import random_arrays, randoms
from tensorbell_mdp import MDP, Horizon


@given(randoms)
def test_a_horizon_against_quantecon(random):
    (rewards, moves), terminal = random_arrays(random), random.normal(size=6)
    values, policies = backward_induction(DiscreteDP(rewards, moves, 0.9), 7, terminal)
    found = tb.solve(
        MDP.from_quantecon(rewards, moves, discount_factor=0.9, horizon=Horizon(7, terminal))
    )
    assert found.value == pytest.approx(values[0])
    assert found.schedule.tolist() == policies.tolist()
