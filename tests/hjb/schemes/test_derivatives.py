"""Derivatives by variables, time and parameters, against closed forms and bumped solves."""

import pickle
import tracemalloc

import numpy as np
import pytest
from scipy.stats import norm

import tensorbell as tb
from oracles import ROOT
from tensorbell_hjb import OD, Diffusion

PUT = {
    "domain": {"s": [0, 400]},
    "volatility": "sigma * s",
    "drift": "r * s",
    "discount_rate": "r",
    "horizon": {"length": "T", "terminal": "max(K - s, 0)"},
    "boundary": {"lower": "constrained", "upper": 0},
}
MARKET = {"sigma": 0.25, "r": 0.05, "T": 0.75, "K": 100}
UNIT = {"domain": {"x": [0, 1]}, "volatility": 1, "reward": 1, "boundary": 0}


def solve(model, parameters, **grid):
    tables = {"model": {"name": "diffusion", **model}, "parameters": parameters}
    return tb.solve(tb.load(tables | {"discretization": grid}))


def put_greeks(s, sigma, r, T, K):
    spread = sigma * np.sqrt(T)
    d1 = (np.log(s / K) + r * T) / spread + spread / 2
    exercise = np.exp(-r * T) * norm.cdf(spread - d1)
    theta = r * K * exercise - s * norm.pdf(d1) * sigma**2 / (2 * spread)
    return {
        "s": -norm.cdf(-d1),
        "s,s": norm.pdf(d1) / (s * spread),
        "t": theta,
        "T": -theta,
        "sigma": s * norm.pdf(d1) * np.sqrt(T),
        "s,sigma": -norm.pdf(d1) * (d1 - spread) / sigma,
        "r": -K * T * exercise,
        "K": exercise,
    }


@pytest.mark.parametrize(
    "grid", [{}, {"intervals": 300, "cluster": 100}, {"stepping": "bdf2", "steps": 100}]
)
def test_the_greeks_of_a_european_put(grid):
    solution = solve(PUT, MARKET, **{"steps": 60} | grid)
    for name, exact in put_greeks(103.3, **MARKET).items():
        assert solution.derivative(name, at=103.3) == pytest.approx(exact, rel=2e-3, abs=2e-4), name


def dividend_call(s, sigma, r, dividend):
    """By quadrature over the price on the date, when one takes the better of payoff and call."""
    z = np.linspace(-7, 7, 40_001)
    price = s * np.exp((r - sigma**2 / 2) * 0.75 + sigma * np.sqrt(0.75) * z)
    d1 = (np.log((price - dividend) / 100) + r / 4) / (sigma / 2) + sigma / 4
    call = (price - dividend) * norm.cdf(d1) - 100 * np.exp(-r / 4) * norm.cdf(d1 - sigma / 2)
    return np.exp(-0.75 * r) * (np.maximum(call, price - 100) * norm.pdf(z)).sum() * (z[1] - z[0])


def test_the_greeks_of_the_dividend_example():
    solution = tb.solve(tb.load(ROOT / "plugins/tensorbell_hjb/examples/dividend.toml"))
    given = {"s": 100, "sigma": 0.25, "r": 0.05, "dividend": 4}
    for name, value in given.items():
        lower, upper = (dividend_call(**given | {name: value * k}) for k in (0.999, 1.001))
        exact = (upper - lower) / (0.002 * value)
        assert solution.derivative(name, at=100) == pytest.approx(exact, rel=1e-3, abs=2e-3)


def test_a_periodic_variable():
    circle = {"domain": {"x": [0, "2 * pi"]}, "boundary": "periodic", "volatility": "p"}
    horizon = {"length": 1, "terminal": "cos(x)"}  # U = exp(-p² (1 - t) / 2) cos(x)
    solution = solve(circle | {"horizon": horizon}, {"p": 1}, intervals=200, steps=40)
    value = np.exp(-0.5) * np.cos(solution.grid["x"])
    for name, factor in {"p": -1, "t": 0.5, "x,x": -1}.items():
        assert solution.derivative(name) == pytest.approx(factor * value, abs=2e-3)
    assert solution.sample([-1, 7])["value"] == pytest.approx([solution.at(-1), solution.at(7)])


