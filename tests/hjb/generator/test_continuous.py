"""Continuous controls, against closed forms and against finely gridded ones."""

import numpy as np
import pytest

import tensorbell as tb
from tensorbell_hjb import OD, Control, Diffusion, Horizon, Regimes, simulate

GOLDEN = (5**0.5 - 1) / 2  # solves the Riccati equation p² + p = 1
STILL = {"domain": {"x": (0, 2)}, "discount_rate": 1, "boundary": "constrained"}
SAVER = {
    "domain": {"a": (-0.15, 5)},
    "controls": {"c": Control(from_=0)},
    "drift": "y + r * a - c",
    "reward": "-1 / c",
    "discount_rate": 0.05,
    "regimes": Regimes(rates=[[0, 1.2], [1.5, 0]]),
    "boundary": "constrained",
    "parameters": {"y": [0.1, 0.2], "r": 0.03},
}
STEERING = {
    "sense": "min",
    "domain": {"x": (-2, 2)},
    "controls": {"u": Control()},
    "volatility": 0.7,
    "drift": "u",
    "discount_rate": 1,
    "reward": "x^2 + u^2",
    "boundary": f"{GOLDEN} * (x^2 + 0.49)",
}


def solve(base, intervals=20, options=None, **keys):
    options = {"intervals": intervals} | (options or {})
    return tb.solve(Diffusion(**base | keys), discretization=options)


