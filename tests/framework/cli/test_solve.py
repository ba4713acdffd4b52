"""What the commands print of a solution: its actions, and only the digits that are proved."""

import numpy as np
import pytest
from attrs import evolve

import tensorbell as tb

MACHINE = """state,action,next_state,probability,reward
new,run,worn,1,10
worn,run,worn,1,4
worn,repair,new,1,1
"""


def test_actions_in_json_are_parallel_to_the_values(shell):
    shell.write("t.csv", MACHINE)
    shell.write("p.toml", 'model = { name = "mdp", transitions = "t.csv", discount_factor = 0.9 }')
    assert shell.json("solve p.toml")["actions"] == ["run", "repair"]
    assert shell.json("solve p.toml --at worn --at worn")["actions"] == ["repair", "repair"]
    assert "actions" not in shell.json("solve paper-1 --at 0.5")


@pytest.fixture
def _rough_solutions(monkeypatch):
    """Every solution is known only to within 1e-4."""
    monkeypatch.setattr(tb.Solution, "lower", property(lambda self: self.value - 1e-4))
    monkeypatch.setattr(tb.Solution, "upper", property(lambda self: self.value + 1e-4))


@pytest.mark.usefixtures("_rough_solutions")
@pytest.mark.parametrize(
    "command",
    [
        "solve paper-1 --no-estimate",
        "solve paper-1",
        "solve paper-1 --at 0.5",
        "converge paper-1 --at 0.5 --levels 2",
        "simulate paper-1 --at 0.5 --paths 10 --step 0.1",
    ],
)
def test_no_command_prints_a_digit_beyond_the_enclosure(shell, command):
    status, out, err = shell(command)
    assert status == 0, err
    # The paper has 2.8444 there.
    assert {word for word in out.split() if word.startswith("2.844")} == {"2.844"}


def test_a_sweep_prints_no_digit_that_cancellation_has_lost(shell):
    rows = ["a,go,b,1,-1e11", "b,go,c,1,1/3", "c,go,end,1,1e11"]
    shell.write("t.csv", "\n".join([MACHINE.split()[0], *rows]))
    shell.write("p.toml", 'model = { name = "mdp", transitions = "t.csv", horizon.length = 3 }')
    _, out, _ = shell("sweep p.toml --at a --vary model.horizon.length=3 --workers 1")
    assert out.splitlines()[-1].split()[1] in ("0.33", "0.333")


def test_the_enclosure_at_a_point():
    solution = tb.Solution(np.array([1 / 3, np.inf]), np.zeros(2, int), tb.Bracket(1e-5, 2e-5))
    assert solution.enclosure_at(0) == pytest.approx((1 / 3 - 1e-5, 1 / 3 + 2e-5), abs=1e-15)
    assert solution.enclosure_at(1) == (np.inf, np.inf)
    assert "from 0.333 to inf," in repr(solution)
    assert evolve(solution, bracket=None).enclosure_at(0) is None