@pytest.mark.parametrize("rate", [0, 1e-13])
def test_a_parameter_that_is_all_but_zero(rate):
    market = MARKET | {"r": rate}
    exact = put_greeks(100, **market)["r"]
    assert solve(PUT, market, steps=40).derivative("r", at=100) == pytest.approx(exact, rel=1e-3)


def test_a_response_that_is_small_beside_the_value():
    solution = solve(UNIT | {"boundary": "1e9 + p"}, {"p": 1}, intervals=10)
    assert solution.derivative("p", at=0.5) == pytest.approx(1, rel=1e-3)


CONTROLLED = UNIT | {"controls": {"a": {"from": "-p", "to": "p", "points": 3}}, "drift": "a"}
TIMED = UNIT | {"horizon": {"length": 1}}
WHERE_IT_ENTERS = {
    "dirichlet": UNIT | {"boundary": {"lower": "p^2", "upper": 0}},
    "function": UNIT | {"reward": lambda x, p: np.sin(p * x) + p * (x > 0.33)},
    "neumann": UNIT | {"boundary": {"lower": {"slope": "p"}, "upper": 0}},
    "obstacle": UNIT | {"stopping": "p * x"},
    "effort": UNIT | {"effort": {"gain": "p", "cost": "1 + p"}, "boundary": 1},
    "exponent": UNIT | {"power": {"coefficient": 1, "exponent": "p"}, "boundary": 2},
    "controls": CONTROLLED,
    "rates": UNIT | {"regimes": {"rates": [[0, "p"], [1, 0]]}, "reward": "regime"},
    "controls in time": CONTROLLED | {"horizon": {"length": 1}},
    "effort in time": TIMED | {"effort": {"gain": "p", "cost": 1}, "boundary": 1},
    "obstacle in time": TIMED | {"stopping": "p * x * (1 - t)"},
    "coefficient in time": TIMED | {"volatility": "1 + p * t", "boundary": "p * t"},
    "event": TIMED | {"events": [{"at": [0.2], "value": "U * (1 + p * x)"}]},
}


@pytest.mark.parametrize("model", WHERE_IT_ENTERS.values(), ids=WHERE_IT_ENTERS)
def test_a_sensitivity_is_that_of_bumped_solves(model):
    grid = {"intervals": 40} | ({"steps": 10} if "horizon" in model else {})
    lower, middle, upper = (solve(model, {"p": 0.41 + h}, **grid) for h in (-1e-4, 0, 1e-4))
    bumped = (upper.value - lower.value) / 2e-4
    assert np.abs(bumped).max() > 1e-3
    assert middle.derivative("p") == pytest.approx(bumped, abs=2e-5)


@pytest.mark.parametrize("strike", [100, 100.1, 103.37])
def test_a_kink_that_moves_between_the_nodes(strike):
    solution = solve(PUT, {"K": strike, "T": 1, "sigma": 0.25, "r": 0.05}, steps=60)
    d = (np.log(100 / strike) + 0.05) / 0.25 - 0.25 / 2
    assert solution.derivative("K", at=100) == pytest.approx(np.exp(-0.05) * norm.cdf(-d), rel=1e-4)


def test_a_move_that_lands_between_the_nodes():
    line = {"domain": {"x": [-4, 4]}, "boundary": 0, "volatility": 0.1}
    shifted = {"horizon": {"length": 1, "terminal": "x^2"}}  # U = (x + p)² + 0.01
    shifted |= {"events": [{"at": [0.5], "to": {"x": "x + p"}}]}
    solution = solve(line | shifted, {"p": 0.41}, intervals=80, steps=4)
    assert solution.derivative("p", at=0) == pytest.approx(0.82, abs=1e-6)


def test_a_side_that_moves():
    solution = solve(UNIT | {"domain": {"x": [0, "b"]}}, {"b": 2}, intervals=20)  # U = x (b - x)
    assert solution.derivative("b") == pytest.approx(solution.grid["x"], abs=1e-6)


