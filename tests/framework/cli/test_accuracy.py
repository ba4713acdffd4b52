"""What the commands say about the discretization error."""

import json

import pytest

LIMIT = 2.845434232  # of the paper's first example, at 0.5


def test_a_value_is_printed_with_its_error_and_no_further_digits(shell):
    _, out, _ = shell("solve paper-1 --at 0.5")
    _, value, error = out.splitlines()[1].split()[:3]
    assert value == "2.844"
    assert 0.5 <= float(error) / (LIMIT - 2.844353051) <= 10
    assert "relative, and about the grid's equations" in out


def test_json_has_an_error_for_each_value_unless_it_is_turned_off(shell):
    answer = json.loads(shell("solve paper-1 --json")[1])
    assert len(answer["discretization_error"]) == len(answer["values"])
    answer = json.loads(shell("solve paper-1 --json --no-estimate")[1])
    assert answer["discretization_error"] is None


def test_a_missing_estimate_is_explained(shell):
    status, _, err = shell("solve paper-1 --set discretization.intervals=2")
    assert status == 0
    assert "not estimated" in err


def test_a_tolerance_that_is_not_met_still_gives_the_best_value(shell, monkeypatch):
    monkeypatch.setattr("tensorbell._base.arrays._ALWAYS_FITS", 0)
    monkeypatch.setattr("tensorbell._base.arrays._memory", lambda: 1e7)
    status, out, err = shell("solve paper-1 --at 0.5 --tolerance 1e-12 --json")
    answer = json.loads(out)
    assert (status, answer["status"]) == (1, "tolerance not met")
    assert answer["values"] == pytest.approx([LIMIT], abs=1e-5)
    assert "memory" in err


def test_an_unknown_side_is_refused_with_the_known_ones(shell):
    status, _, err = shell("converge paper-1 --widen x")
    assert status == 2
    assert "x.lower, x.upper" in err


@pytest.mark.parametrize(
    "command",
    [
        "solve paper-1",
        "converge american-put --levels 2 --set discretization.intervals=50 "
        "--set discretization.steps=4",
    ],
)
def test_output_fits_80_columns(shell, command):
    status, out, _ = shell(command)
    assert status == 0
    assert max(map(len, out.splitlines())) <= 80
