"""The default method in time, and where its steps lie."""

import math

import numpy as np
import pytest

import tensorbell as tb
from hjb.models import solve
from oracles import orders
from tensorbell_hjb import OD, Cluster, Control, Diffusion, Horizon, PowerTerm
from tensorbell_hjb._schemes.time_stepping.time_grid import periods

STILL = {"boundary": "constrained"}
PUT = Diffusion(
    domain={"s": (0, 400)},
    volatility="0.2 * s",
    drift="0.1 * s",
    discount_rate=0.1,
    stopping="max(100 - s, 0)",
    horizon=Horizon(0.25, "max(100 - s, 0)"),
    boundary={"lower": "constrained", "upper": 0},
)


@pytest.mark.parametrize(("steps", "coarse"), [(1, 1), (2, 1), (7, 4), (8, 4)])
def test_the_two_runs_and_their_enclosure(steps, coarse):
    found = solve(OD(intervals=2, steps=steps), discount_rate=1, horizon=Horizon(1, 1), **STILL)
    exact = 2 * (1 + 0.5 / coarse) ** (-2 * coarse) - (1 + 1 / coarse) ** -coarse
    assert found.value == pytest.approx(exact, rel=1e-14)
    assert 0 < found.error_bound < 1e-12
    assert not found.record.notes


def test_bdf2_says_that_its_bound_is_not_proved():
    found = solve(OD(intervals=2, steps=3, stepping="bdf2"), horizon=Horizon(1, 1), **STILL)
    assert "not proved" in found.record.notes[0]


def test_a_stiff_terminal_penalty_and_the_controls_at_the_final_value():
    """U = x² / (1e-4 + 1), and the best control is -U' / 2."""
    found = solve(
        OD(intervals=200, steps=60),
        domain={"x": (-2, 2)},
        sense="min",
        controls={"u": Control(values=tuple(np.linspace(-4, 4, 41)))},
        drift="u",
        reward="u^2",
        horizon=Horizon(1, "1e4 * x^2"),
        **STILL,
    )
    assert found.value.min() >= 0
    assert found.at(1) == pytest.approx(1, abs=0.2)
    slope = np.diff(found.value)[100:] / 0.02  # upwind, where x > 0
    assert found.controls["u"][101:] == pytest.approx(np.maximum(-slope / 2, -4), abs=0.1 + 1e-9)


@pytest.mark.parametrize("sign", [1, -1])
def test_tails_keep_the_range_of_the_payoff(sign):
    horizon = Horizon(0.002, f"{sign} * (x > 0.5)")
    found = solve(OD(intervals=100, steps=4), volatility=1, horizon=horizon, boundary={"slope": 0})
    assert np.all((sign * found.value >= 0) & (sign * found.value <= 1 + 1e-15))


@pytest.mark.parametrize("discount", [-1, 0, 2])
@pytest.mark.parametrize("reward", [-3, 3])
def test_the_range_leaves_rewards_and_growth_alone(discount, reward):
    found = solve(
        OD(intervals=2, steps=100),
        discount_rate=discount,
        reward=f"{reward} * exp({discount} * t) * t",
        horizon=Horizon(1, 0),
        **STILL,
    )
    assert found.value == pytest.approx(reward / 2, rel=1e-3)


def test_a_power_stays_positive_whatever_the_steps():
    model = {"discount_rate": 500, "horizon": Horizon(1, 1), "power": PowerTerm(1, 0.5)}
    assert solve(OD(intervals=2, steps=4), **model, **STILL).value.min() > 0


def test_graded_steps_give_the_american_put_nearly_second_order():
    schemes = [OD(intervals=400, steps=steps, cluster=Cluster(100, 5)) for steps in (8, 16, 32, 64)]
    found = [tb.solve(PUT, discretization=scheme) for scheme in schemes]
    assert orders(np.diff([solution.at(100) for solution in found])).min() > 1.6
    assert found[-1].at(100) == pytest.approx(3.0701067, abs=1e-3)


@pytest.mark.parametrize("steps", [1, 5, 12])
def test_kept_steps_have_even_times_and_leave_the_value_alone(steps):
    plain, kept = (
        tb.solve(PUT, discretization=OD(intervals=100, steps=steps, keep_steps=keep))
        for keep in (False, True)
    )
    assert np.array_equal(kept.value, plain.value)
    assert np.array_equal(kept.steps[0].value, plain.value)
    assert [step.time for step in kept.steps] == [0.25 * k / steps for k in range(steps)]
    payoff = np.maximum(100 - plain.grid["s"], 0)
    for step in kept.steps:
        assert np.all(step.value >= payoff)
        assert np.array_equal(step.value[step.stopped], payoff[step.stopped])
        assert step.stopped[:20].all()


def test_kept_steps_are_of_second_order_between_the_steps():
    scheme = OD(intervals=2, steps=41, keep_steps=True)
    found = solve(scheme, discount_rate=1, stopping=0, horizon=Horizon(1, 1), **STILL)
    for step in found.steps:
        assert step.value == pytest.approx(math.exp(step.time - 1), abs=5e-4)


@pytest.mark.parametrize("is_graded", [False, True])
@pytest.mark.parametrize("dates", [(), (0, 2), (1e-7, 2 / 3, 2 / 3 + 1e-9, 1.5)])
def test_steps_fill_the_horizon_and_end_on_every_date(dates, is_graded):
    found = periods(2, dates, 7, is_graded=is_graded, parts=2)
    steps = [step for period in found for step in period.steps()]
    assert len(steps) == sum(period.size for period in found)
    assert [step.start for step in steps] == [2, *(step.end for step in steps[:-1])]
    assert {0, *dates} <= {2, *(step.end for step in steps)}
    for step in steps:
        assert step.length == pytest.approx(step.start - step.end, abs=1e-15)
        assert step.end <= step.sampled < step.start
        assert step.sampled not in dates


@pytest.mark.parametrize("stopping", [None, -1])
def test_the_value_is_continuous_in_a_date(stopping):
    """The date passes the ends of steps, where their number on either side changes."""

    def value(date):
        model = {"discount_rate": f"where(t < {date!r}, 4, 1)", "horizon": Horizon(1, 1)}
        return solve(OD(intervals=2, steps=8), stopping=stopping, **model, **STILL).at(0.5)

    for date in (0.25, 0.375, 0.5, 0.625):
        assert value(date - 1e-7) == pytest.approx(value(date + 1e-7), abs=1e-6)


@pytest.mark.parametrize(("stepping", "order"), [("extrapolated", 2), ("bdf2", 2), ("euler", 1)])
def test_every_method_keeps_its_order_across_a_date(stepping, order):
    model = {"discount_rate": "where(t <= 0.31, 2, 1)", "horizon": Horizon(1, 1)}
    found = [
        solve(OD(intervals=2, steps=steps, stepping=stepping), **model, **STILL).at(0.5)
        for steps in (75, 150, 300)
    ]
    assert orders(np.array(found) - math.exp(-1.31)) == pytest.approx(order, abs=0.2)
