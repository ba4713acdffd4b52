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


def test_a_terminating_step_into_the_goal_arrives():
    found = tb.solve(MDP.from_gymnasium(gymnasium.make("CliffWalking-v1"), goal=47))
    assert found.at(36) == pytest.approx(-13)


def test_only_a_terminating_step_into_reach_counts():
    table = [[[(0.25, 1, 0, True), (0.75, 2, 0, True)]], [], [[(1, 1, 0, False)]]]
    assert tb.solve(MDP.from_gymnasium(table, reach=1, horizon=5)).value.tolist() == [0.25, 1, 1]
