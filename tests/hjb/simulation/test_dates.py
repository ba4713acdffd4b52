"""Paths follow dates and events."""

import pytest

import tensorbell as tb
from tensorbell_hjb import OD, Diffusion, simulate

KEPT = OD(intervals=200, steps=30, keep_steps=True)
STILL = {"domain": {"x": (0, 10)}, "horizon": {"length": 1, "terminal": "x^2"}}
BROWNIAN = {"domain": {"x": (-5, 5)}, "volatility": 1, "boundary": {"slope": 0}}


@pytest.mark.parametrize(
    ("keys", "exact"),
    [
        ({"reward": "1000 * (0.502 < t <= 0.503)"}, 50),
        ({"events": [{"at": [0, 0.5, 1], "value": "U + 3"}]}, 58),
        ({"events": [{"at": 0.5, "to": {"x": "x - 5"}, "value": "x - 2 * U"}]}, -1),
        ({"events": [{"at": 0.5, "to": {"x": "x + 5"}}], "boundary": "x^2"}, 144),
        ({"events": [{"at": 0.5, "to": {"x": "x + 5"}}], "boundary": "periodic"}, 4),
        ({"events": [{"at": 1, "to": {"x": "x + 5"}}], "boundary": {"slope": 3}}, 106),
        ({"events": [{"at": 0.5, "to": {"x": "x + 1"}}, {"at": 0.5, "to": {"x": "x / 2"}}]}, 16),
        (
            {
                "events": [{"at": 0.25, "to": {"regime": "1 - regime"}}],
                "regimes": {"rates": [[0, 0], [0, 0]]},
                "reward": "4 * regime",
            },
            52,
        ),
    ],
)
def test_what_is_certain_is_exact(keys, exact):
    model = Diffusion(**STILL, **{"boundary": "constrained"} | keys)
    at = (7, 0) if model.regimes else 7
    estimate = simulate(tb.solve(model, discretization=OD(intervals=10)), at, paths=2, step=0.1)
    assert estimate.mean == pytest.approx(exact)


@pytest.mark.parametrize(
    "keys",
    [
        {"events": [{"at": "1/3", "value": "max(U, -x)"}]},
        {"stopping": "where(t == 1/3, -x, -100)"},
        {"stopping": "where(t < 0.34, -x - 50 * abs(t - 1/3), -100)", "events": [{"at": "1/3"}]},
    ],
)
def test_exercise_on_a_date(keys):
    """Going on is worth x, so the value is the mean of |x| on the date."""
    model = Diffusion(**BROWNIAN, horizon={"length": 1, "terminal": "x"}, **keys)
    estimate = simulate(tb.solve(model, discretization=KEPT), 0, paths=20_000, step=0.05)
    assert estimate.mean == pytest.approx((2 / 3 / 3.14159) ** 0.5, abs=0.02)


def test_a_barrier_on_dates():
    events = [{"at": {"from": 0.25, "to": 1, "points": 4}, "value": "U * (x > 0)"}]
    model = Diffusion(**BROWNIAN, horizon={"length": 1, "terminal": 1}, events=events)
    estimate = simulate(tb.solve(model), 0, paths=20_000, step=0.1)
    assert estimate.mean == pytest.approx(70 / 256, abs=0.01)


def test_a_decision_on_a_date_needs_the_steps():
    events = [{"at": 0.5, "value": "max(U, 3)"}]
    model = Diffusion(**STILL, boundary="constrained", events=events)
    with pytest.raises(tb.InputError, match="keep_steps"):
        simulate(tb.solve(model), 7, paths=2, step=0.1)
