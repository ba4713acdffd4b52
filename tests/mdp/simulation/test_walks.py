import csv

import numpy as np
import pytest
from attrs import evolve

import tensorbell as tb
from tensorbell_mdp import MDP, Horizon, sample_paths, simulate

TABLE = """state,action,next_state,probability,reward
new,run,new,0.8,10
new,run,worn,0.2,10
worn,run,worn,1,4
worn,repair,new,1,-5
"""


def leaking(**objective):
    """State 3 is a trap that pays nothing, and state 4 has no actions."""
    random = np.random.default_rng(0)
    moves = np.vstack([random.dirichlet(np.ones(5), 6), np.eye(5)[3]])
    return MDP.from_pairs(moves, [*random.normal(size=6), 0], np.arange(7) // 2, **objective)


def product(**objective):
    random = np.random.default_rng(1)
    shocks = random.dirichlet(np.ones(3), 3)
    return MDP.from_product(random.normal(size=(4, 3, 4)), shocks, **objective)


@pytest.mark.parametrize(
    ("model", "at"),
    [
        (leaking(discount_factor=0.9), 0),
        (leaking(discount_factor=1, sense="min"), 1),
        (leaking(reach=4), 0),
        (leaking(reach=4, avoid=1, horizon=2), 0),
        (leaking(horizon=Horizon(3, [1, 2, 3, 4, 5]), discount_factor=0.8), 2),
        (MDP.from_gymnasium({0: {0: [(0.75, 0, -1, False), (0.25, 0, -1, True)]}}, horizon=9), 0),
        (product(discount_factor=0.8), (1, 2)),
        (product(horizon=Horizon(3, np.arange(12.0).reshape(4, 3))), "0,1"),
    ],
)
def test_the_estimate_confirms_the_value_and_no_other(model, at):
    solution = tb.solve(model)
    estimate = simulate(solution, at, paths=4000)
    assert estimate.agrees
    assert not estimate.unfinished
    assert simulate(evolve(solution, value=solution.value + 0.5), at, paths=4000).agrees is False


def test_an_outcome_that_no_path_meets_is_allowed_for():
    model = MDP.from_pairs([[0, 1e-7, 1 - 1e-7]], states=[0], reach=1)
    lower, upper = simulate(tb.solve(model), 0, paths=1000).interval
    assert lower < 1e-7 < upper < 0.01


def test_an_infinite_value_is_refused():
    with pytest.raises(tb.InputError, match="inf"):
        simulate(tb.solve(MDP.from_pairs([[1]], [1], [0], discount_factor=1)), 0)


def test_paths_follow_a_given_policy_and_end_at_the_goal():
    moves = [[0, 0, 1], [0.5, 0.5, 0], [0, 0, 1]]
    names = ["a", "b", "end"]
    model = MDP.from_pairs(moves, [9, 1, 2], [0, 0, 1], list("xyz"), state_names=names, goal="end")
    solution = tb.evaluate(model, {"a": "y"})
    drawn = sample_paths(solution, "a", paths=2000)
    assert (drawn["state"][np.arange(2000), drawn.lengths - 1] == "end").all()
    assert set(drawn["action"][drawn["state"] == "a"]) == {"y"}
    assert np.nansum(drawn["reward"], axis=1).mean() == pytest.approx(4, abs=0.1)
    assert np.array_equal(sample_paths(solution, "a", paths=2000)["state"], drawn["state"])


def test_the_command(shell, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "t.csv").write_text(TABLE)
    model = 'model = { name = "mdp", transitions = "t.csv", discount_factor = 0.5 }'
    (tmp_path / "p.toml").write_text(model)
    found = shell.json("simulate p.toml --at new --out o.csv --plot o.svg --samples 2 --length 5")
    assert found["agrees"] == [True]
    assert found["means"] == pytest.approx([18], abs=0.1)
    with (tmp_path / "o.csv").open() as file:
        assert len(list(csv.DictReader(file))) == 12
    assert "agrees" in shell("simulate p.toml")[1]
    shell.refuses("simulate p.toml --step 0.1", "whole steps")
    shell.refuses("simulate p.toml --out t.csv", "t.csv")
