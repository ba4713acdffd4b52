import numpy as np
import pytest

import tensorbell as tb
from tensorbell_mdp import MDP

# State 0 can toss a coin for the goal at cost 1 + 1/2, or walk there at cost 1 + 3.
PRISM = {
    "a.tra": "# Transitions\n2 3 4\n0 0 0 0.5 toss\n0 0 1 0.5 toss\n0 1 1 1 walk\n1 0 1 1\n",
    "a.srew": "2 1\n0 1\n",
    "a.trew": "2 3 2\n0 0 1 1\n0 1 1 3\n",
    "a.lab": '0="init" 1="done"\n0: 0\n1: 1\n',
}
STORM = {
    "a.tra": "mdp\n0 0 0 0.5 \n0 0 1 0.5 \n0 1 1 1 \n1 0 1 1 \n",
    "a.srew": "0 1\n",
    "a.trew": "0 0 1 1\n0 1 1 3\n",
    "a.lab": "#DECLARATION\ninit done\n#END\n0 init\n1 done\n",
}
EXPLICIT = """[model]
name = "mdp"
transitions = "a.tra"
rewards = ["a.srew", "a.trew"]
labels = "a.lab"
goal = "done"
"""


@pytest.mark.parametrize("files", [PRISM, STORM])
def test_explicit_files(shell, files):
    for name, text in {**files, "p.toml": EXPLICIT}.items():
        shell.write(name, text)
    assert shell.json("solve p.toml")["values"] == pytest.approx([4, 0])
    assert shell.json("solve p.toml --set model.sense=min")["values"] == pytest.approx([3, 0])
    assert shell.json("solve p.toml --set model.goal=init")["values"] == [0, "inf"]
    assert shell.json("check p.toml")["wcdd"]
    shell.refuses("solve p.toml --set model.goal=don", "Did you mean 'done'")
    shell.write("a.trew", files["a.trew"].replace("0 1 1 3", "0 1 0 3"))
    shell.refuses("solve p.toml", "a.trew, line", "no such transition")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("2 2\n0 1 1\n1 2 1\n", "line 3"),
        ("2 3\n0 1 1\n", "promises 3"),
        ("ctmc\n0 1 1\n", "line 1: this model is a continuous-time"),
        ("\n# Transitions (CTMC)\n2 2\n0 1 1\n1 0 1\n", "line 2: this model is a continuous-time"),
        ("# Transitions (POMDP)\n1 1 1\n0 0 0 1\n", "partially observable"),
        ("2 2\n0 1 3\n1 0 2\n", "continuous-time"),
        ("0 1 0.5 x\n", "mdp or dtmc"),
        ("2 2\n0 1 1/1 a\n1 1 1/0 b\n", "line 3: '1 1 1/0 b'"),
        ("2 2\n0 1 1 a\nend\n", "line 3"),
        ("2 2\n0 1 1 a\n1 1 0 1\n", "line 3"),
        ("2 2\n0 1 1\n1 1 -1/2\n", "negative"),
        ("999999999999 1\n0 0 1\n", "GB of memory"),
    ],
)
def test_a_faulty_tra_file(shell, text, words):
    shell.write("p.toml", 'model = { name = "mdp", transitions = "a.tra", discount_factor = 0.5 }')
    shell.write("a.tra", text)
    shell.refuses("solve p.toml", "a.tra", words)


def solved(folder, transitions, rewards, **objective):
    (folder / "a.tra").write_text(transitions)
    (folder / "a.trew").write_text(rewards)
    return tb.solve(MDP.from_file(folder / "a.tra", rewards=folder / "a.trew", **objective))


def test_fractions_of_any_length(tmp_path):
    third = f"{10**400}/{3 * 10**400}"
    transitions = f"2 3\n0 0 2/3 stay\n0\t1\t{third}\tgo\n1 1 1.0\n"
    assert solved(tmp_path, transitions, "2 1\n0 -1/2\n", goal=1).at(0) == pytest.approx(-1.5)


TWO_ACTIONS = "3 5\n0 1 0.25 a\n0 2 0.25 a\n0 1 0.5 b\n1 1 1\n2 2 1\n"


@pytest.mark.parametrize(
    ("transitions", "rewards", "mean"),
    [
        (TWO_ACTIONS, "3 2\n0 1 4\n0 1 16\n", 9),
        (TWO_ACTIONS, "3 3\n0 1 16\n0 2 400\n0 1 4\n", 106),
        (TWO_ACTIONS, "3 5\n0 1 4\n0 2 0\n0 1 16\n1 1 0\n2 2 0\n", 9),
        (TWO_ACTIONS, "3 1\n0 2 4\n", 1),
        (TWO_ACTIONS, "3 0\n", 0),
        ("mdp\n0 7 1 0.25\n0 7 2 0.25\n0 7 1 0.5\n", "0 7 1 4\n", 3),
    ],
)
def test_transitions_to_one_state_each_have_their_reward(tmp_path, transitions, rewards, mean):
    assert solved(tmp_path, transitions, rewards, horizon=1).at(0) == pytest.approx(mean)


def test_a_reward_that_could_be_of_either_transition_is_refused(tmp_path):
    with pytest.raises(tb.InputError, match="a.trew, line 2.*several times"):
        solved(tmp_path, TWO_ACTIONS, "3 1\n0 1 4\n", horizon=1)


@pytest.mark.parametrize("rewards", ["3 2\n0 2 4\n0 2 8\n", "3 2\n0 1\n0 2\n"])
def test_repeated_rewards_add_up_with_a_note(tmp_path, rewards):
    solution = solved(tmp_path, TWO_ACTIONS, rewards, horizon=1)
    assert solution.at(0) == pytest.approx(3)
    assert "added up" in solution.record.notes[0]


def test_a_long_file_whose_names_and_fractions_come_late(tmp_path):
    size = 10_000
    lines = [f"{state} 0 {state} 1" for state in range(size)]
    lines += ["5 1 5 1/3 jump", "5 1 6 2/3 jump"]
    solution = solved(tmp_path, "\n".join(["mdp", *lines]), "5 1 6 3\n9999 0 9999 7\n", horizon=1)
    assert np.flatnonzero(solution.value).tolist() == [5, 9999]
    assert (solution.at(5), solution.at(9999)) == pytest.approx((2, 7))
    assert (solution.action(5), solution.action(6)) == ("jump", "0")
