import numpy as np
import pytest

import tensorbell as tb
from tensorbell_mdp import MDP


def arrays(seed, size=5, count=3):
    random = np.random.default_rng(seed)
    moves = random.dirichlet(np.ones(size), (size, count))
    return random.normal(size=(size, count)), moves, random.integers(count, size=(4, size))


def journey(rewards=(0, 1, 3), **objective):
    return MDP.from_pairs(
        [[1, 0], [0.5, 0.5], [0, 1]],
        rewards,
        [0, 0, 0],
        ["wait", "hitchhike", "taxi"],
        state_names=["away", "home"],
        goal="home",
        **objective,
    )


def test_the_value_is_enclosed_and_q_values_are_those_of_all_pairs():
    rewards, moves, (policy, *_) = arrays(0)
    own = np.arange(5), policy
    exact = np.linalg.solve(np.eye(5) - 0.9 * moves[own], rewards[own])
    found = tb.evaluate(MDP.from_quantecon(rewards, moves, discount_factor=0.9), policy)
    assert (found.lower <= exact).all()
    assert (exact <= found.upper).all()
    assert found.error_bound < 1e-9
    assert found.policy.tolist() == policy.tolist()
    assert found.q_values == pytest.approx((rewards + 0.9 * moves @ exact).ravel())


@pytest.mark.parametrize("reach", [None, 0])
def test_a_policy_for_each_decision(reach):
    rewards, moves, schedule = arrays(1)
    exact = np.zeros(5) if reach is None else np.eye(5)[0]
    for policy in schedule[::-1]:
        own = np.arange(5), policy
        exact = moves[own] @ exact + (rewards[own] if reach is None else 0)
        if reach is not None:
            exact[0] = 1
    found = tb.evaluate(MDP.from_quantecon(rewards, moves, horizon=4, reach=reach), schedule)
    assert found.value == pytest.approx(exact)
    assert found.schedule[:, 1:].tolist() == schedule[:, 1:].tolist()


@pytest.mark.parametrize("sense", ["max", "min"])
@pytest.mark.parametrize(
    "objective",
    [{"discount_factor": 0.9}, {"discount_factor": 1}, {"goal": 0}, {"reach": 0}, {"horizon": 3}],
)
def test_the_optimal_policy_has_the_optimal_value(objective, sense):
    random = np.random.default_rng(2)
    sign = 1 if sense == "max" else -1
    for _ in range(8):
        moves = np.eye(6)[random.integers(6, size=(2, 10))].mean(axis=0)
        rewards = sign * random.choice([0, 0, -1, -2, -np.inf], 10)
        model = MDP.from_pairs(moves, rewards, np.arange(10) // 2, sense=sense, **objective)
        best = tb.solve(model)
        assert tb.evaluate(model, best).value == pytest.approx(best.value)


def test_actions_by_name():
    model = journey(sense="min")
    assert tb.evaluate(model, {"away": "taxi"}).at("away") == pytest.approx(3)
    assert tb.evaluate(model, ["wait", ""]).at("away") == np.inf


def test_missing_the_goal_is_worth_what_it_is_in_the_whole_model():
    assert tb.evaluate(journey((0, -1, -3)), {"away": "wait"}).at("away") == -np.inf


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        ({"away": "fly"}, "'fly' is not open in state away. .*'hitchhike'"),
        ({"away": "taxi"}, "'taxi' is not open in state away"),
        ({}, "no action for state away"),
        ({"awya": "wait"}, "no state 'awya'"),
        (["wait"] * 3, "2 states"),
        ([["wait", ""]] * 3, "no horizon"),
    ],
)
def test_a_wrong_policy_is_refused(policy, message):
    with pytest.raises(tb.InputError, match=message):
        tb.evaluate(journey((0, 1, np.inf), sense="min"), policy)


def two_rooms(names, **objective):
    """Each room pays for the action that bears its name."""
    rewards = [float(action == name) for name in names for action in "ab"]
    moves = np.repeat(np.eye(2), 2, axis=0)
    return MDP.from_pairs(
        moves, rewards, [0, 0, 1, 1], list("abab"), state_names=names, **objective
    )


def test_a_solution_as_the_policy_is_matched_by_names_and_may_come_from_a_file(tmp_path):
    solution = tb.solve(two_rooms(["a", "b"], discount_factor=0.5))
    tb.save(solution, tmp_path / "rooms.csv")
    saved = tb.read_solution(tmp_path / "rooms.csv")
    for policy in (solution, saved):
        found = tb.evaluate(two_rooms(["b", "a"], discount_factor=0.5), policy)
        assert found.value == pytest.approx([2, 2])
    with pytest.raises(tb.InputError, match="only one action"):
        tb.evaluate(two_rooms(["a", "b"], horizon=3), saved)
