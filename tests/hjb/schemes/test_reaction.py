"""A reward that reads U, against closed forms and against the keys that state the same equation."""

import numpy as np
import pytest
from scipy.optimize import brentq

import tensorbell as tb
from tensorbell_hjb import Control, Diffusion, Effort, Horizon, PowerTerm, Regimes, simulate

LINE = {"domain": {"x": (0, 1)}, "volatility": 0.3, "boundary": {"slope": 0}}


def solve(intervals=50, steps=None, start=None, **keys):
    options = {"intervals": intervals} | ({"steps": steps} if steps else {})
    # Compiled steps count no iterations, and `auto` takes them once another test has loaded Numba.
    return tb.solve(Diffusion(**LINE | keys), discretization=options, start=start, kernels="numpy")


def assert_encloses(solution, exact, rtol=1e-9):
    assert solution.value == pytest.approx(np.broadcast_to(exact, solution.value.shape), rtol, 0)
    slack = 1e-12 * np.abs(exact)  # the rounding of the formula itself
    assert (solution.lower - slack <= exact).all()
    assert (exact <= solution.upper + slack).all()


@pytest.mark.parametrize(
    ("reward", "guess", "exact"),
    [
        ("U * (1 - U)", None, 1),
        ("U * (1 - U)", 1e-20, 1),
        ("U * (1 - U)", 1e20, 1),
        ("U - U^3", -0.1, -1),
        ("U - U^3", 0.58, 1),
        ("8 - U^3", None, 2),
        ("1e-42 * (1 - (U / 1e-42)^3)", None, 1e-42),
        ("1e42 * (1 - (U / 1e42)^3)", None, 1e42),
        ("2 - exp(U)", -30, np.log(2)),
        ("2 - exp(U)", 100, np.log(2)),
        ("-U * log(U / 1e-42)", None, 1e-42),
        ("-U * log(U / 7)", 1e-30, 7),
        ("-U * log(U / -1e-42)", None, -1e-42),
        ("4 / U - U", 100, 2),
        ("4 / U - U", -1e-9, -2),
        ("1 / U - 3 - U", 100, (13**0.5 - 3) / 2),
        ("1e-21 * sqrt(U) - U", None, 1e-42),
        ("0.25 * U - 22 * U^(23 / 22)", None, (0.25 / 22) ** 22),
        ("0.25 * U - 22 * U^(23 / 22)", 1e-50, (0.25 / 22) ** 22),
        ("-1 - max(U, 0) - 4 * min(U, 0)", None, -0.25),
        (lambda U: 3 - np.sinh(U), None, np.arcsinh(3)),
    ],
)
def test_a_constant_root(reward, guess, exact):
    assert_encloses(solve(reward=reward, guess=guess), exact)


@pytest.mark.parametrize("plane", [False, True])
@pytest.mark.parametrize("sign", [1, -1])
def test_values_over_forty_orders_are_right_in_each_node(plane, sign):
    """The reward is made so that exp(-92 x) solves the difference equations exactly."""
    rate = 0.5 * (2 * np.cosh(92 / 50) - 2) * 50**2
    ends = {"lower": sign, "upper": sign * np.exp(-92.0)}
    keys = {"volatility": 1, "boundary": ends}
    if plane:
        keys = {
            "domain": {"x": (0, 1), "y": (0, 1)},
            "volatility": {"x": 1, "y": 1},
            "boundary": {"x": ends, "y": {"slope": 0}},
        }
    reward = f"-U * ({rate} + 500 * (log({sign} * U) + 92 * x))"
    solution = solve(reward=reward, guess=sign, **keys)
    exact = sign * np.exp(-92 * solution.grid["x"])
    assert_encloses(solution, exact[:, None] if plane else exact)


def test_a_value_that_crosses_zero():
    """tanh solves the Allen-Cahn equation."""
    keys = {"domain": {"x": (-2, 2)}, "volatility": 1, "boundary": "tanh(x)"}
    solution = solve(400, reward="U - U^3", guess="x / 2", **keys)
    error = np.abs(solution.value - np.tanh(solution.grid["x"]))
    assert error.max() < 1e-4
    assert solution.error_bound < 1e-8
    assert solution.discretization_error.max() == pytest.approx(error.max(), rel=1)


STEERED = {
    "controls": {"a": Control(from_=-1, to=1, points=9)},
    "drift": "a",
    "discount_rate": "0.5 + a^2",
    "regimes": Regimes([[0, 1], [2, 0]]),
}


@pytest.mark.parametrize("sense", ["max", "min"])
@pytest.mark.parametrize("horizon", [None, Horizon(1, 1)])
def test_a_power_in_the_reward_is_the_power(sense, horizon):
    keys = STEERED | {"sense": sense, "horizon": horizon, "steps": horizon and 8}
    coefficient = "(1 + x + regime + a / 2)"
    expected = solve(power=PowerTerm(coefficient, -2), **keys)
    found = solve(reward=f"{coefficient} / U^2", **keys)
    assert found.value == pytest.approx(expected.value, rel=1e-9)
    assert np.array_equal(found.controls["a"], expected.controls["a"])
    assert found.error_bound < 1e-9


