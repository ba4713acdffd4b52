"""Jumps, alone and with each other feature, against closed forms."""

import math
import re

import numpy as np
import pytest
from scipy.optimize import brentq, minimize_scalar

import tensorbell as tb
from oracles import merton_series
from tensorbell_hjb import OD, Cluster, Control, Diffusion, Horizon, Jump, Random, simulate

LINE = {"domain": {"x": (0, 1)}, "boundary": "constrained", "discount_rate": 1}
TWO_REGIMES = {"rates": [[0, 0], [0, 0]]}
PUT = "max(100 - s, 0)"


def solve(model, **scheme):
    return tb.solve(Diffusion(**model), discretization=OD(**scheme))


def merton(rate=0.1, **more):
    size = Random(density="exp(-(y - mean)^2 / 0.405)", from_=-4, to=2)
    return {
        "domain": {"s": (0, 400)},
        "volatility": "0.15 * s",
        "drift": "(0.05 - rate * (exp(mean + 0.10125) - 1)) * s",
        "discount_rate": 0.05,
        "horizon": Horizon(0.25, PUT),
        "boundary": {"lower": "constrained", "upper": 0},
        "jumps": [Jump("rate", {"s": "s * exp(y)"}, {"y": size})],
        "parameters": {"rate": rate, "mean": -0.9},
        **more,
    }


