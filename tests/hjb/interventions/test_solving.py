"""Impulses and pushes against closed forms, alone and with the other features."""

import math

import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from scipy.stats import norm

import tensorbell as tb
from hjb.interventions.closed_forms import DIVIDEND, PAY_OUT, de_finetti, firm, with_fixed_cost
from oracles import example
from tensorbell_hjb import (
    OD,
    Control,
    Diffusion,
    Event,
    Horizon,
    Impulse,
    Jump,
    Push,
    Regimes,
)
from tensorbell_hjb._generator.interventions.product import Intervening

COARSE = OD(intervals=120)


def test_a_push_gives_de_finettis_barrier():
    solution = tb.solve(firm(singular=[PAY_OUT]))
    x = solution.grid["x"]
    value, barrier = de_finetti(x)
    assert solution.value == pytest.approx(value, abs=2e-5)
    assert solution.error_bound < 1e-8
    assert solution.interventions.to["x"][-1] == pytest.approx(barrier, abs=0.004)


def test_dividends_with_a_fixed_cost_and_their_derivative():
    solution = tb.solve(example("firm-dividends"))
    value, target, trigger = with_fixed_cost(solution.grid["x"])
    error = np.abs(solution.value - value).max()
    assert error < 2e-5
    assert error / 2 < solution.discretization_error.max() < 10 * error
    (region,) = solution.findings()["intervention_regions"].data
    assert region["from"]["x"] == pytest.approx([trigger, 3], abs=0.004)
    assert region["to"]["x"] == pytest.approx([target, target], abs=0.004)
    exact = (with_fixed_cost(1, 0.0501)[0] - with_fixed_cost(1, 0.0499)[0]) / 0.0002
    assert solution.derivative("cost", at=1) == pytest.approx(exact, rel=0.005)


def test_saved_files_say_where_to_and_a_warm_start_keeps_the_region(tmp_path):
    earlier = tb.solve(example("firm-dividends", discretization__intervals=300))
    tb.save(earlier, tmp_path / "a.csv")
    table = np.genfromtxt(tmp_path / "a.csv", delimiter=",", names=True, deletechars="")
    _, target, trigger = with_fixed_cost(0)
    pays = table["intervention"] == 1
    assert table["x"][pays].min() == pytest.approx(trigger, abs=0.011)
    assert table["to.x"][pays] == pytest.approx(target, abs=0.011)
    dearer = example("firm-dividends", discretization__intervals=300, parameters__cost=0.051)
    warm = tb.solve(dearer, start=earlier)
    assert warm.iterations <= 4
    assert warm.at(1) == pytest.approx(with_fixed_cost(1, 0.051)[0], abs=2e-4)


def test_an_open_range_in_other_units():
    impulse = Impulse({"x": "x - z"}, "1e-12 * z - 5e-8", {"z": Control(from_=0)})
    model = firm(
        domain={"x": (0, 3e6)},
        volatility=4e5,
        drift=2.5e5,
        boundary={"lower": 0, "upper": {"slope": 1e-12}},
        impulses=[impulse],
    )
    found = tb.solve(model, discretization=COARSE).at(1e6)
    assert found == pytest.approx(1e-6 * with_fixed_cost(1)[0], rel=5e-4)


def test_an_impulse_is_the_way_back_from_a_constrained_side():
    """Stock runs down at unit speed, and an order costs 2."""

    def cost(order):
        factor = math.exp(-0.1 * order)
        return (2 + order / 0.1 - (1 - factor) / 0.01) / (1 - factor)

    model = Diffusion(
        domain={"x": (0, 4)},
        sense="min",
        drift=-1,
        discount_rate=0.1,
        reward="x",
        boundary="constrained",
        impulses=[Impulse({"x": "x + z"}, 2, {"z": Control(from_=0)})],
    )
    best = minimize_scalar(cost, bounds=(0.1, 4))
    solution = tb.solve(model, discretization=OD(intervals=400))
    assert solution.at(0) == pytest.approx(best.fun, rel=0.003)
    assert solution.controls["z"][0] == pytest.approx(best.x, abs=0.02)


def test_a_correlated_variable_that_does_not_matter():
    model = firm(
        domain={"x": (0, 3), "y": (-1, 1)},
        volatility={"x": 0.4, "y": 0.3},
        drift={"x": 0.25, "y": "-y"},
        correlation=0.8,
        boundary={"x": {"lower": 0, "upper": {"slope": 1}}, "y": {"slope": 0}},
        impulses=[DIVIDEND],
    )
    solution = tb.solve(model, discretization=OD(intervals={"x": 60, "y": 20}))
    assert solution.at("1,0") == pytest.approx(with_fixed_cost(1)[0], rel=0.003)


