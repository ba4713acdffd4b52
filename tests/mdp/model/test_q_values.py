import numpy as np
import pytest
from matplotlib.figure import Figure

import tensorbell as tb
from tensorbell_mdp import MDP

INF = np.inf


def shuffled_pairs(seed=0, size=5, count=3):
    random = np.random.default_rng(seed)
    order = random.permutation(size * count)
    moves = random.dirichlet(np.ones(size), size * count)
    return moves, random.normal(size=size * count), order // count, order % count


def test_they_are_in_the_callers_order_and_are_saved(tmp_path):
    moves, rewards, states, actions = shuffled_pairs()
    rewards[4] = -INF
    solution = tb.solve(MDP.from_pairs(moves, rewards, states, actions, discount_factor=0.9))
    expected = rewards + 0.9 * moves @ solution.value
    assert solution.q_values == pytest.approx(expected)
    tb.save(solution, tmp_path / "answer.npz")
    with np.load(tmp_path / "answer.npz") as archive:
        assert archive["q_values"] == pytest.approx(expected)
        assert archive["q_states"].tolist() == states.tolist()
        assert archive["q_actions"].tolist() == actions.tolist()


def test_a_table_has_them_in_the_order_of_first_lines(tmp_path):
    lines = "a,x,a,0.5,1\nb,x,b,1,2\na,y,b,1,0\na,x,b,0.5,1\n"
    (tmp_path / "t.csv").write_text(f"state,action,next_state,probability,reward\n{lines}")
    solution = tb.solve(MDP.from_file(tmp_path / "t.csv", discount_factor=0.5))
    assert solution.q_values == pytest.approx([8 / 3, 4, 2])


@pytest.mark.parametrize("sense", ["max", "min"])
def test_with_a_horizon_they_are_those_of_the_first_decision(sense):
    arrays = shuffled_pairs()
    later = tb.solve(MDP.from_pairs(*arrays, horizon=2, sense=sense)).value
    solution = tb.solve(MDP.from_pairs(*arrays, horizon=3, sense=sense))
    assert solution.q_values == pytest.approx(arrays[1] + arrays[0] @ later)


def test_with_reach_they_are_probabilities():
    moves = [[0.3, 0.5, 0.2], [0, 0.8, 0.2], [0, 1, 0], [0, 0, 1], [0, 0, 1]]
    model = MDP.from_pairs(moves, [7, 7, INF, 7, 7], [0, 0, 0, 1, 2], reach=1)
    assert tb.solve(model).q_values == pytest.approx([0.74, 0.8, -INF, 1, 0])


def test_a_pair_that_risks_both_infinities_gets_the_worse():
    moves = [[0, 0.5, 0.5], [0, 1, 0], [0, 1, 0], [0, 0, 1]]
    model = MDP.from_pairs(moves, [0, 0, 1, -1], [0, 0, 1, 2], discount_factor=1)
    assert tb.solve(model).q_values.tolist() == [-INF, INF, INF, -INF]


def test_a_step_that_ends_elsewhere_misses_the_goal():
    table = {0: {0: [(1, 1, 2, True)], 1: [(1, 0, 1, True)]}, 1: {0: [(1, 1, 0, True)]}}
    solution = tb.solve(MDP.from_gymnasium(table, goal=1, sense="min"))
    assert solution.q_values.tolist() == [2, INF, 0]


def test_the_picture_has_the_names_and_the_model_its_sizes(tmp_path):
    model = MDP.from_pairs(
        np.eye(2), [1, 2], [0, 1], ["_wait", "go"], state_names=["$\\oops$", "b"], horizon=1
    )
    assert "2 states, 2 pairs, 2 transitions" in repr(model)
    figure = Figure()
    tb.solve(model).draw(figure)
    (axes,) = figure.axes
    assert axes.get_xticklabels()[1].get_text() == "b"
    assert [text.get_text() for text in axes.get_legend().get_texts()] == ["_wait", "go"]
    figure.savefig(tmp_path / "names.svg")  # fails if a name is typeset
