"""What a new user tries or gets wrong, and what they are told."""

from pathlib import Path

import numpy as np
import pytest

import tensorbell as tb
import tensorbell_mdp
from oracles import example
from tensorbell_hjb import OD, Control, Diffusion, simulate
from tensorbell_mdp import MDP
from tensorbell_tensors import write_tensor

TABLE = "state,action,next_state,probability,reward\nlow,work,high,1,1\nhigh,rest,high,1,2\n"
PROBLEM = '[model]\nname = "mdp"\ntransitions = "m.csv"\ndiscount_factor = 0.5\n'


@pytest.fixture
def process(shell):
    shell.write("m.csv", TABLE)
    shell.write("m.toml", PROBLEM)
    return shell


def line(**more):
    """U = reward · x (1 - x)."""
    return Diffusion(
        **{"domain": {"x": (0, 1)}, "volatility": 1, "reward": 1, "boundary": 0} | more
    )


def test_output_never_replaces_input(process):
    process.refuses("solve m.toml --out ./m.csv", "the problem reads it")
    with pytest.raises(tb.InputError, match="the problem reads it"):
        tb.save(tb.solve(tb.load("m.toml")), "m.csv")
    assert Path("m.csv").read_text() == TABLE


def test_a_table_from_python_and_its_schedule_in_an_archive(process):
    assert tb.solve(MDP.from_file("m.csv", discount_factor=0.5)).value == pytest.approx([3, 4])
    process.json("solve m.toml --set model.horizon.length=3 --out v.npz")
    assert np.load("v.npz")["schedule"].tolist() == [["work", "rest"]] * 3


def test_kept_steps_in_an_archive(shell):
    model = line(volatility=0, boundary="constrained", horizon={"length": 1})
    tb.save(tb.solve(model, discretization=OD(intervals=2, steps=4, keep_steps=True)), "v.npz")
    archive = np.load("v.npz")
    assert archive["steps.value"][:, 1] == pytest.approx(1 - archive["steps.time"])
    assert archive["steps.time"].tolist() == [0, 0.25, 0.5, 0.75]


def test_a_misspelt_state_and_an_idle_control_get_notes(process):
    assert process.json("solve m.toml")["notes"] == []
    process.write("m.csv", TABLE.replace("rest,high", "rest,hihg"))
    assert "no rows for hihg" in process.json("solve m.toml")["notes"][0]
    (note,) = tb.solve(line(controls={"a": Control(from_=0, to=1, points=3)})).record.notes
    assert "No coefficient reads the control a" in note


def test_a_sweep_takes_what_solve_takes(process):
    rows = tb.sweep(tb.load("m.toml"), {"model.discount_factor": [0.5, 0.75]}).rows
    assert [row.values[0] for row in rows] == pytest.approx([4, 8])
    rows = tb.sweep(line(reward="k", parameters={"k": 1}), {"parameters.k": [2, 4]}).rows
    assert [row.values[0] for row in rows] == pytest.approx([0.5, 1])


def test_a_loaded_problem_keeps_its_formulas_in_a_sweep(shell):
    write_tensor(np.eye(2), "a.tns")
    model = {"name": "bellman", "choices": [{"tensor": "a.tns", "rhs": "2 * k"}]}
    problem = tb.load({"model": model, "parameters": {"k": 1}})
    assert [row.values for row in tb.sweep(problem, {"parameters.k": [2, 3]}).rows] == [(4,), (6,)]


@pytest.mark.parametrize("point", [(0.5, 0.25), [0.5, 0.25], np.array([0.5, 0.25]), "0.5,0.25"])
def test_points(point):
    plane = line(domain=dict.fromkeys("xy", (0, 1)), volatility={"x": 1}, reward=0, boundary="x+y")
    assert tb.solve(plane, discretization=OD(intervals=4)).at(point) == pytest.approx(0.75)


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        (lambda: line(boundary="reflecting"), "slope = 0"),
        (lambda: line(horizon=tensorbell_mdp.Horizon(3)), "give a tensorbell_hjb.Horizon"),
        (lambda: tb.solve(line(), discretization=OD(nodes=[0, 0.3, 0.1 * 3, 1])), "Keep one"),
        (lambda: tb.sweep(tb.Problem(line(), {"discretization": OD()}), {"a": [1]}), "as a table"),
        (lambda: simulate(line(), 0.5), "Give the solution"),
        (lambda: tb.diagnose("a.tns"), "read_tensor"),
        (lambda: MDP(np.eye(2), 0.5), "from_pairs"),
        (lambda: tb.sweep(line(), {"model.reward": "1,2"}), "Give a list"),
        (lambda: tb.sweep(line(reward=lambda x: x), {"model.drift": [1]}), "holds arrays or"),
        (lambda: tb.save(tb.converge(example("paper-1"), 1), "v.csv"), "Only a solution"),
        (lambda: tb.plot(line(), "v.png"), "Solve or diagnose it first"),
        (lambda: tb.save(tb.solve(line(domain={"record": (0, 1)})), "v.npz"), "Rename"),
    ],
)
def test_in_python(shell, mistake, words):
    with pytest.raises(tb.InputError, match=words):
        mistake()


def test_on_the_command_line(process):
    process.refuses("solve m.csv", "not a problem file")
    process.refuses("converge paper-1 --at 0.1 --at 0.2", "one point")
    process.write("m.csv", TABLE.replace("reward", "profit_eur"))
    process.refuses("solve m.toml", "reward", "profit_eur", "columns")