def test_ruin_by_a_jump_is_a_discount():
    model = firm(discount_rate=0.04, jumps=[Jump(rate=0.06, to={"x": 0})], impulses=[DIVIDEND])
    found = tb.solve(model, discretization=COARSE).at(1)
    assert found == pytest.approx(with_fixed_cost(1)[0], rel=5e-4)


def test_a_push_then_an_event_then_stopping():
    """Cash earns nothing, and is halved at t = 1; so pay it out, and then take the 1 at once."""
    model = Diffusion(
        domain={"x": (0, 2)},
        boundary="constrained",
        discount_rate=0.1,
        stopping=1,
        horizon=Horizon(length=2),
        events=[Event(at=[1], to={"x": "x / 2"})],
        singular=[PAY_OUT],
    )
    solution = tb.solve(model, discretization=OD(intervals=10, steps=4))
    assert solution.value == pytest.approx(1 + solution.grid["x"])
    assert solution.stopped.tolist() == [True] + [False] * 10


def test_a_swing_with_a_right_for_every_date_is_a_strip_of_puts():
    dates = np.array([0.5, 1])
    model = Diffusion(
        domain={"s": (0, 400)},
        volatility="0.3 * s",
        regimes=Regimes(np.zeros((3, 3)).tolist()),
        horizon=Horizon(length=1),
        boundary={"lower": "constrained", "upper": 0},
        impulses=[Impulse({"regime": "regime - 1"}, "max(100 - s, 0)", at=dates.tolist())],
    )
    puts = 100 * (2 * norm.cdf(0.15 * np.sqrt(dates)) - 1)
    solution = tb.solve(model, discretization=OD(intervals=400, steps=20))
    assert solution.at("100,2") == pytest.approx(puts.sum(), abs=0.02)
    assert solution.at("100,1") == pytest.approx(puts[1], abs=0.02)


@pytest.mark.parametrize(
    ("keys", "name"),
    [
        ({"impulses": [Impulse({"x": 1}, 0.1)]}, r"impulse model.impulses\[0\]"),
        ({"singular": [PAY_OUT, Push({"x": 1}, -0.9)]}, r"singular\[0\].*singular\[1\]"),
    ],
)
def test_a_cycle_that_gains_is_named(keys, name):
    with pytest.raises(tb.NoSolutionError, match=f"cycle gains.*{name}"):
        tb.solve(firm(**keys), discretization=COARSE)


def test_a_long_push_at_the_horizon_takes_few_passes(monkeypatch):
    """Pushing down to the prize at 0 gains nowhere but next to it, one cell at a time."""
    passes = []
    best = Intervening.best
    monkeypatch.setattr(Intervening, "best", lambda *given: passes.append(1) or best(*given))
    model = Diffusion(
        domain={"x": (0, 1)},
        boundary="constrained",
        horizon=Horizon(length=1, terminal="x == 0"),
        singular=[Push({"x": -1}, -0.5)],
    )
    solution = tb.solve(model, discretization=OD(intervals=128, steps=2))
    assert solution.value == pytest.approx(1 - solution.grid["x"] / 2)
    assert len(passes) < 50


def test_a_side_with_no_way_back_is_explained():
    with pytest.raises(tb.NoSolutionError, match="a push must lead back inside"):
        tb.solve(firm(boundary="constrained", singular=[PAY_OUT]), discretization=COARSE)


def test_a_cycle_that_breaks_even_is_solved():
    """With free injections the firm keeps one cell of cash, and pays out its whole drift."""
    solution = tb.solve(firm(singular=[PAY_OUT, Push({"x": 1}, -1)]))
    assert solution.at(1) == pytest.approx(1 + 0.25 / 0.1, abs=0.01)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"impulses": [Impulse({"x": 1}, at=[1])]}, "needs a model.horizon"),
        ({"singular": [Push({"regime": 1})]}, "switch it with model.impulses"),
        ({"singular": [Push({"x": 0})]}, "moves nothing"),
        ({"impulses": [Impulse({"x": "sqrt(x - 1)"})]}, "not valid at x = "),
    ],
)
def test_what_has_no_meaning_is_refused(keys, words):
    with pytest.raises(tb.InputError, match=words):
        tb.solve(firm(**keys), discretization=COARSE)
