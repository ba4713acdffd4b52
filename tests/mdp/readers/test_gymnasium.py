import gymnasium
import pytest
from gymnasium import wrappers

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


class Bonus(wrappers.RecordEpisodeStatistics):
    def step(self, action):
        state, reward, *rest = super().step(action)
        return state, reward + 1, *rest


@pytest.mark.parametrize(
    "wrap",
    [
        lambda env: wrappers.TransformReward(env, lambda reward: -reward),
        lambda env: wrappers.TransformAction(env, lambda action: 3 - action, None),
        lambda env: wrappers.TimeLimit(wrappers.StickyAction(env, 0.5), 5),
        wrappers.FlattenObservation,
        Bonus,
    ],
)
def test_a_wrapper_that_changes_the_process_is_refused(wrap):
    env = wrap(gymnasium.make("FrozenLake-v1"))
    with pytest.raises(tb.InputError, match="wrapper .*env.unwrapped"):
        MDP.from_gymnasium(env, discount_factor=1)
    found = tb.solve(MDP.from_gymnasium(env.unwrapped, discount_factor=1))
    assert found.at(0) == pytest.approx(14 / 17)


def test_a_fickle_passenger_is_refused():
    name = next(name for name in gymnasium.registry if name.startswith("Taxi"))
    env = gymnasium.make(name, fickle_passenger=True)
    for given in (env, env.unwrapped):
        with pytest.raises(tb.InputError, match="fickle_passenger.*env.unwrapped"):
            MDP.from_gymnasium(given, discount_factor=0.9)


def test_a_time_limit_gets_a_note_unless_the_horizon_applies_it():
    env = wrappers.RecordEpisodeStatistics(gymnasium.make("FrozenLake-v1"))
    notes = tb.solve(MDP.from_gymnasium(env, reach=15)).record.notes
    assert any("TimeLimit of 100 steps" in note and "horizon=100" in note for note in notes)
    assert not tb.solve(MDP.from_gymnasium(env, horizon=100)).record.notes


def test_a_horizon_may_be_a_table_as_for_any_other_constructor():
    table = {0: {0: [(1.0, 0, -1, False)]}}
    model = MDP.from_gymnasium(table, horizon={"length": 3, "terminal": 10})
    assert tb.solve(model).at(0) == 7