@pytest.mark.parametrize("horizon", [None, Horizon(1, "max(1 - s, 0)")])
def test_a_discount_in_the_reward_is_the_discount(horizon):
    put = {
        "domain": {"s": (0, 4)},
        "volatility": "0.3 * s",
        "drift": "0.05 * s",
        "stopping": "max(1 - s, 0)",
        "boundary": {"lower": 1, "upper": 0},
        "horizon": horizon,
    }
    expected = solve(600, horizon and 8, discount_rate=0.05, **put)
    found = solve(600, horizon and 8, reward="-0.05 * U", **put)
    assert found.value == pytest.approx(expected.value, rel=1e-8, abs=1e-12)
    assert found.iterations < 4 * expected.iterations + 20


@pytest.mark.parametrize(
    ("reward", "terminal", "exact", "rtol"),
    [
        ("U * (1 - U)", 0.1, 1 / (1 + 9 / np.e), 1e-3),
        ("-U * log(U / 1e-42)", 1e-41, 1e-42 * 10 ** (1 / np.e), 2e-3),
        ("-U^2 * t", -1, -2, 2e-2),
        ("sqrt(U)", 0, 0.25, 1e-1),  # not the trivial root
        ("1 / U", 0, 2**0.5, 1e-2),
        ("-sqrt(U)", 0.04, 0, 0),
        ("-U^3", 0, 0, 0),
    ],
)
def test_a_horizon(reward, terminal, exact, rtol):
    solution = solve(8, 20, reward=reward, horizon=Horizon(1, terminal))
    assert solution.at(0.5) == pytest.approx(exact, rel=rtol, abs=1e-70)


def test_small_values_are_right_in_long_time_steps_beside_large_ones():
    keys = {"volatility": 0, "reward": "1e-80 / U"}
    alone = solve(8, 2, horizon=Horizon(50, 1e-40), **keys)
    beside = solve(8, 2, horizon=Horizon(50, "where(x > 0.3, 1e-40, 1)"), **keys)
    assert beside.value[-1] == pytest.approx(alone.value[-1], rel=1e-9, abs=0)


@pytest.mark.parametrize("horizon", [None, Horizon(1, 1)])
def test_strong_absorption_leaves_a_dead_core(horizon):
    """U'' = 192 sqrt(U) has the solution (1 - 4 x)⁴, up to where that is 0."""
    keys = {"volatility": 2**0.5, "boundary": 1, "horizon": horizon}
    solution = solve(100, horizon and 6, reward="-192 * sqrt(U)", **keys)
    x = solution.grid["x"]
    exact = np.maximum(1 - 4 * np.minimum(x, 1 - x), 0) ** 4
    assert solution.value == pytest.approx(exact, abs=1e-3)


def test_extrapolation_in_time_keeps_the_value_in_the_rewards_domain():
    solution = solve(8, 4, reward="-22 * U^(23 / 22)", horizon=Horizon(5, 1))
    assert solution.value.min() > 0
    assert solution.error_bound < 1e-6


@pytest.mark.parametrize(
    "keys", [{"boundary": "-inf"}, {"horizon": Horizon(1, "where(x < 0.5, 0, -inf)")}]
)
def test_infinite_values_are_refused(keys):
    with pytest.raises(tb.InputError, match="must be finite at every node"):
        solve(reward="1 - U", **keys)


def test_epstein_zin_consumption_and_portfolio():
    """With risk aversion 5 and elasticity 3/2, a constant share of wealth is consumed."""
    consumed = 1.5 * 0.05 - 0.5 * (0.03 + 0.04**2 / (2 * 5 * 0.2**2))
    exact = f"-({(consumed / 0.05**1.5) ** -2} * w)^-4 / 4"
    keys = {
        "domain": {"w": (1, 3)},
        "controls": {"c": Control(from_=0), "share": Control()},
        "volatility": "0.2 * share * w",
        "drift": "(0.03 + 0.04 * share) * w - c",
        "reward": "-12 * 0.05 * U * ((c * (-4 * U)^(1 / 4))^(1 / 3) - 1)",
        "boundary": exact,
    }
    solution = solve(200, **keys)
    assert solution.at(2) == pytest.approx(-((2 * (consumed / 0.05**1.5) ** -2) ** -4) / 4, 1e-3)
    assert solution.controls["c"][100] == pytest.approx(2 * consumed, rel=1e-3)
    assert solution.controls["share"][100] == pytest.approx(0.2, rel=1e-2)
    assert solve(200, start=solution, **keys).iterations <= 3


def test_continuous_controls_at_a_tiny_value():
    """The best z is 1/2, and the first-order condition in k leaves k = 1/32."""
    keys = {
        "controls": {"k": Control(from_=0), "z": Control()},
        "discount_rate": "-0.5 - 4 * k + z - z^2",
        "reward": "-22 * k^(1 / 3) * U^(23 / 22)",
        "sense": "min",
    }
    solution = solve(8, **keys)
    assert_encloses(solution, (12 / 22 / 32 ** (2 / 3)) ** 22)
    assert solution.controls["k"] == pytest.approx(1 / 32, rel=1e-4)


