"""Problems with a horizon."""

import math
import tracemalloc

import pytest
from scipy.stats import norm

import tensorbell as tb
from hjb.models import consumption_rate, merton, solve
from oracles import orders
from tensorbell_hjb import OD, Control, Diffusion, Horizon, PowerTerm


@pytest.mark.parametrize("aversion", [0.5, 2])
@pytest.mark.parametrize(("stepping", "order"), [("extrapolated", 2), ("bdf2", 2), ("euler", 1)])
def test_order_in_time_with_a_power(aversion, stepping, order):
    rate = consumption_rate(aversion)
    exact = (1 / rate + (1 - 1 / rate) * math.exp(-5 * rate)) ** aversion
    model = merton(aversion, horizon=Horizon(5, 1))
    found = [
        tb.solve(model, discretization=OD(intervals=4, steps=n, stepping=stepping))
        for n in (200, 400, 800)
    ]
    assert orders([f.at(0.5) - exact for f in found]) == pytest.approx(order, abs=0.1)


@pytest.mark.parametrize("aversion", [0.5, 2])
def test_no_bequest_gives_the_positive_root(aversion):
    rate = consumption_rate(aversion)
    found = tb.solve(
        merton(aversion, horizon=Horizon(5, 0)), discretization=OD(intervals=4, steps=400)
    )
    assert found.at(0.5) == pytest.approx(((1 - math.exp(-5 * rate)) / rate) ** aversion, rel=0.02)


def test_a_kinked_payoff_converges_at_second_order():
    d1 = (0.05 + 0.02) / 0.2
    black_scholes = 100 * math.exp(-0.05) * norm.cdf(0.2 - d1) - 100 * norm.cdf(-d1)
    model = Diffusion(
        domain={"s": (0, 400)},
        volatility="0.2 * s",
        drift="0.05 * s",
        discount_rate=0.05,
        horizon=Horizon(1, "max(100 - s, 0)"),
        boundary={"lower": "100 * exp(-0.05 * (1 - t))", "upper": 0},
    )
    study = tb.converge(model, 3, at=100, discretization=OD(intervals=200, steps=20))
    assert study.levels[-1].resolution == {"intervals": 1600, "steps": 160}
    errors = [level.value - black_scholes for level in study.levels]
    assert orders(errors) == pytest.approx(2, abs=0.1)
    assert study.discretization_error == pytest.approx(abs(errors[-1]), rel=0.05)


@pytest.mark.parametrize(
    ("model", "tolerance"),
    [
        ({"volatility": 1, "stopping": "t <= 0.5", "horizon": Horizon(1, 0)}, 1e-9),
        ({"volatility": "a", "horizon": Horizon(1, "x > 0.5")}, 0.01),
        ({"drift": "1000 * a", "horizon": Horizon(1, "x")}, 1e-3),
    ],
)
def test_second_order_steps_do_not_overshoot_a_jump(model, tolerance):
    """No payoff exceeds 1, and 1 can be had from anywhere."""
    found = solve(controls={"a": Control(values=(0, 10))}, boundary={"slope": 0}, **model)
    assert found.value == pytest.approx(1, abs=tolerance)


def test_a_power_that_decays_faster_than_the_steps_stays_positive():
    found = solve(
        OD(intervals=4, steps=10, stepping="bdf2"),
        discount_rate=50,
        horizon=Horizon(1, 1),
        power=PowerTerm(1, 0.5),
        boundary="constrained",
    )
    assert found.value == pytest.approx(50**-2, rel=0.01)


def test_coefficients_and_slopes_move_with_time():
    """U = (1 + t) x² is held exactly."""
    found = solve(
        OD(intervals=8, steps=5),
        volatility="1 + t",
        reward="-x^2 - (1 + t)^3",
        horizon=Horizon(1, "2 * x^2"),
        boundary={"slope": "2 * (1 + t) * x"},
    )
    assert found.value == pytest.approx(found.grid["x"] ** 2, abs=1e-10)


def test_memory_does_not_grow_with_the_steps_unless_they_are_kept():
    def peak(**options):
        tracemalloc.start()
        found = solve(
            OD(intervals=5000, **options), volatility=1, horizon=Horizon(1, "x"), boundary=0
        )
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size, [step.time for step in found.steps]

    peak(steps=2)
    assert peak(steps=200)[0] < 1.2 * peak(steps=20)[0]
    assert peak(steps=4, keep_steps=True)[1] == [0, 0.25, 0.5, 0.75]