@pytest.mark.parametrize(
    "payment", [{"reward": "t < d"}, {"events": [{"at": ["d"], "value": "U + 1"}]}]
)
def test_a_date_that_moves(payment):
    still = {"domain": {"x": [0, 1]}, "boundary": "constrained", "horizon": {"length": 1}}
    solution = solve(still | {"discount_rate": 1} | payment, {"d": 0.5}, intervals=2, steps=100)
    sign = 1 if "reward" in payment else -1
    assert solution.derivative("d", at=0.5) == pytest.approx(sign * np.exp(-0.5), rel=2e-4)


def test_parameters_follow_those_that_they_are_computed_from():
    solution = solve(UNIT | {"reward": "q"}, {"p": 3, "q": "p^2"}, intervals=10)
    assert solution.derivative("p", at=0.5) == pytest.approx(6 / 4)
    assert solution.derivative("q", at=0.5) == pytest.approx(1 / 4)


def test_a_list_is_moved_whole_or_by_entry_in_python_too():
    still = {"domain": {"x": (0, 1)}, "boundary": "constrained", "discount_rate": 1}
    regimes = {"rates": [[0, 1], [1, 0]]}
    model = Diffusion(**still, reward=lambda c: c, regimes=regimes, parameters={"c": [1, 2]})
    solution = tb.solve(model, discretization=OD(intervals=2))
    assert solution.derivative("c", at=(0.5, 0)) == pytest.approx(1)
    assert solution.derivative("c[1]", at=(0.5, 0)) == pytest.approx(1 / 3)


def test_mixed_derivatives_and_a_correlation_at_the_end_of_its_range():
    model = {
        "domain": {"x": [0, 1], "y": [0, 1]},
        "volatility": {"x": 1, "y": 1},
        "correlation": "rho",
        "horizon": {"length": 1, "terminal": "x * y"},
        "boundary": "x * y + rho * (1 - t)",
    }
    solution = solve(model, {"rho": 1}, intervals=8, steps=4)
    assert solution.derivative("x", "y", at=(0.3, 0.55)) == pytest.approx(1)
    assert solution.derivative("rho") == pytest.approx(np.ones((9, 9)), rel=1e-5)
    assert solution.derivative("t") == pytest.approx(-np.ones((9, 9)), rel=1e-5)


def test_a_tolerance_extrapolates_sensitivities_too():
    model = UNIT | {"reward": "p * exp(x)"}
    solution = solve(model, {"p": 1}, intervals=16, tolerance=1e-6)
    exact = 2 * (1 + (np.e - 1) * 0.3 - np.exp(0.3))
    assert solution.derivative("p", at=0.3) == pytest.approx(exact, abs=1e-6)


def test_memory_does_not_grow_with_the_steps():
    peaks = []
    for steps in (10, 10, 160):
        solution = solve(PUT, MARKET, steps=steps)
        tracemalloc.start()
        solution.derivative("sigma")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.5 * peaks[1]


def test_a_solution_pickles_after_it_was_differentiated():
    solution = solve(UNIT | {"reward": "p"}, {"p": 2}, intervals=4)
    solution.derivative("p")
    assert pickle.loads(pickle.dumps(solution)).derivative("p", at=0.5) == pytest.approx(0.25)


@pytest.mark.parametrize(
    ("model", "name", "reason"),
    [
        (UNIT, "t", "known names are x, p"),
        (UNIT, "p,p", "at most one parameter"),
        (UNIT, "x,x,x", "at most twice"),
        (UNIT | {"reward": "x > p"}, "p", "moves a jump of model.reward"),
        (UNIT | {"reward": lambda x, p: x > p / 3}, "p", "moves a jump of model.reward"),
        (UNIT | {"reward": "sign(p - 0.5)"}, "p", "changes branch"),
        (TIMED | {"reward": "(t < p) + (t < 0.5)"}, "p", "moves a date away"),
        (TIMED | {"events": [{"at": [0], "value": "U + 1"}]}, "t", "acts at t = 0"),
    ],
)
def test_what_cannot_be_differentiated_is_refused(model, name, reason):
    solution = solve(model, {"p": 0.5}, intervals=4)
    with pytest.raises(tb.InputError, match=reason):
        solution.derivative(name)
