"""What a sweep reports beside the values."""

import math

import pytest

import tensorbell as tb

# The best c is k, and U = k² x (1 - x) / 2.
PROBLEM = {
    "model": {
        "name": "diffusion",
        "domain": {"x": [0, 1]},
        "volatility": 1,
        "controls": {"c": {"from": -10, "to": 10}},
        "reward": "k * c - c^2 / 2",
        "boundary": 0,
    },
    "parameters": {"k": 1},
    "discretization": {"intervals": 16},
}


def test_controls_and_derivatives_are_stored_and_a_new_request_is_met(shell):
    vary = {"parameters.k": [1, 2]}
    tb.sweep(PROBLEM, vary, [0.25], out="out.csv")
    first, again = (
        tb.sweep(PROBLEM, vary, [0.25], derivatives=["k", "x"], out="out.csv") for _ in range(2)
    )
    assert first == again
    for k, row in enumerate(again.rows, 1):
        expected = {"c at 0.25": k, "dU/dk at 0.25": k * 3 / 16, "dU/dx at 0.25": k**2 / 4}
        assert row.fields == pytest.approx(expected, rel=1e-5)


def test_a_misspelt_derivative_is_refused_at_once():
    with pytest.raises(tb.InputError, match="kk"):
        tb.sweep(PROBLEM, {"parameters.k": [1]}, derivatives="kk")


def test_the_estimate_is_near_the_true_error():
    overrides = {"model.reward": "pi^2 / 2 * sin(pi * x) - c^2"}
    vary = {"discretization.intervals": [32, 64]}
    for row in tb.sweep(PROBLEM, vary, [0.5], estimate=True, overrides=overrides).rows:
        error = abs(row.values[0] - 1)
        assert error / 2 < row.fields["discretization_error at 0.5"] < 5 * error


def test_the_free_boundary_of_a_perpetual_put():
    model = {
        "name": "diffusion",
        "domain": {"s": [0, 8]},
        "drift": "r * s",
        "volatility": "0.2 * s",
        "discount_rate": "r",
        "stopping": "max(1 - s, 0)",
        "boundary": "max(1 - s, 0)",
    }
    problem = {"model": model, "parameters": {"r": 1}, "discretization": {"intervals": 800}}
    for row in tb.sweep(problem, {"parameters.r": [0.06, 0.1]}, [0.5]).rows:
        rate = row.settings["parameters.r"]
        assert row.fields["action at 0.5"] == "stop"
        assert row.fields["findings.free_boundary.0"] == pytest.approx(
            rate / (rate + 0.02), abs=0.01
        )


def test_a_field_that_does_not_apply_is_left_out():
    """A jump to 0 for a fee: it pays at 0.5 only if the fee is below the expected cost, 1/4."""
    model = {
        "name": "diffusion",
        "domain": {"x": [0, 1]},
        "volatility": 1,
        "reward": -1,
        "boundary": 0,
        "impulses": [{"to": {"x": 0}, "reward": 0}],
    }
    problem = {"model": model, "discretization": {"intervals": 8}}
    cheap, dear = tb.sweep(problem, {"model.impulses.0.reward": [-0.1, -1]}, [0.5]).rows
    assert (cheap.fields["action at 0.5"], cheap.fields["to.x at 0.5"]) == ("impulse", 0)
    assert dear.fields["action at 0.5"] == "continue"
    assert "to.x at 0.5" not in dear.fields


def test_an_estimate_that_cannot_be_made_keeps_the_value(shell):
    shell.write("a.tns", "1 1 1 1\n")
    problem = {"model": {"name": "bellman", "choices": [{"tensor": "a.tns", "rhs": 1}]}}
    (row,) = tb.sweep(problem, {"model.choices.0.rhs": [4]}, estimate=True).rows
    assert row.values == pytest.approx([2])
    assert math.isnan(row.fields["discretization_error at middle"])
    assert "not estimated" in row.reason
