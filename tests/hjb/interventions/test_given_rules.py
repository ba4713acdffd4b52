"""The value of given rules for impulses and pushes, against closed forms."""

import numpy as np
import pytest

import tensorbell as tb
from hjb.interventions.closed_forms import DIVIDEND, PAY_OUT, firm, scale_function
from tensorbell_hjb import OD, Control, Diffusion, Horizon, Impulse, Push, Regimes
from tensorbell_hjb._generator.interventions.offers import Offers

COARSE = OD(intervals=120)


def test_a_barrier_that_is_too_high():
    rule = {"intervention": "x > 2.01"}
    solution = tb.evaluate(firm(singular=[PAY_OUT]), rule, discretization=COARSE)
    # The push acts between two nodes.
    assert solution.at(1) == pytest.approx(scale_function(1) / scale_function(2.0125, 1), rel=1e-3)


def test_dividends_from_a_trigger_down_to_a_target():
    rule = {"intervention": "x > 1.99", "z": "x - 0.5"}
    solution = tb.evaluate(firm(impulses=[DIVIDEND]), rule, discretization=COARSE)
    exact = 1.45 * scale_function(1) / (scale_function(2) - scale_function(0.5))
    assert solution.at(1) == pytest.approx(exact, rel=1e-3)


@pytest.mark.parametrize("keys", [{"impulses": [DIVIDEND]}, {"singular": [PAY_OUT]}])
def test_the_optimal_policy_in_every_form_is_worth_the_value(keys, tmp_path):
    model = firm(**keys)
    best = tb.solve(model, discretization=COARSE)
    tb.save(best, tmp_path / "best.csv")
    for policy in (best, best.policy, tb.read_solution(tmp_path / "best.csv")):
        given = tb.evaluate(model, policy, discretization=COARSE)
        assert given.value == pytest.approx(best.value, rel=1e-8)
    finer = tb.evaluate(model, best, discretization=OD(intervals=170))
    assert finer.at(1) == pytest.approx(best.at(1), rel=1e-3)


def test_a_listed_control_that_chooses_the_regime():
    switch = Impulse(to={"regime": "k"}, reward=-3, controls={"k": Control(values=[0, 1, 2])})
    model = Diffusion(
        domain={"x": (0, 1)},
        boundary="constrained",
        regimes=Regimes(np.zeros((3, 3)).tolist()),
        reward="regime",
        discount_rate=0.1,
        impulses=[switch],
    )
    rule = {"intervention": "regime != 1", "k": 1}
    solution = tb.evaluate(model, rule, discretization=OD(intervals=4))
    assert solution.value[2] == pytest.approx([7, 10, 7])


def test_a_rule_holds_at_the_horizon_even_at_a_loss():
    model = Diffusion(
        domain={"x": (0, 1)},
        boundary="constrained",
        horizon=Horizon(length=1),
        impulses=[Impulse(to={"x": 0}, reward="-x")],
    )
    rule = {"intervention": "(t > 0.999) * (x > 0.5)"}
    solution = tb.evaluate(model, rule, discretization=OD(intervals=4, steps=4))
    assert solution.value == pytest.approx([0, 0, 0, -0.75, -1])


def test_a_solution_with_a_horizon_is_its_own_policy():
    model = firm(singular=[PAY_OUT], horizon=Horizon(length=1))
    scheme = OD(intervals=12, steps=4, stepping="euler", keep_steps=True)
    best = tb.solve(model, discretization=scheme)
    assert tb.evaluate(model, best, discretization=scheme).value == pytest.approx(best.value)


@pytest.mark.parametrize(
    ("rule", "words"),
    [
        (np.full((121, 2), 7.0), "not the `policy`"),
        ({"intervention": "x > 2"}, "no rule for z"),
        ({"intervention": "2 * (x > 2)", "z": 1}, "a number up to 1"),
        ({"intervention": "x > 2", "z": 2.5}, r"within model.impulses\[0\].controls.z"),
    ],
)
def test_a_rule_that_is_not_open_is_refused(rule, words):
    with pytest.raises(tb.InputError, match=words):
        tb.evaluate(firm(impulses=[DIVIDEND]), rule, discretization=COARSE)