def test_mertons_put_is_of_second_order():
    errors = [
        solve(merton(), intervals=n, steps=n // 8, cluster=Cluster(100, 20)).at(100)
        - merton_series()
        for n in (100, 200, 400)
    ]
    assert errors[0] / errors[2] == pytest.approx(16, rel=0.25)
    assert abs(errors[2]) < 1e-3


def test_the_estimate_and_the_derivatives_of_mertons_put():
    found = solve(merton(), intervals=200, steps=20, cluster=Cluster(100, 20))
    assert found.error_bound < 1e-8
    estimate = np.interp(100, found.grid["s"], found.discretization_error)
    assert 0.5 < estimate / abs(found.at(100) - merton_series()) < 4
    for name, key, at in (("rate", "rate", 0.1), ("mean", "mean", -0.9), ("t", "length", 0.25)):
        exact = (merton_series(**{key: at + 1e-5}) - merton_series(**{key: at - 1e-5})) / 2e-5
        sign = -1 if name == "t" else 1
        assert found.derivative(name, at=100) == pytest.approx(sign * exact, rel=5e-3)


@pytest.mark.parametrize("rate", [0.1, 3, 100])
@pytest.mark.parametrize("kernels", [None, "numba"])
def test_a_step_with_lagged_jumps_is_the_fully_implicit_one(rate, kernels):
    if kernels:
        pytest.importorskip("numba")
    model = Diffusion(**merton(rate, stopping=PUT))
    scheme = OD(intervals=120, steps=1, stepping="euler")
    found = tb.solve(model, discretization=scheme, kernels=kernels)
    policies = scheme.pose(model)
    policy = policies.first()
    for _ in range(60):
        equation = policies.equation(policy)
        exact = np.linalg.solve(equation.tensor.tocsr().toarray(), equation.rhs)
        policy = policies.best(exact, policy).policy
    assert np.abs(found.value - exact).max() <= (found.error_bound + 1e-14) * exact.max() < 1e-6


@pytest.mark.parametrize(
    ("random", "mean", "square"),
    [
        ({"values": [0.5]}, 0.5, 0.25),
        ({"values": [-1, "1/2"], "probabilities": ["1/3", "2/3"]}, 0, 0.5),
        ({"density": "exp(-5 * abs(y))", "from": -6, "to": 6}, 0, 0.08),
    ],
)
def test_a_quadratic_value(random, mean, square):
    """Beyond a Dirichlet side the jump takes the formula, which here is exact."""
    exact = f"x^2 / 3 + {mean} * x + {(0.09 + 3 * square) / 3 + 3 * mean**2}"
    model = {
        "domain": {"x": (-2, 2)},
        "volatility": 0.3,
        "drift": "-x",
        "discount_rate": 1,
        "reward": "x^2",
        "boundary": exact,
        "jumps": [{"rate": 3, "to": {"x": "x + y"}, "random": {"y": random}}],
    }
    found = solve(model, intervals=400)
    assert found.at(0) == pytest.approx(0.03 + square + 3 * mean**2, abs=1e-4)
    assert found.error_bound < 1e-8
    assert simulate(found, 0, paths=1000, step=0.05).agrees


@pytest.mark.parametrize(
    ("upper", "exact"),
    [("constrained", 1), ({"slope": 2}, 1 + 2 * 0.5), ("10 * x", (1 + 15) / 2)],
)
def test_landing_beyond_a_side(upper, exact):
    boundary = {"lower": "constrained", "upper": upper}
    model = {**LINE, "reward": 1, "boundary": boundary, "jumps": [Jump(1, {"x": 1.5})]}
    assert solve(model, intervals=4).at(0.5) == pytest.approx(exact)


def test_a_side_and_a_rate_that_read_time():
    model = {
        **LINE,
        "discount_rate": 0,
        "horizon": Horizon(1),
        "boundary": {"lower": "constrained", "upper": "t * x"},
        "jumps": [Jump("2 * (t > 0.3)", {"x": 3})],
    }
    exact = 3 * (0.8 - 1.5 * math.exp(-1.4))
    assert solve(model, intervals=4, steps=60).at(0.5) == pytest.approx(exact, abs=1e-3)


def test_a_periodic_side():
    jumps = [Jump(2, {"x": "x + 7.5"})]
    model = {**LINE, "boundary": "periodic", "reward": "cos(2 * pi * x)", "jumps": jumps}
    assert solve(model, intervals=20).at(0) == pytest.approx(1 / 5)


def test_ruin_without_discount():
    """With exponential claims the chance of ruin is a sum of two exponentials."""
    roots = np.roots([0.125, 0.125 + 1.5, 1.5 - 1])
    shares = np.linalg.solve([[1, 1], 1 / (1 + roots)], [1, 1])
    claims = Random(density="exp(-y)", from_=0, to=40)
    model = {
        "domain": {"x": (0, 40)},
        "volatility": 0.5,
        "drift": 1.5,
        "boundary": {"lower": 1, "upper": 0},
        "jumps": [Jump(1, {"x": "x - y"}, {"y": claims})],
    }
    found = solve(model, intervals=800, cluster=Cluster(0, 1))
    assert found.at(3) == pytest.approx(shares @ np.exp(3 * roots), rel=1e-3)
    assert found.error_bound < 1e-7


@pytest.mark.parametrize("variables", ["ab", "abc"])
def test_several_variables(variables):
    size = {"y": Random(density=1, from_=0, to=1), "z": Random(values=[0.25, 0.75])}
    model = {
        **LINE,
        "domain": dict.fromkeys(variables, (0, 1)),
        "reward": " * ".join(variables),
        "jumps": [Jump(4, {"a": "a * y", "b": "b * z"}, size)],
    }
    found = solve(model, intervals=8)
    assert found.at([1] * len(variables)) == pytest.approx(1 / 4)


def test_to_is_not_read_where_the_rate_is_zero():
    jumps = [Jump("regime < 1", {"regime": "regime + 1", "x": "x / 2"})]
    model = {**LINE, "regimes": TWO_REGIMES, "reward": "regime * x", "jumps": jumps}
    found = solve(model, intervals=4)
    assert found.at("x=1,regime=0") == pytest.approx(1 / 4)
    assert simulate(found, "x=1,regime=0", paths=1000, step=0.02).agrees


@pytest.mark.parametrize("control", [Control(from_=0), Control(from_=0, to=1, points=1001)])
def test_a_controlled_rate(control):
    """Effort e ends a wait that costs 1, so U = -(1 + e²) / (1 + e), at e = √2 - 1."""
    model = {
        **LINE,
        "controls": {"e": control},
        "regimes": TWO_REGIMES,
        "reward": "regime - 1 - e^2",
        "jumps": [Jump("e * (regime == 0)", {"regime": "regime + 1"})],
    }
    found = solve(model, intervals=2)
    assert found.at("x=0.5,regime=0") == pytest.approx(2 - 2 * math.sqrt(2), rel=1e-6)
    assert found.controls["e"][1, 0] == pytest.approx(math.sqrt(2) - 1, abs=1e-3)
    assert simulate(found, "x=0.5,regime=0", paths=1000, step=0.02).agrees


@pytest.mark.parametrize("control", [Control(from_=0), Control(values=(0, 1, 2))])
def test_only_a_controlled_jump_ends_the_wait(control):
    model = {
        "domain": {"x": (0, 1)},
        "controls": {"e": control, "a": Control(values=(0, -1))},
        "drift": "a * x",
        "reward": "1 + e^2",
        "sense": "min",
        "boundary": {"lower": "constrained", "upper": 0},
        "jumps": [Jump("e", {"x": 2})],
    }
    assert solve(model, intervals=4).at(0.5) == pytest.approx(2)


@pytest.mark.parametrize("control", [Control(from_=0, to=1), Control(from_=0, to=1, points=201)])
@pytest.mark.parametrize("has_horizon", [False, True])
def test_a_controlled_landing_point(control, has_horizon):
    """The value is a multiple of x, which the jump multiplies by 1 + p y."""
    multiple = -minimize_scalar(lambda p: (p**2 - 1) / (1 - p / 3), bounds=(0, 1)).fun
    size = Random(density="1 + y", from_=-1, to=1)
    model = {
        **LINE,
        "controls": {"p": control},
        "horizon": Horizon(1, f"x * {multiple}") if has_horizon else None,
        "reward": "x * (1 - p^2)",
        "boundary": {"lower": 0, "upper": f"x * {multiple}"},
        "jumps": [Jump(1, {"x": "x * (1 + p * y)"}, {"y": size})],
    }
    found = solve(model, intervals=8, steps=2)
    assert found.at(0.5) == pytest.approx(multiple / 2, rel=1e-4)


def test_a_reward_that_reads_the_value():
    jumps = [Jump(2, {"x": 0})]
    found = solve({**LINE, "reward": "2 + 8 * x - U^3", "jumps": jumps}, intervals=4)
    assert found.at(1) == pytest.approx(brentq(lambda u: 12 - u**3 - 3 * u, 0, 3))


@pytest.mark.parametrize("horizon", [None, Horizon(1)])
@pytest.mark.parametrize("control", [Control(from_=0, to=1), Control(values=(0, 1))])
def test_a_jump_that_may_land_on_an_infinite_value_is_avoided(horizon, control):
    model = {
        **LINE,
        "controls": {"e": control},
        "horizon": horizon,
        "reward": "where(x < 0.2, -inf, e)",
        "jumps": [Jump("e", {"x": "x - 0.3"}), Jump("x > 0.95", {"x": 0})],
    }
    value = solve(model, intervals=10, steps=4).value
    assert np.isinf(value[[0, 1, 10]]).all()
    assert value[2:5] == pytest.approx(0)
    assert (value[5:10] > 0.1).all()


def test_events_between_jumps():
    model = {
        **LINE,
        "discount_rate": 0,
        "horizon": Horizon(1, "x"),
        "jumps": [Jump(1, {"x": "x / 2"})],
        "events": [{"at": 0.5, "to": {"x": "1 - x"}}],
    }
    decay = math.exp(-0.25)
    assert solve(model, intervals=4, steps=40).at(1) == pytest.approx(decay - decay**2, abs=1e-4)


@pytest.mark.parametrize("correlation", [-0.9, 0.9])
def test_a_common_jump_adds_to_the_covariance(correlation):
    at_origin = (correlation * 0.3 * 0.6 + 2 * 0.03) / 3
    size = Random(density=1, from_=-0.3, to=0.3)
    model = {
        "domain": {"a": (-2, 2), "b": (-2, 2)},
        "volatility": {"a": 0.3, "b": 0.6},
        "drift": {"a": "-a", "b": "-b"},
        "correlation": correlation,
        "discount_rate": 1,
        "reward": "a * b",
        "boundary": f"a * b / 3 + {at_origin}",
        "jumps": [Jump(2, {"a": "a + y", "b": "b + y"}, {"y": size})],
    }
    found = solve(model, intervals=40)
    assert found.at((0, 0)) == pytest.approx(at_origin, abs=1e-5)
    assert found.error_bound < 1e-8


def test_a_perpetual_call_on_a_stock_that_may_default():
    """Default adds its rate to the discount, so the value is a power below the threshold."""
    power = np.roots([0.045, 0.04 - 0.045, -0.1]).max()
    threshold = power / (power - 1)
    model = {
        "domain": {"s": (0, 10)},
        "volatility": "0.3 * s",
        "drift": "0.04 * s",
        "discount_rate": 0.05,
        "stopping": "s - 1",
        "boundary": {"lower": 0, "upper": 9},
        "jumps": [Jump(0.05, {"s": 0})],
    }
    exact = (threshold - 1) / threshold**power
    assert solve(model, intervals=400).at(1) == pytest.approx(exact, abs=1e-5)


@pytest.mark.parametrize("cost", [0, 0.2])
def test_an_insurers_dividends_against_the_scale_function(cost):
    """They are singular control without a fixed cost, and impulses with one."""
    roots = np.roots(np.polyadd(np.polymul([0.125, 1.5, -1.1], [1, 1]), [1]))
    residues = 1 / (0.25 * roots + 1.5 - (1 + roots) ** -2)
    x = np.linspace(0, 12, 601)
    scale = np.exp(np.outer(x, roots)) @ residues
    low, high = np.triu_indices(len(x), 1)
    multiple = ((x[high] - x[low] - cost) / (scale[high] - scale[low])).max()
    claims = Random(density="exp(-y)", from_=0, to=30)
    model = {
        "domain": {"x": (0, 12)},
        "volatility": 0.5,
        "drift": 1.5,
        "discount_rate": 0.1,
        "boundary": {"lower": 0, "upper": {"slope": 1}},
        "jumps": [Jump(1, {"x": "x - y"}, {"y": claims})],
    }
    if cost:
        payment = {"z": Control(from_=0, to="x")}
        model["impulses"] = [{"controls": payment, "to": {"x": "x - z"}, "reward": f"z - {cost}"}]
    else:
        model["singular"] = [{"direction": {"x": -1}, "reward": 1}]
    found = solve(model, intervals=600)
    assert found.at(1) == pytest.approx(multiple * np.interp(1, x, scale), rel=1e-3)
    assert found.error_bound < 1e-8


@pytest.mark.parametrize("rate", [0, 1])
def test_derivatives_by_the_rate_and_the_size(rate):
    model = {
        "domain": {"x": (-4, 6)},
        "volatility": 0.3,
        "drift": "-x",
        "discount_rate": 1,
        "reward": "x^2",
        "boundary": "(x^2 + rate * size * x + 0.09 + (rate + rate^2) * size^2) / 3",
        "jumps": [Jump("rate", {"x": "x + size"})],
        "parameters": {"rate": rate, "size": 0.5},
    }
    found = solve(model, intervals=400)
    assert found.derivative("rate", at=0) == pytest.approx((1 + 2 * rate) / 12, abs=1e-5)
    assert found.derivative("size", at=0) == pytest.approx((rate + rate**2) / 3, abs=1e-5)


def test_check_follows_a_jump_out_of_the_domain(shell):
    """Nothing else moves or discounts, so only the jumps chain a row to a strict one."""
    model = '[model]\nname = "diffusion"\ndomain = { x = [0, 1] }\nboundary = 0\nreward = 1\n'
    for target, verdict in (("x + 0.25", "yes"), ("1 - x", "no")):
        shell.write("p.toml", model + f'jumps = [{{ rate = 1, to = {{ x = "{target}" }} }}]')
        _, out, _ = shell("check p.toml --set discretization.intervals=8")
        assert re.search(rf"\(w\.c\.d\.d\.\) +{verdict}", out)


@pytest.mark.parametrize("points", [None, 3])
def test_a_control_that_makes_the_rate_negative_is_named(points):
    controls = {"e": Control(from_=-1, to=1, points=points)}
    model = {**LINE, "controls": controls, "jumps": [Jump("e", {"x": 1})]}
    with pytest.raises(tb.InputError, match=r"jumps\[0\].rate is -.* e = -.* nonnegative"):
        solve(model, intervals=4)


def test_a_regime_that_does_not_exist_is_named():
    model = {**LINE, "regimes": TWO_REGIMES, "jumps": [Jump(1, {"regime": "regime + 1"})]}
    with pytest.raises(tb.InputError, match=r"jumps\[0\].to.regime is 2 in regime 1"):
        solve(model, intervals=4)


@pytest.mark.parametrize(
    ("jump", "message"),
    [
        ({"rate": "x - 0.5"}, r"jumps\[0\].rate is -0.5 at x = 0\. .* nonnegative"),
        ({"rate": "1 / x"}, r"jumps\[0\].rate is inf"),
        ({"to": {}}, r"jumps\[0\].to is empty"),
        ({"to": {"z": 1}}, r"Unknown key model.jumps\[0\].to.z"),
        ({"to": {"x": "log(x - 0.5)"}}, r"jumps\[0\].to.x is nan for a jump from x = 0"),
        ({"to": {"x": "y"}}, "unknown name 'y'"),
        ({"random": {"y": {"values": [1]}}}, "does not read"),
        ({"random": {"x": {"values": [1]}}}, "is taken"),
        ({"y": {"density": 1}}, "needs all of density, from and to"),
        ({"y": {"values": [0, 1], "probabilities": [1]}}, "2 values but 1 probabilities"),
        ({"y": {"values": [0, 1], "probabilities": [2, -1]}}, r"probabilities\[1\] is -1"),
        ({"y": {"values": [0, 1], "probabilities": [0.5, 0.6]}}, "probabilities is 1.1"),
    ],
)
def test_refusals(jump, message):
    if "y" in jump:
        jump = {"to": {"x": "y"}, "random": jump}
    with pytest.raises(tb.InputError, match=message):
        solve({**LINE, "jumps": [{"rate": 1, "to": {"x": 0}, **jump}]}, intervals=4)
