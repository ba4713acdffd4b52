"""The value of a given policy in a diffusion."""

import pickle

import numpy as np
import pytest
from attrs import evolve

import tensorbell as tb
from tensorbell_hjb import OD, Diffusion, Effort, Horizon

COARSE = {"discretization": OD(intervals=40)}
REGULATOR = Diffusion(
    domain={"x": (-2, 2)},
    controls={"u": {"from": -9, "to": 9}},
    volatility=0.3,
    drift="u",
    reward="x^2 + u^2",
    discount_rate=1,
    sense="min",
    boundary={"slope": "(1 + k^2) / (1 + 2 * k) * 2 * x"},
    parameters={"k": 2},
)
LISTED = evolve(REGULATOR, controls={"u": {"values": [-1, 0, 1]}})
SAVER = Diffusion(
    domain={"a": (-0.15, 5)},
    controls={"c": {"from": 0}},
    drift="z + 0.03 * a - c",
    discount_rate=0.05,
    reward="-1 / c",
    regimes={"rates": [[0, 1.2], [1.2, 0]]},
    boundary="constrained",
    parameters={"z": [0.1, 0.2]},
)
WAITING = Diffusion(domain={"x": (0, 1)}, volatility=1, reward=-1, stopping="x", boundary=2)


@pytest.mark.parametrize("rule", ["-k * x", lambda x: -2 * x, np.linspace(4, -4, 1001)])
def test_a_linear_feedback_has_a_quadratic_cost(rule):
    """Under u = -k x it is (1 + k²) / (1 + 2 k) (x² + σ²), which is x² + σ² at k = 2."""
    found = tb.evaluate(REGULATOR, {"u": rule})
    assert found.value == pytest.approx(found.grid["x"] ** 2 + 0.09, abs=1e-6)
    assert found.controls["u"][1:-1] == pytest.approx(-2 * found.grid["x"][1:-1])


def test_a_parameter_of_the_rule_has_a_derivative():
    found = tb.evaluate(REGULATOR, "-k * x")
    assert found.derivative("k", at=1) == pytest.approx(0.4 * 1.09)


def test_the_solution_can_be_refined_to_a_tolerance():
    found = tb.evaluate(REGULATOR, "-k * x", tolerance=1e-4, at=[1])
    assert found.at(1) == pytest.approx(1.09, abs=1e-4)
    assert found.discretization_error_at(1) < 1e-4


@pytest.mark.parametrize(
    "model",
    [
        LISTED,
        SAVER,
        evolve(LISTED, stopping=0.7),
        evolve(LISTED, sense="max", boundary=1, effort=Effort(1, 2)),
        evolve(REGULATOR, reward="x^2 + u^2 + where(x > 1.5, inf, 0)", volatility=0),
    ],
)
def test_the_optimal_policy_has_the_optimal_value(model):
    best = tb.solve(model, **COARSE)
    for policy in (best, best.policy):
        found = pickle.loads(pickle.dumps(tb.evaluate(model, policy, **COARSE)))
        assert found.value == pytest.approx(best.value, rel=1e-7)


def test_with_a_horizon_a_solution_gives_every_step():
    model = evolve(LISTED, horizon=Horizon(1, "x"), stopping=0.7)
    scheme = OD(intervals=20, steps=5, stepping="euler", keep_steps=True)
    best = tb.solve(model, discretization=scheme)
    assert tb.evaluate(model, best, discretization=scheme).value == pytest.approx(best.value)
    with pytest.raises(tb.InputError, match="keep_steps"):
        tb.evaluate(model, evolve(best, steps=()))


def test_a_poor_rule_for_stopping_is_followed():
    """From 1/4, the sides 0 and 1/2 are equally likely, and are reached after 1/16."""
    found = tb.evaluate(WAITING, {"stop": "x >= 0.5"}, **COARSE)
    assert found.at(0.25) == pytest.approx((2 + 0.5) / 2 - 1 / 16)
    assert found.at(0.75) == pytest.approx(0.75)


def test_a_given_effort():
    model = Diffusion(
        domain={"x": (0, 1)}, discount_rate=0.5, effort=Effort(1, 1), boundary="constrained"
    )
    assert tb.evaluate(model, {"effort": 2}, **COARSE).value == pytest.approx(2 / (0.5 + 2))


@pytest.mark.parametrize(
    ("model", "policy", "message"),
    [
        (REGULATOR, "-5 * x", "policy.u is 10 at x = -2. That is not open"),
        (LISTED, 0.5, "Give one of -1, 0"),
        (LISTED, {"v": 0}, "no decision 'v'"),
        (evolve(LISTED, stopping=1), {"u": 0}, "no rule for stop"),
        (LISTED, [0, 1], r"shape \(2,\)"),
        (LISTED, np.full((41, 2), 7), "not the `policy`"),
        (WAITING, "x", "true or false"),
    ],
)
def test_a_wrong_policy_is_refused(model, policy, message):
    with pytest.raises(tb.InputError, match=message):
        tb.evaluate(model, policy, **COARSE)
