import gymnasium
import pytest

import tensorbell as tb
from tensorbell_mdp import MDP


def test_frozen_lake():
    found = tb.solve(MDP.from_gymnasium(gymnasium.make("FrozenLake-v1"), discount_factor=1))
    assert found.at(0) == pytest.approx(14 / 17, abs=1e-12)
    assert found.error_bound < 1e-9


def test_cliff_walking_obeys_the_terminated_flag():
    found = tb.solve(
        MDP.from_gymnasium(gymnasium.make("CliffWalking-v1").unwrapped.P, discount_factor=1)
    )
    assert found.at(36) == pytest.approx(-13)
    assert found.action(36) == 0
