import pytest

import tensorbell as tb
from tensorbell_hjb import Horizon

PROBLEM = """
[model]
name = "diffusion"
domain = { x = [0, 1] }
volatility = 1
discount_rate = 1
reward = "twice"
boundary = { x = { slope = 0 } }
[parameters]
k = 1
twice = "2 * k"
w = 1
idle = "w + 1"
n = 8
[discretization]
intervals = "n"
"""


@pytest.mark.parametrize(
    "command",
    ["solve", "check", "converge --levels 1", "distribution", "simulate --paths 10 --step 0.1"],
)
def test_every_command_notes_it_once(shell, command):
    shell.write("p.toml", PROBLEM)
    status, _, err = shell(f"{command} p.toml --set parameters.idle=3")
    assert (status, err.count("Nothing reads parameters.idle")) == (0, 1), err


@pytest.mark.parametrize(
    ("overrides", "unread"),
    [
        ({"parameters.k": 2, "parameters.n": 4}, []),
        ({"parameters.w": 2}, ["parameters.w"]),  # only an unread parameter reads it
        ({"parameters.k": 2, "parameters.twice": 3}, ["parameters.k"]),
        ({"parameters.k": 2, "model.reward": "w"}, ["parameters.k"]),
        ({"model.parameters.own": 2}, ["model.parameters.own"]),
        ({"parameters.w": 2, "model.reward": lambda w: w}, []),
        ({"parameters.w": 2, "model.horizon": Horizon(1, "w")}, []),
    ],
)
def test_what_counts_as_reading(shell, overrides, unread):
    shell.write("p.toml", PROBLEM)
    notes = tb.load("p.toml", overrides).notes
    assert [note.split()[2].rstrip(",") for note in notes] == unread


def test_the_note_is_in_the_json(shell):
    shell.write("p.toml", PROBLEM)
    assert "parameters.w" in " ".join(shell.json("solve p.toml --set parameters.w=3")["notes"])