@pytest.mark.parametrize("variables", ["x", "xy", "xyz"])
def test_a_regulator_is_exact_in_any_number_of_variables(variables):
    squares = " + ".join(f"{name}^2 + 0.49" for name in variables)
    solution = solve(
        STEERING,
        6,
        domain=dict.fromkeys(variables, (-1, 1)),
        controls={f"u{name}": Control() for name in variables},
        volatility=dict.fromkeys(variables, 0.7),
        drift={name: f"u{name}" for name in variables},
        reward=" + ".join(f"{name}^2 + u{name}^2" for name in variables),
        boundary=f"{GOLDEN} * ({squares})",
    )
    mesh = np.meshgrid(*solution.grid.values(), indexing="ij")
    assert solution.value == pytest.approx(GOLDEN * sum(x**2 + 0.49 for x in mesh), rel=1e-10)
    assert solution.controls["ux"][2].flat[mesh[0][2].size // 2] == pytest.approx(GOLDEN / 3, 1e-5)
    assert any("assumes that the search" in note for note in solution.record.notes)


@pytest.mark.parametrize("unit", [1e-8, 1e8])
def test_the_units_of_a_control_do_not_matter(unit):
    solution = solve(STEERING, drift=lambda u: u / unit, reward=lambda x, u: x**2 + (u / unit) ** 2)
    assert solution.at(0) == pytest.approx(GOLDEN * 0.49, rel=1e-10)
    assert solution.sample([0.53])["u"] == pytest.approx(-GOLDEN * 0.53 * unit, rel=1e-5)


@pytest.mark.parametrize("unit", [1e-6, 1e9])
def test_the_units_of_money_do_not_matter(unit):
    parameters = {"y": [0.1 * unit, 0.2 * unit], "r": 0.03}
    scaled = solve(SAVER, domain={"a": (-0.15 * unit, 5 * unit)}, parameters=parameters)
    assert scaled.value * unit == pytest.approx(solve(SAVER).value, rel=1e-10)


def test_the_highest_peak_is_found_and_not_interpolated_with_another():
    reward = "x * exp(-30 * (u - 1)^2) + 0.95 * exp(-90 * (u + 1.7)^2)"
    solution = solve(STILL, controls={"u": Control(from_=-4, to=4)}, reward=reward)
    assert solution.value == pytest.approx(np.maximum(solution.grid["x"], 0.95), rel=1e-10)
    assert solution.sample([0.93, 0.98])["u"] == pytest.approx([-1.7, 1], rel=1e-5)


def test_a_reward_that_is_undefined_at_both_ends():
    reward = "x * p - p * log(p) - (1 - p) * log(1 - p)"
    solution = solve(STILL, controls={"p": Control(from_=0, to=1)}, reward=reward)
    assert solution.value == pytest.approx(np.logaddexp(0, solution.grid["x"]), rel=1e-10)


def test_ends_that_depend_on_the_state_and_on_time():
    keys = {"discount_rate": 0, "reward": "u", "horizon": Horizon(1, 0)}
    solution = solve(STILL, 4, {"steps": 4}, controls={"u": Control(to="x * t")}, **keys)
    assert solution.value == pytest.approx(solution.grid["x"] / 2, abs=1e-10)


@pytest.mark.parametrize(
    "keys",
    [
        {"reward": "x^2 + u^2 + 0.3 * abs(u)"},
        {"reward": "x^2 + u^2 + 0.3 * (u != 0)"},
        {"stopping": 0.9},
        {"volatility": "0.5 + 0.1 * u^2", "discount_rate": "1 + u / 4"},
        {"drift": "gear * u", "reward": "x^2 + u^2 + 0.2 * gear"},
        {"regimes": Regimes(rates=[[0, 1], [2, 0]]), "drift": "u + regime"},
        {"horizon": Horizon(1, "abs(x)")},
    ],
    ids=["kink", "fixed cost", "stopping", "all terms", "listed", "regimes", "horizon"],
)
def test_a_fine_grid_of_actions_is_a_little_worse(keys):
    listed = {"gear": Control(values=(1, 2))} if "gear" in keys.get("drift", "") else {}
    options = {"steps": 3, "stepping": "euler"} if "horizon" in keys else {}
    continuous, gridded = (
        solve(STEERING, 20, options, controls=listed | {"u": control}, **keys).value
        for control in (Control(from_=-2, to=2), Control(from_=-2, to=2, points=4001))
    )
    assert (continuous <= gridded + 1e-10).all()
    assert continuous == pytest.approx(gridded, abs=1e-5)


@pytest.mark.parametrize("side", ["constrained", "periodic", {"slope": 0.3}, 1])
def test_steering_without_volatility_agrees_with_a_schemes_own_weights(side):
    class Opaque(OD):
        def weights(self, coefficients):
            return super().weights(coefficients)

    model = Diffusion(
        domain={"x": (0, 2), "y": (0, 1)},
        controls={"u": Control(from_=-1, to=2)},
        drift={"x": "u - y", "y": "x - 1"},
        volatility={"y": 0.4},
        discount_rate=1,
        reward="3 * sin(3 * x) - u^2",
        boundary={"x": side, "y": {"slope": 0.1}},
    )
    nodes = {"x": [0, 0.2, 0.5, 0.7, 1.2, 1.5, 2], "y": [0, 0.3, 0.5, 1]}
    short, full = (tb.solve(model, discretization=cls(nodes=nodes)) for cls in (OD, Opaque))
    assert short.value == pytest.approx(full.value, abs=1e-9)


def test_a_node_with_nothing_to_consume_has_an_infinite_value():
    keys = {"regimes": None, "domain": {"a": (0, 10)}, "drift": "0.04 * a - c", "reward": "log(c)"}
    solution = solve(SAVER, 200, parameters={}, **keys)
    assert solution.value[0] == -np.inf
    assert solution.at(5) == pytest.approx((np.log(0.05 * 5) - 0.2) / 0.05, rel=2e-3)
    with pytest.raises(tb.NoSolutionError, match="-inf at every node"):
        solve(SAVER, parameters={}, **keys | {"drift": "-c"})


def test_it_takes_two_controls_to_keep_away_from_an_infinite_value():
    solution = solve(
        STILL,
        50,
        controls={"c": Control(from_=0), "p": Control()},
        volatility="0.3 * p * x",
        drift="(0.02 + 0.04 * p) * x - c",
        discount_rate=0.1,
        reward="-1 / c",
    )
    assert np.isfinite(solution.value[1:]).all()
    assert solution.at(1) == pytest.approx(-1 / (0.06 + 0.04**2 / 0.72) ** 2, rel=0.03)


@pytest.mark.parametrize(
    ("intervals", "keys"),
    [
        (50, {}),
        (4000, {}),
        (50, {"drift": 0}),
        (50, {"reward": "-1 / c", "boundary": {"slope": 0}}),
    ],
)
def test_a_hamiltonian_without_a_maximum_names_the_control_and_the_node(intervals, keys):
    with pytest.raises(tb.SolveError, match="no maximum over the control c at a = "):
        solve(SAVER, intervals, **{"reward": "c"} | keys)


@pytest.mark.parametrize(
    ("control", "message"),
    [
        (Control(from_=0.5), "every allowed value of c has volatility or drifts out"),
        (Control(from_=0, to="a"), "runs from 0 to -0.15 at a = -0.15"),
        (Control(from_=0, to="c"), "reads the control c"),
    ],
)
def test_a_range_that_does_not_fit_is_refused(control, message):
    with pytest.raises(tb.InputError, match=message):
        solve(SAVER, controls={"c": control})


@pytest.mark.parametrize("horizon", [None, Horizon(2, 0)])
@pytest.mark.parametrize("name", ["r", "cap"])
def test_a_derivative_follows_an_end_and_a_constraint_that_bind(name, horizon):
    def solved(shift):
        parameters = SAVER["parameters"] | {"cap": 0.22}
        parameters[name] += shift
        controls = {"c": Control(from_=0, to="cap + 0.03 * a")}
        keys = {"controls": controls, "parameters": parameters}
        return solve(SAVER, 10, horizon and {"steps": 2}, horizon=horizon, **keys)

    difference = (solved(1e-6).value - solved(-1e-6).value) / 2e-6
    assert solved(0).derivative(name) == pytest.approx(difference, rel=1e-4, abs=1e-4)


def test_a_simulation_keeps_within_the_ends_between_the_nodes():
    keys = {"volatility": 0.5, "boundary": {"slope": 0}, "reward": "u - (x - u)^1.5"}
    solution = solve(STILL, discount_rate=5, controls={"u": Control(from_=0, to="x")}, **keys)
    assert simulate(solution, 1, paths=200, step=0.02).mean == pytest.approx(1 / 5, rel=0.05)


@pytest.mark.parametrize("end", [1e9, 1e30])
def test_a_remote_end_is_as_good_as_none(end):
    remote = solve(SAVER, controls={"c": Control(from_=0, to=end)})
    assert remote.value == pytest.approx(solve(SAVER).value, rel=1e-9)
    keys = {"reward": "(x - 1) * u - u^2 / 2", "controls": {"u": Control(from_=-end, to=end)}}
    solution = solve(STILL, **keys)
    assert solution.value == pytest.approx((solution.grid["x"] - 1) ** 2 / 2, abs=1e-12)


def test_two_controls_do_not_crawl_along_a_kink_beside_a_reflecting_side():
    merton = {
        "domain": {"x": (0.2, 5)},
        "controls": {"c": Control(from_=0), "k": Control(from_=0)},
        "volatility": "0.1 * k",
        "drift": "0.03 * x + 0.01 * k - c",
        "discount_rate": 0.05,
        "reward": "-1 / c",
        "boundary": {"lower": "-1 / (0.04125^2 * x)", "upper": {"slope": 0}},
    }
    solution = solve(merton, 200)
    assert solution.at(1) == pytest.approx(-1 / 0.04125**2, rel=1e-3)  # far from that side
    assert solution.iterations < 40


def test_a_peak_close_beside_the_point_of_rest_needs_no_scan_of_its_own():
    assert solve(SAVER, 2000).iterations <= 7  # as many as with the exact maximum in each


def test_a_simulated_saver_agrees_with_the_value():
    estimate = simulate(solve(SAVER, 400), "a=0,regime=0", paths=300, step=0.01)
    assert estimate.agrees
    assert estimate.mean == pytest.approx(estimate.computed, rel=0.03)


@pytest.mark.parametrize("rule", ["y + r * a", lambda y, r, a: y + r * a])
def test_a_given_rule_assumes_nothing_of_the_search(rule):
    solution = tb.evaluate(Diffusion(**SAVER), rule, discretization={"intervals": 20})
    assert not any("search" in note for note in solution.record.notes)


def test_refinement_a_warm_start_and_a_given_policy():
    model = Diffusion(**SAVER)
    solution = solve(SAVER, 40)
    options = {"discretization": {"intervals": 40}}
    assert tb.solve(model, start=solve(SAVER), **options).value == pytest.approx(solution.value)
    assert tb.evaluate(model, solution, **options).value == pytest.approx(solution.value)
    refined = solve(STEERING, options={"differences": "upwind", "tolerance": 1e-4})
    assert refined.at(0) == pytest.approx(GOLDEN * 0.49, abs=1e-4)
    with pytest.raises(tb.InputError, match="continuous control"):
        str(tb.diagnose(model))