def test_impulses_on_dates_are_sent_to_events():
    model = firm(impulses=[Impulse(to={"x": 1}, at=[0.5])], horizon=Horizon(length=1))
    with pytest.raises(tb.InputError, match=r"model\.events"):
        tb.evaluate(model, {"intervention": 0}, discretization=COARSE)


def test_a_barrier_under_a_reward_that_reads_the_value():
    model = firm(singular=[PAY_OUT], discount_rate=0, reward="-0.1 * U", guess=1)
    solution = tb.evaluate(model, "x > 2.01", discretization=COARSE)
    assert solution.at(1) == pytest.approx(scale_function(1) / scale_function(2.0125, 1), rel=1e-3)


@pytest.mark.parametrize(
    ("keys", "rule"),
    [
        ({"singular": [PAY_OUT]}, "x > b"),
        ({"stopping": "x"}, "x > b"),
        ({"singular": [Push({"x": -1}, "where(x > b, 1, -inf)")]}, None),
        ({"stopping": lambda x, b: np.where(x > b, x, -np.inf)}, None),
    ],
)
def test_a_threshold_between_the_nodes_is_not_given_a_derivative_of_0(keys, rule):
    model = firm(parameters={"b": 2.01}, **keys)
    options = {"discretization": OD(intervals=30)}
    solution = tb.evaluate(model, rule, **options) if rule else tb.solve(model, **options)
    with pytest.raises(tb.InputError, match="moves a jump"):
        solution.derivative("b", at=1)


def test_a_limit_on_an_impulse_by_a_comparison_is_not_given_a_derivative_of_0():
    capped = Impulse(DIVIDEND.to, "where(z > k, -inf, z - 0.05)", DIVIDEND.controls)
    model = firm(impulses=[capped], parameters={"k": 0.5})
    with pytest.raises(tb.InputError, match="an end of the range"):
        tb.solve(model, discretization=OD(intervals=30)).derivative("k", at=1)


def test_a_solution_is_no_policy_beyond_its_domain_or_horizon():
    scheme = OD(intervals=10, steps=2, keep_steps=True)
    keys = {"stopping": "x", "horizon": Horizon(length=1)}
    solution = tb.solve(firm(**keys), discretization=scheme)
    with pytest.raises(tb.InputError, match="x from 0 to 3"):
        tb.evaluate(firm(**keys, domain={"x": (0, 4)}), solution, discretization=scheme)
    with pytest.raises(tb.InputError, match="until t = 1"):
        tb.evaluate(firm(stopping="x", horizon=Horizon(length=2)), solution, discretization=scheme)


def test_a_tolerance_is_met_although_the_first_grids_move_a_threshold_to_the_same_node():
    model = firm(stopping=1)
    options = {"discretization": OD(intervals=48), "tolerance": 2e-4, "at": [1]}
    solution = tb.evaluate(model, "x >= 1.45", **options)
    assert solution.at(1) == pytest.approx(scale_function(1) / scale_function(1.45), abs=2e-4)
    assert any("Put a node" in note for note in solution.record.notes)


def test_a_long_forced_push_is_found_in_one_search(monkeypatch):
    calls = []
    towards = Offers.towards
    monkeypatch.setattr(Offers, "towards", lambda *given: calls.append(1) or towards(*given))
    model = firm(singular=[PAY_OUT], horizon=Horizon(length=1e-9))
    scheme = OD(intervals=90, steps=1, stepping="euler")
    solution = tb.evaluate(model, "x > 1.01", discretization=scheme)
    assert solution.at(3) == pytest.approx(2)
    assert len(calls) < 30  # there are 60 nodes to push through
