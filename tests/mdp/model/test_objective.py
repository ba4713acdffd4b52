import numpy as np
import pytest

import tensorbell as tb
from tensorbell_mdp import MDP, Horizon

# From x: action 0 gambles, and action 1 goes to y, where the odds are better.
NAMES = ["x", "y", "goal", "trap"]
MOVES = [[0.3, 0, 0.5, 0.2], [0, 1, 0, 0], [0, 0, 0.8, 0.2], [1, 0, 0, 0]]
STATES = [0, 0, 1, 1]


def gamble(rewards=None, **objective):
    return MDP.from_pairs(MOVES, rewards, STATES, state_names=NAMES, **objective)


@pytest.mark.parametrize(
    ("objective", "expected"),
    [
        ({"horizon": 1}, [0.5, 0.8, 1, 0]),
        ({"horizon": 2}, [0.8, 0.8, 1, 0]),
        ({"horizon": 2, "avoid": "y"}, [0.65, 0, 1, 0]),
        ({"horizon": 2, "goal": "y"}, [0.65, 0, 1, 0]),
        ({"horizon": 2, "avoid": ["y", "goal"]}, [0.65, 0, 1, 0]),
        ({"horizon": 2, "avoid": []}, [0.8, 0.8, 1, 0]),
        ({"horizon": 2, "sense": "min"}, [0, 0, 1, 0]),
    ],
)
def test_reaching_within_a_horizon(objective, expected):
    assert tb.solve(gamble(reach="goal", **objective)).value == pytest.approx(expected)


@pytest.mark.parametrize("sense", ["max", "min"])
@pytest.mark.parametrize("infinity", [np.inf, -np.inf])
def test_with_reach_a_reward_can_only_forbid(sense, infinity):
    model = gamble([7, infinity, infinity, infinity], reach="goal", horizon=2, sense=sense)
    assert tb.solve(model).value == pytest.approx([0.65, 0, 1, 0])


def test_every_constructor_does_without_rewards(tmp_path):
    by_action = np.array([[[0.75, 0.25], [1, 0]], [[0.5, 0.5], [1, 0]]])
    bare = tmp_path / "bare.csv"
    bare.write_text("state,action,next_state,probability\n0,a,0,0.5\n0,a,1,0.5\n")
    unfilled = tmp_path / "unfilled.csv"
    unfilled.write_text(
        "state,action,next_state,probability,Reward\n0,a,0,0.5,\n0,a,1,0.5\n0,b,1,1,-inf\n"
    )
    objective = {"reach": 1, "horizon": 2}
    for model in (
        MDP.from_pairs([[0.5, 0.5]], states=[0], **objective),
        MDP.from_pymdptoolbox(by_action, **objective),
        MDP.from_quantecon(transitions=by_action.swapaxes(0, 1), **objective),
        MDP.from_file(bare, **objective),
        MDP.from_file(unfilled, **objective),
    ):
        assert tb.solve(model).value.tolist() == [0.75, 1]


@pytest.mark.parametrize("form", [np.array, list, lambda even: np.isin(np.arange(300), even)])
def test_a_set_of_states_may_be_numbers_or_a_mask(form):
    even = range(0, 300, 2)
    model = MDP.from_pairs(np.eye(300), states=np.arange(300), reach=form(even), horizon=1)
    assert tb.solve(model).value.tolist() == [1, 0] * 150


@pytest.mark.parametrize(
    ("objective", "message"),
    [
        ({"goal": "goal"}, "rewards is missing"),
        ({"avoid": "trap"}, "avoid goes with reach"),
        ({"reach": []}, "reach is an empty list"),
        ({"reach": "gaol"}, "no state 'gaol'"),
        ({"reach": [True, False]}, "mask of shape"),
        ({"reach": "goal", "discount_factor": 0.9}, "not discounted"),
        ({"reach": "goal", "horizon": Horizon(2, {"x": 1})}, "Leave horizon.terminal out"),
    ],
)
def test_an_objective_that_makes_no_sense_is_refused(objective, message):
    with pytest.raises(tb.InputError, match=message):
        gamble(**objective)


@pytest.mark.parametrize("numbers", [range(-1, 200), range(100, 301)])
def test_a_long_list_of_states_is_checked(numbers):
    with pytest.raises(tb.InputError, match="States run from 0 to 299"):
        MDP.from_pairs(np.eye(300), states=np.arange(300), reach=np.array(numbers))
