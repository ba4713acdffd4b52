"""Paths that follow impulses and pushes."""

import numpy as np
import pytest

import tensorbell as tb
from hjb.interventions.closed_forms import DIVIDEND, PAY_OUT, firm, with_fixed_cost
from tensorbell_hjb import (
    OD,
    Diffusion,
    Event,
    Horizon,
    Impulse,
    Jump,
    Push,
    Regimes,
    sample_paths,
    simulate,
)

YEAR = Horizon(length=1)
CASES = {
    "impulses and an event": firm(
        impulses=[DIVIDEND], horizon=YEAR, events=[Event(at=[0.5], to={"x": "x / 2"})]
    ),
    "injections on a constrained side": firm(
        drift=-1,
        boundary={"lower": "constrained", "upper": {"slope": 1}},
        singular=[PAY_OUT, Push({"x": 2}, -3)],
        horizon=YEAR,
    ),
    "orders on a constrained side": firm(
        volatility=0,
        drift=-4,
        boundary="constrained",
        impulses=[Impulse({"x": "x + 0.7"}, -1)],
        horizon=Horizon(length=1, terminal="x / 0.7"),
    ),
    "two rights on three dates": firm(
        regimes=Regimes(np.zeros((3, 3)).tolist()),
        impulses=[Impulse({"regime": "regime + 1"}, "x - 1", at=[0, 0.5, 1])],
        horizon=YEAR,
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_simulation_agrees(name):
    model = CASES[name]
    solution = tb.solve(model, discretization=OD(intervals=120, steps=8, keep_steps=True))
    estimate = simulate(solution, "1,0" if model.regimes else 0.5, paths=800, step=0.02)
    assert estimate.mean == pytest.approx(estimate.computed, abs=0.04, rel=0.05)


def test_a_drawn_path_starts_with_its_impulse():
    solution = tb.solve(firm(impulses=[DIVIDEND]), discretization=OD(intervals=120))
    drawn = sample_paths(solution, 2.5, paths=1, length=0.1)
    assert drawn["x"][0, :2] == pytest.approx([2.5, with_fixed_cost(0)[1]], abs=0.03)


def test_orders_against_poisson_demand_have_the_renewal_value():
    model = Diffusion(
        domain={"x": (0, 4)},
        boundary="constrained",
        sense="min",
        reward="x + 100 * (x < 0.5)",
        discount_rate=0.5,
        jumps=[Jump(rate=2, to={"x": "x - 1"})],
        impulses=[Impulse(to={"x": 3}, reward="where(x < 0.5, 2, inf)")],
    )
    solution = tb.solve(model, discretization=OD(intervals=16))
    q = 2 / 2.5  # the mean discount until the next demand
    exact = ((3 + 2 * q + q**2) / 2.5 + 2 * q**3) / (1 - q**3)
    assert solution.at(3) == pytest.approx(exact)
    estimate = simulate(solution, 3, paths=1000, step=0.05)
    assert abs(estimate.mean - exact) < 4 * estimate.standard_error < 0.2
