"""The Monte Carlo check."""

import pytest

import tensorbell as tb
from oracles import example
from tensorbell_hjb import OD, Diffusion, simulate


@pytest.mark.parametrize(
    ("name", "at"),
    [
        ("paper-1", 0.5),
        ("paper-2", 0.25),
        ("merton", 0.2),
        ("regimes", "3.5,1"),
        ("american-put", 100),
        ("uncertain-volatility", 100),
        ("production", "0.5,-0.5"),
    ],
)
def test_simulation_agrees_with_the_computed_value(name, at):
    solution = tb.solve(example(name, discretization__keep_steps=True))
    estimate = simulate(solution, at, paths=5000, step=2e-3)
    assert (
        abs(estimate.mean - estimate.computed)
        < 3 * estimate.standard_error + 0.004 * estimate.computed
    )
    assert estimate.standard_error < 0.025 * estimate.computed


def test_simulation_sees_a_wrong_control():
    solution = tb.solve(example("paper-1"))
    solution.controls["lambda"][:] *= -1
    assert simulate(solution, 0.5, paths=2000).interval[1] < 0.9 * solution.at(0.5)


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
    with pytest.raises(tb.InputError, match="keep_steps"):
        simulate(tb.solve(example("american-put", discretization__steps=5)), 90)
