from pathlib import Path

import numpy as np
import pytest

import tensorbell as tb

PROBLEM = """
model = { name = "mdp", transitions = "t.csv", discount_factor = 0.9 }
parameters = { price = 3 }
"""
FORK = """state,action,next_state,probability,reward
0,1,10,0.25,0
0,1,20,0.75,0
10,1,10,1,1
20,2,30,1,1
30,4,20,1,1
"""


@pytest.fixture
def fork(shell):
    shell.write("p.toml", PROBLEM)
    shell.write("t.csv", FORK)
    return shell


def test_masses_and_means_from_a_start(fork):
    answer = fork.json("distribution p.toml --from 0 --mean state --mean 'price * action'")
    assert answer["mass"] == pytest.approx([0, 0.25, 0.375, 0.375])
    assert answer["means"] == pytest.approx([21.25, 7.5])
    assert fork("distribution p.toml --from 20")[1].split()[-4:] == ["20", "0.5", "30", "0.5"]
    assert fork("distribution p.toml --from 20 --mean state")[1].split()[-2:] == ["state", "25"]


def test_files_hold_every_mass(fork):
    fork.json("distribution p.toml --from 10 --out d.csv --plot d.svg")
    assert Path("d.csv").read_text().startswith("state,mass,format_version\n0,0.0,")
    assert "mass" in Path("d.svg").read_text()
    fork.json("distribution p.toml --from 10 --out d.npz")
    with np.load("d.npz") as archive:
        assert archive["state"][archive["mass"] == 1].tolist() == ["10"]


def test_refusals(fork):
    fork.refuses("distribution p.toml", "depends on the start", "--from")
    fork.refuses("distribution p.toml --from 11", "no state '11'")
    fork.refuses("distribution p.toml --from 0 --mean stat", "'stat'", "'state'")
    fork.refuses("distribution p.toml --from 0 --out t.csv", "t.csv")
    with pytest.raises(tb.InputError, match=r"t\.csv"):
        tb.save(tb.solve(tb.load("p.toml")).distribution(0), "t.csv")
    assert Path("t.csv").read_text() == FORK
