"""Controls and actions at points, the free boundary, and the figure."""

import numpy as np
import pytest

import tensorbell as tb
from oracles import ROOT
from tensorbell_hjb import OD, Control, Diffusion, Horizon

PUT = {
    "domain": {"s": (0, 400)},
    "volatility": "0.2 * s",
    "drift": "0.1 * s",
    "discount_rate": 0.1,
    "stopping": "max(100 - s, 0)",
    "boundary": {"lower": 100, "upper": 0},
}
EXERCISE = 100 * 5 / 6  # of the perpetual put, whose value falls as s^-5


def solve(grid, **model):
    return tb.solve(Diffusion(**model), discretization=OD(**grid))


def figure_of(solution):
    figure = pytest.importorskip("matplotlib.figure").Figure()
    solution.draw(figure)
    return figure


@pytest.mark.parametrize("grid", [{"intervals": n} for n in (400, 431, 467)] + [{"cluster": 100}])
def test_the_free_boundary_lies_between_the_nodes(grid):
    solution = solve(grid, **PUT)
    assert solution.free_boundary() == pytest.approx([EXERCISE], abs=0.05)
    actions = solution.fields_at([0, EXERCISE - 0.1, EXERCISE + 0.1])["actions"]
    assert actions.tolist() == ["stop", "stop", "continue"]


def test_gamma_jumps_at_the_free_boundary_without_overshoot():
    solution = solve({}, **PUT)
    beyond = 30 * (100 - EXERCISE) / EXERCISE**2
    gammas = [solution.derivative("s", "s", at=s) for s in EXERCISE + np.linspace(-1, 1, 21)]
    assert gammas[0] == pytest.approx(0, abs=1e-6)
    assert gammas[-1] == pytest.approx(beyond * (EXERCISE / (EXERCISE + 1)) ** 7, rel=5e-3)
    assert -0.02 * beyond < min(gammas) <= max(gammas) < 1.02 * beyond


def test_two_boundaries_of_a_cost():
    # Waiting costs 1 for each unit of time, so U'' = -2 until U meets the obstacle smoothly.
    solution = solve(
        {"intervals": 37},
        domain={"x": (-1, 1)},
        volatility=1,
        reward=1,
        sense="min",
        stopping="-0.7 * abs(x)",
        boundary=-0.7,
    )
    assert solution.free_boundary() == pytest.approx([-0.35, 0.35], abs=1e-6)
    assert solution.findings()["free_boundary"].lines == [
        "Free boundary: stop where x <= -0.35 or x >= 0.35."
    ]


@pytest.mark.parametrize("intervals", [23, 26, 29])
def test_a_boundary_at_which_value_and_payoff_meet_at_an_angle(intervals):
    model = {"domain": {"x": (0, 1)}, "drift": 1, "reward": 1, "boundary": 0, "sense": "min"}
    solution = solve({"intervals": intervals}, **model, stopping=0.3)  # U = min(0.3, 1 - x)
    assert solution.free_boundary() == pytest.approx([0.7])


@pytest.mark.parametrize("kernels", ["auto", "numpy"])
def test_a_put_has_one_boundary_at_every_time(kernels):
    model = Diffusion(**PUT, horizon=Horizon(0.25, PUT["stopping"]))
    solution = tb.solve(model, discretization=OD(steps=100, keep_steps=True), kernels=kernels)
    boundaries = [step.free_boundary() for step in solution.steps]
    assert {len(boundary) for boundary in boundaries} == {1}
    assert np.all(np.diff(np.ravel(boundaries)[::10]) > 0)
    value, history = figure_of(solution).axes
    assert "t = 0" in value.get_title()
    assert "payoff" in [line.get_label() for line in value.lines]
    assert np.ptp(value.get_xlim()) < 100
    assert history.lines[0].get_ydata() == pytest.approx(np.ravel(boundaries))


@pytest.fixture(scope="module")
def escape():
    """The least time to reach x = 0 or x = 1, at speed 2."""
    return solve(
        {"intervals": 10},
        domain={"x": (0, 1), "y": (0, 1)},
        controls={"speed": Control(values=(-2, 2))},
        drift={"x": "speed"},
        reward=1,
        sense="min",
        boundary={"x": 0, "y": "constrained"},
    )


@pytest.mark.parametrize(
    "points",
    [
        np.array([[0.13, 0.5], [0.76, 0.5]]),
        {"y": 0.5, "x": [0.13, 0.76]},
        ["y=1/2,x=0.13", (0.76, 0.5)],
    ],
)
def test_many_points_at_once(escape, points):
    table = escape.sample(points)
    assert table["value"] == pytest.approx([0.065, 0.12])
    assert table["speed"].tolist() == [-2, 2]


@pytest.mark.parametrize(
    ("points", "reason"),
    [
        ([[0.5, 0.5], [0.5, 2]], "outside the domain"),
        ([[0.5, np.nan]], "finite"),
        ({"x": [0.5]}, "each of these"),
        ([0.1, 0.2, 0.3], "each of these"),
    ],
)
def test_wrong_points_are_refused(escape, points, reason):
    with pytest.raises(tb.InputError, match=reason):
        escape.sample(points)


def test_a_control_with_few_values_has_a_discrete_colour_bar(escape):
    bar = figure_of(escape).axes[-1]
    assert [label.get_text() for label in bar.get_yticklabels()] == ["-2", "2"]


def test_a_call_is_exercised_only_before_its_dividend():
    path = ROOT / "plugins/tensorbell_hjb/examples/dividend.toml"
    solution = tb.solve(tb.load(path, {"discretization.keep_steps": True}))
    assert [step.time for step in solution.steps if len(step.free_boundary())] == [0.75]


def test_ties_do_not_split_the_stopping_set():
    model = PUT | {"drift": 0, "discount_rate": 0, "horizon": Horizon(1, PUT["stopping"])}
    assert len(solve({}, **model).free_boundary()) <= 1
