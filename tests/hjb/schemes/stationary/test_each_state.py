"""Stationary problems are right at every node, against a solution in 150 digits."""

import math

import numpy as np
import pytest

import tensorbell as tb
from hjb.exact import exact_value
from tensorbell_hjb import OD, Control, Diffusion, Effort, Horizon, PowerTerm

RTOL = 1e-9
REFLECTING = {"slope": 0}
STEERED = {"controls": {"a": Control(values=(-1, 0, 1))}, "drift": {"x": "a"}, "discount_rate": 1}
HARD = {
    "steep utility": {
        "controls": {"a": Control(values=(0, 0.1, 0.5, 1))},
        "drift": {"x": "a * x"},
        "reward": "-(1 + a^2) * (x + 0.001)^-12",
        "discount_rate": 5,
    },
    "huge penalty": STEERED
    | {"sense": "min", "reward": "1 + a^2 + x", "boundary": "where(x < 0.001, 1e30, 1)"},
    "prohibitive control": STEERED | {"reward": "2 + a * x - 1e30 * (a == 0)", "boundary": 0},
    "costs alone": STEERED | {"reward": "-1 - a^2 - x", "boundary": 0},
    "both signs": STEERED | {"reward": "x - 0.5 - a^2 / 10", "boundary": 0},
    "fading obstacle": {
        "sense": "min",
        "reward": "exp(-70 * x)",
        "stopping": "exp(-70 * x) * (0.4 + 0.2 * sin(20 * x))",
        "discount_rate": 3,
    },
    "fading effort": {"effort": Effort("exp(-60 * x)", 1), "discount_rate": 3},
    "steep power": {"power": PowerTerm("exp(-200 * x)", -3), "discount_rate": 3},
    "root": {"power": PowerTerm("exp(-40 * x)", 0.5), "discount_rate": 3},
}
WELL = {"domain": {"x": (0, 1)}, "volatility": 0.07, "drift": "0.5 - x", "boundary": 0}


def solved_and_exact(model, intervals, **parts):
    scheme = OD(intervals=intervals)
    solution = tb.solve(model, discretization=scheme, **parts)
    return solution, exact_value(scheme.pose(model), solution.value)


def assert_enclosed_tightly(solution, exact):
    bracket = solution.bracket
    last_place = np.spacing(np.abs(exact))
    assert np.all(solution.value - bracket.below <= exact + last_place)
    assert np.all(exact - last_place <= solution.value + bracket.above)
    assert bracket.meets(solution.value, RTOL)
    assert not solution.record.notes


@pytest.mark.parametrize("kernels", ["numpy", "numba"])
@pytest.mark.parametrize(
    "intervals", [{"x": 150}, {"x": 24, "y": 3}, {"x": 12, "y": 2, "z": 2}], ids=len
)
@pytest.mark.parametrize("name", HARD)
def test_values_over_many_orders_of_magnitude(name, intervals, kernels):
    shared = {
        "domain": dict.fromkeys(intervals, (0, 1)),
        "volatility": dict.fromkeys(intervals, 0.01),
        "boundary": REFLECTING,
    }
    solution, exact = solved_and_exact(Diffusion(**shared | HARD[name]), intervals, kernels=kernels)
    assert_enclosed_tightly(solution, exact)
    if name != "both signs":
        np.testing.assert_allclose(solution.value, exact, rtol=RTOL)


@pytest.mark.parametrize(
    "earnings", [{"reward": 1}, {"effort": Effort(1, 1)}, {"power": PowerTerm(1, 0.5)}], ids=min
)
def test_an_exit_after_1e21_years(earnings):
    assert_enclosed_tightly(*solved_and_exact(Diffusion(**WELL, **earnings), 100))


@pytest.mark.parametrize("earnings", [{"reward": 1}, {"effort": Effort(1, 1)}], ids=min)
def test_controls_that_hasten_a_rare_exit(earnings):
    controls = {"controls": {"a": Control(values=(1.5, 1))}, "drift": "a * (0.5 - x)"}
    solution, exact = solved_and_exact(Diffusion(**WELL | controls, **earnings, sense="min"), 160)
    np.testing.assert_allclose(solution.value, exact, rtol=RTOL)


def test_coarse_grids_find_a_free_boundary_beside_a_huge_penalty():
    model = Diffusion(
        domain={"x": (0, 1)},
        volatility=0.05,
        drift=0.5,
        discount_rate=5,
        reward="where(x < 0.1, -1e15, 1)",
        stopping="where(x < 0.2, -1e20, 0.1 + 0.3 * sin(9 * x))",
        boundary=REFLECTING,
    )
    assert tb.solve(model, discretization=OD(intervals=8000)).record.iterations < 60


def test_with_a_horizon_the_largest_value_is_the_scale():
    horizon = Horizon(0.1, "max(0.2 - x, 0)")
    model = Diffusion(domain={"x": (0, 1)}, volatility=0.1, horizon=horizon, boundary=REFLECTING)
    solution = tb.solve(model, discretization=OD(intervals=100, steps=10))
    assert solution.value[-1] < 1e-20
    assert solution.bracket.scale == solution.value.max()
    assert not solution.record.notes


def test_the_least_time_to_a_point_without_volatility():
    model = Diffusion(
        domain={"x": (-1, 1), "y": (-1, 1)},
        controls={"a": Control(values=[k * math.pi / 2 for k in range(4)])},
        drift={"x": "cos(a)", "y": "sin(a)"},
        reward=1,
        stopping="where(x^2 + y^2 < 1e-9, 0, 1e9)",
        boundary="constrained",
        sense="min",
    )
    solution = tb.solve(model, discretization=OD(intervals=48))
    distance = np.abs(solution.grid["x"])
    np.testing.assert_allclose(solution.value, distance[:, None] + distance, rtol=RTOL)


def drift_weights(drift, values):
    model = Diffusion(
        domain={"x": (0, 1)}, controls={"a": Control(values=values)}, drift=drift, boundary=0
    )
    (terms,) = OD(intervals=2).pose(model).factors
    return (terms[1] / 2).ravel().tolist()


def test_a_drift_that_is_only_rounding_is_zero():
    assert drift_weights("cos(a)", (0, math.pi / 2)) == [1, 0]


@pytest.mark.parametrize("drifts", [(1, 1e-20), (1, 1e-12, 1e-16), (1e-16, 2e-16)])
def test_a_drift_that_is_merely_slow_is_kept(drifts):
    assert drift_weights("a", drifts) == list(drifts)
