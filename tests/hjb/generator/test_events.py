"""Events and the averaging of jumps, against closed forms."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal, norm

import tensorbell as tb
from tensorbell_hjb import OD, Diffusion
from tensorbell_hjb._grid.grid import Grid
from tensorbell_hjb._grid.landing import Landing
from tensorbell_hjb._grid.points import Points
from tensorbell_hjb._model.base import parsed_model


def brownian(terminal, variables="x", intervals=200, **keys):
    """The mean payoff of standard Brownian motions after a unit of time, from 0."""
    model = Diffusion(
        domain=dict.fromkeys(variables, (-5, 5)),
        volatility=dict.fromkeys(variables, 1),
        boundary={"slope": 0},
        horizon={"length": 1, "terminal": terminal},
        **keys,
    )
    scheme = OD(intervals=intervals, steps=40)
    return tb.solve(model, discretization=scheme).at([0] * len(variables))


def still(terminal, events, **keys):
    keys = {"domain": {"x": (0, 10)}, "boundary": "constrained"} | keys
    model = Diffusion(horizon={"length": 1, "terminal": terminal}, events=events, **keys)
    return tb.solve(model, discretization=OD(intervals=10, steps=2))


@pytest.mark.parametrize(
    ("terminal", "exact"),
    [
        ("x > 0", 0.5),
        ("(x >= 0.31) + (x > 0.31)", 2 * norm.sf(0.31)),
        ("x * (x > 0.52)", norm.pdf(0.52)),
        ("500 * (abs(x - 0.02) < 0.001)", norm.pdf(0.02)),
        ("floor(x)", -0.5),
        (lambda x: x > 0, 0.5),
        (lambda x: 30 * x - (x > 0.31), -norm.sf(0.31)),
    ],
)
def test_a_jump_is_averaged(terminal, exact):
    assert brownian(terminal) == pytest.approx(exact, abs=4e-4)


@pytest.mark.parametrize(
    ("terminal", "exact"),
    [
        ("(x > 0) * (y > 0)", 0.25),
        ("min(x, y) > 0", 0.25),
        ("max(x, y) > 0", 0.75),
        ("x > y", 0.5),
        ("y + 0.01 * x > 0.05", norm.sf(0.05)),
        ("x + 2 * y > 0.3", norm.sf(0.3 / 5**0.5)),
    ],
)
def test_a_jump_in_two_variables_is_averaged_once(terminal, exact):
    assert brownian(terminal, "xy", intervals=40) == pytest.approx(exact, abs=1e-3)


@pytest.mark.parametrize("strike", [0, 0.25, 0.5])  # a node, between two, and the next
@pytest.mark.parametrize(
    ("terminal", "variables"),
    [("(x > k) * exp(x)", "x"), ("(x > 0.1) * (y >= k)", "xy"), ("min(x, y) > k", "xy")],
)
def test_the_value_is_continuous_as_a_jump_moves(terminal, variables, strike):
    values = [
        brownian(terminal, variables, intervals=20, parameters={"k": strike + shift})
        for shift in (-1e-9, 0, 1e-9)
    ]
    assert np.ptp(values) < 1e-7


def test_a_comparison_that_makes_no_jump_changes_nothing():
    assert brownian("where(x > 0.31, x - 0.31, 0)") == pytest.approx(
        brownian("max(x - 0.31, 0)"), abs=1e-12
    )


def test_a_terminal_table_is_taken_as_it_stands():
    assert brownian(lambda x: np.full(201, 3.0)[:, None]) == pytest.approx(3)


@pytest.mark.parametrize("value", ["U * (x > 0)", lambda U, x: U * (x > 0)])
def test_a_barrier_on_dates(value):
    """A symmetric random walk stays positive for 4 steps with the probability C(8, 4) / 4^4."""
    events = [{"at": {"from": 0.25, "to": 1, "points": 4}, "value": value}]
    assert brownian(1, events=events) == pytest.approx(70 / 256, abs=5e-4)


def test_a_jump_that_the_terminal_value_shares_is_averaged_once():
    events = [{"at": 1, "value": "U * (x > 0)"}]
    assert brownian("x > 0", events=events) == pytest.approx(0.5, abs=1e-6)


def test_a_jump_that_the_value_places():
    both = multivariate_normal(cov=[[0.5, 0.5], [0.5, 1]]).cdf([0, 0], rng=0)
    events = [{"at": 0.5, "value": "where(U > 0.5, U, 0)"}]
    assert brownian("x > 0", events=events) == pytest.approx(both, abs=5e-4)


@pytest.mark.parametrize("date", [0, 0.3, 1])
def test_events_of_one_date_happen_in_the_order_given(date):
    events = [
        {"at": date, "to": {"x": "x + 1"}, "value": "U + x"},
        {"at": date, "to": {"x": "2 * x"}},
    ]
    assert still("x^2", events).at(2) == pytest.approx(36 + 2)


def test_moves_in_three_variables_and_between_regimes():
    solution = still(
        "x + 10 * y + 100 * z + 1000 * regime",
        [{"at": 0.5, "to": {"x": "y", "y": "x / 3", "regime": "1 - regime"}}],
        domain=dict.fromkeys("xyz", (0, 10)),
        regimes={"rates": [[0, 0], [0, 0]]},
    )
    assert solution.at((1, 2, 3, 0)) == pytest.approx(2 + 10 / 3 + 300 + 1000)


@pytest.mark.parametrize(
    ("upper", "exact"), [("x^2", 12**2), ({"slope": 3}, 100 + 3 * 2), ("constrained", 100)]
)
def test_landing_beyond_a_side(upper, exact):
    boundary = {"lower": 0, "upper": upper}
    solution = still("x^2", [{"at": 0.5, "to": {"x": "x + 5"}}], boundary=boundary)
    assert solution.at(7) == pytest.approx(exact)

    grid = Grid({"x": np.arange(11.0)}, (True,), 1)
    targets = Points(np.array([[12, 2.5]]), np.zeros(2, np.intp))
    landing = Landing.of(parsed_model(solution.model), targets, 0.5)
    assert landing.weights(grid) @ np.arange(11) ** 2 + landing.constant == pytest.approx(
        [exact, 6.5]
    )


def test_an_event_magnifies_the_error_bound():
    def width(factor):
        events = [{"at": 0.1, "value": f"{factor} * (U - 1) + 1"}]
        bracket = still(1, events, reward="1e-9 * x").bracket
        return bracket.width

    assert width(1e6) > 1e4 * width(1)