def test_the_guess_or_the_start_picks_the_root():
    negative = solve(reward="U - U^3", guess=-3)
    assert any("Another guess" in note for note in negative.record.notes)
    warm = solve(reward="1.01 * U - U^3", start=negative)
    assert_encloses(warm, -(1.01**0.5))
    assert warm.iterations < negative.iterations
    assert warm.discretization_error.max() < 1e-6


@pytest.mark.parametrize(
    ("keys", "error", "cause"),
    [
        ({"reward": "U * (1 - U)", "guess": 0}, tb.ConvergenceError, "trivial root"),
        ({"reward": "U * (U - 2) * (3 - U)", "guess": 1}, tb.ConvergenceError, "trivial root"),
        ({"reward": "U * (U - 2) * (3 - U)"}, tb.ConvergenceError, "trivial root"),
        ({"reward": "U * (U - 2) * (3 - U)", "guess": 2}, tb.ConvergenceError, "unstable root"),
        ({"reward": "1 + U^2"}, tb.ConvergenceError, "may be infinite"),
        ({"reward": "-U * log(U)", "guess": -1}, tb.InputError, "nan at x = 0, U = -1"),
        ({"reward": "U^2", "horizon": Horizon(2, 1), "steps": 8}, tb.ConvergenceError, "blows up"),
    ],
)
def test_a_failure_says_to_give_a_guess(keys, error, cause):
    with pytest.raises(error, match=f"{cause}.*Give (a|another) guess"):
        solve(8, **keys)


def test_zero_is_an_answer_if_it_is_the_guess_and_stable():
    assert not solve(reward="-U - U^3", guess=0).value.any()


def test_a_users_own_name_keeps_its_meaning():
    keys = {"discount_rate": 1}
    assert_encloses(solve(reward="U", parameters={"U": 3}, **keys), 3)
    assert_encloses(solve(reward="U", controls={"U": Control(values=[1, 4])}, **keys), 4)
    assert_encloses(solve(reward=lambda x, U=5: U + 0 * x, **keys), 5)
    assert_encloses(solve(reward=lambda **names: len(names), **keys), 1)
    own = solve(domain={"U": (0, 1)}, reward="U", **keys)
    assert own.value == pytest.approx(solve(reward="x", **keys).value)


def test_a_guess_does_not_change_an_ordinary_problem():
    keys = {"effort": Effort(1, 1), "discount_rate": 0.5}
    assert_encloses(solve(guess="5 - 9 * x", **keys), 1)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"drift": "U"}, "Only model.reward"),
        ({"reward": "U", "effort": Effort(1, 1)}, "Write that term into the reward"),
        ({"reward": "1 - U", "guess": "U"}, "model.guess has the unknown name 'U'"),
        ({"reward": "1 - U", "guess": "log(x - 1)"}, "model.guess is nan"),
    ],
)
def test_bad_input(keys, message):
    with pytest.raises(tb.InputError, match=message):
        solve(**keys)


def test_check_says_why_not():
    with pytest.raises(tb.InputError, match="reads U, so the equation is not one of tensors"):
        tb.diagnose(Diffusion(**LINE, reward="1 - U"))


def test_derivatives():
    cubic = solve(reward="k - U - U^3", parameters={"k": 3})
    root = brentq(lambda u: 3 - u - u**3, 0, 2, xtol=1e-14)
    assert cubic.derivative("k", at=0.5) == pytest.approx(1 / (1 + 3 * root**2), rel=1e-6)

    # U = 1 / (1 + k (1 - t))
    decay = solve(8, 40, reward="-k * U^2", parameters={"k": 1}, horizon=Horizon(1, 1))
    assert decay.derivative("k", at=0.5) == pytest.approx(-0.25, rel=1e-3)
    assert decay.derivative("t", at=0.5) == pytest.approx(0.25, rel=1e-3)


def test_refinement_and_simulation():
    """6 / (1 + x)² solves U'' = U²."""
    model = Diffusion(**LINE | {"volatility": 2**0.5, "boundary": "6 / (1 + x)^2"}, reward="-U^2")
    solution = tb.solve(model, tolerance=1e-8, at=[0.5])
    assert solution.at(0.5) == pytest.approx(8 / 3, abs=1e-8)
    study = tb.converge(model, 3, at=0.5, discretization={"intervals": 20})
    assert 0 < study.discretization_error < 1e-3
    estimate = simulate(tb.solve(model), 0.5, paths=1000, step=0.01)
    assert estimate.mean == pytest.approx(8 / 3, abs=4 * estimate.standard_error + 0.02)


def test_one_stops_where_going_on_is_forbidden():
    model = Diffusion(
        domain={"x": (0, 2)},
        volatility=2**0.5,
        reward="where(x > 0.999, -inf, -U)",
        stopping="where(x > 0.999, 1, -inf)",
        boundary={"slope": 0},
        guess=1,
    )
    assert tb.solve(model).at(0) == pytest.approx(1 / np.cosh(1), rel=1e-5)
