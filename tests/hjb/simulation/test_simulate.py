"""The Monte Carlo check."""

import math

import pytest

import tensorbell as tb
from oracles import example
from tensorbell_hjb import OD, Diffusion, Horizon, simulate


@pytest.mark.parametrize(
    ("name", "at"),
    [
        ("paper-1", 0.5),
        ("paper-2", 0.25),
        ("merton", 0.2),
        ("regimes", "3.5,1"),
        ("american-put", 100),
        ("uncertain-volatility", 100),
        ("dividend", 100),
        ("production", "0.5,-0.5"),
    ],
)
def test_simulation_agrees_with_the_computed_value(name, at):
    solution = tb.solve(example(name, discretization__keep_steps=True))
    estimate = simulate(solution, at, paths=5000, step=5e-3)
    assert estimate.agrees
    assert (
        abs(estimate.mean - estimate.computed)
        < 3 * estimate.standard_error + 0.004 * estimate.computed
    )
    assert estimate.standard_error < 0.025 * estimate.computed


def test_simulation_sees_a_wrong_control():
    solution = tb.solve(example("paper-1"))
    solution.controls["lambda"][:] *= -1
    estimate = simulate(solution, 0.5, paths=2000)
    assert estimate.interval[1] < 0.9 * solution.at(0.5)
    assert estimate.agrees is False


@pytest.mark.parametrize(
    ("boundary", "exact"), [(0, 0.25), ({"lower": {"slope": -1}, "upper": 0}, 1.25)]
)
def test_simulation_has_no_bias_at_the_boundary(boundary, exact):
    """Looking only at the ends of such long steps would add a tenth or more."""
    model = Diffusion(domain={"x": (0, 1)}, volatility=1, reward=1, boundary=boundary)
    estimate = simulate(
        tb.solve(model, discretization=OD(intervals=4)), 0.5, paths=40_000, step=0.01
    )
    assert estimate.mean == pytest.approx(exact, rel=0.015)


def test_the_simulate_command(shell):
    found = shell.json("simulate american-put --at 100 --paths 2000 --set discretization.steps=50")
    assert found["intervals"][0][0] < found["values"][0] < found["intervals"][0][1]
    assert found["agrees"] == [True]
    with pytest.raises(tb.InputError, match="keep_steps"):
        simulate(tb.solve(example("american-put", discretization__steps=5)), 90)


def test_the_interval_holds_the_exact_value_at_a_kink():
    lower, upper = simulate(tb.solve(example("paper-2")), 0.5, paths=1000).interval
    assert lower < math.sqrt(13.5) < upper < lower + 0.06


@pytest.mark.parametrize(("intervals", "agrees"), [(1000, True), (11, False)])
def test_a_narrow_peak_of_discount_is_resolved_whatever_the_grid(intervals, agrees):
    """As a point mass m of killing, the peak would leave 1 / (2 + m); its width adds a little."""
    model = Diffusion(
        domain={"x": (0, 1)},
        volatility=1,
        discount_rate="2000 * exp(-((x - 0.5) / 0.005)^2)",
        boundary={"lower": 0, "upper": 1},
    )
    estimate = simulate(
        tb.solve(model, discretization=OD(intervals=intervals)), 0.5, paths=1500, step=0.01
    )
    assert estimate.mean == pytest.approx(1 / (2 + 10 * math.pi**0.5), abs=0.012)
    assert estimate.agrees is agrees


def test_the_bias_is_estimated_and_then_reduced():
    """The state decays as exp(-t), to which Euler's method adds an error of first order."""
    model = Diffusion(
        domain={"x": (0, 1)},
        drift="-2 * x",
        boundary="constrained",
        horizon={"length": 1, "terminal": "x"},
    )
    solution = tb.solve(model)
    exact = 0.5 * math.exp(-2)
    fixed = simulate(solution, 0.5, paths=2, step=0.002)
    assert fixed.bias == pytest.approx(fixed.mean - exact, rel=0.1)
    assert abs(simulate(solution, 0.5, paths=2).mean - exact) < abs(fixed.mean - exact) / 3


def test_a_rare_outcome_that_no_path_meets_is_no_disagreement():
    horizon = {"length": 1, "terminal": "x > 4"}
    model = Diffusion(domain={"x": (-6, 6)}, volatility=1, boundary={"slope": 0}, horizon=horizon)
    estimate = simulate(tb.solve(model), 0, paths=200, step=0.1)
    assert (estimate.mean, estimate.agrees) == (0, True)


def test_the_command_says_when_it_disagrees(shell):
    status, out, err = shell(
        "simulate paper-2 --at 0.6 --paths 50 --set discretization.intervals=8"
    )
    assert status == 0
    assert "does not agree" in out
    assert "differs from the computed value" in err


def test_a_given_rule_to_stop_that_moves_with_time_is_simulated():
    model = Diffusion(
        domain={"x": (-4, 4)},
        volatility=1,
        stopping="x",
        horizon=Horizon(length=1, terminal="x"),
        boundary="x",
    )
    scheme = OD(intervals=40, steps=6, keep_steps=True)
    solution = tb.evaluate(model, "x > 2 * t - 1", discretization=scheme)
    estimate = simulate(solution, -1.5, paths=200, step=0.05)
    assert abs(estimate.mean + 1.5) < 4 * estimate.standard_error  # x is a martingale
