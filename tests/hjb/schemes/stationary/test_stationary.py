"""Powers, effort, and discounts that vanish or are negative."""

import numpy as np
import pytest

import tensorbell as tb
from hjb.models import UNIT, consumption_rate, merton, solve
from tensorbell_hjb import DO, OD, Control, Diffusion, Effort, PowerTerm


@pytest.mark.parametrize("aversion", [0.1, 0.25, 0.5, 0.8, 1.5, 2, 5, 20])
def test_merton_at_any_risk_aversion(aversion):
    """From R = 2 on the largest position has a negative discount, which the optimum avoids."""
    found = tb.solve(merton(aversion), discretization=OD(intervals=16))
    assert found.value == pytest.approx(consumption_rate(aversion) ** -aversion, rel=1e-9)
    assert found.error_bound < 1e-8


@pytest.mark.parametrize(("aversion", "impatience"), [(0.5, 0.01), (0.5, 0.0149), (2, -0.03)])
def test_too_patient_an_investor_has_no_solution(aversion, impatience):
    with pytest.raises(tb.NoSolutionError, match="no solution.*discount"):
        tb.solve(merton(aversion, impatience), discretization=OD(intervals=16))


@pytest.mark.parametrize("kernels", ["numpy", "numba"])
def test_a_value_of_exactly_zero(kernels):
    model = Diffusion(
        domain=UNIT,
        sense="min",
        controls={"a": Control(values=(1, 0))},
        volatility=1,
        discount_rate=1,
        power=PowerTerm("a", -1),
        boundary=0,
    )
    assert not tb.solve(model, kernels=kernels).value.any()


def test_idling_is_not_stopping():
    found = solve(volatility=1, stopping=-1, boundary={"slope": 0})
    assert not found.value.any()
    assert not found.stopped.any()


@pytest.mark.parametrize(("sense", "reward"), [("min", 1), ("max", -1)])
def test_waiting_for_ever_is_avoided(sense, reward):
    found = solve(
        OD(intervals=2000),
        controls={"a": Control(values=(0, -1, 1))},
        drift="a",
        reward=reward,
        sense=sense,
        boundary=0,
    )
    assert found.value == pytest.approx(reward * np.minimum(found.grid["x"], 1 - found.grid["x"]))
    assert found.error_bound < 1e-9


def test_waiting_for_ever_at_no_cost_is_worth_nothing():
    model = {"controls": {"a": Control(values=(0, 1))}, "drift": "a", "boundary": 1}
    assert solve(**model, sense="min").at(0.5) == 0
    assert solve(**model, sense="max").at(0.5) == pytest.approx(1)


def test_a_choice_with_a_negative_discount_is_avoided_or_fatal():
    model = {
        "controls": {"a": Control(values=(-1, 0.5))},
        "discount_rate": "a",
        "reward": "2 + a",
        "volatility": 0.1,
        "boundary": {"slope": 0},
    }
    assert solve(**model, sense="min").value == pytest.approx(5)
    with pytest.raises(tb.NoSolutionError):
        solve(**model, sense="max")


@pytest.mark.parametrize("operator", ["auto", "sparse"])
def test_negative_gain_zero_ends_and_stopping_under_any_storage(operator):
    model = Diffusion(
        domain=UNIT,
        volatility=0.5,
        discount_rate=1,
        reward="x",
        effort=Effort("x - 0.5", 1),
        stopping=0.25,
        boundary=0,
    )
    found = tb.solve(model, discretization=OD(intervals=16), operator=operator)
    gridded = tb.solve(model, discretization=DO(intervals=16, effort_max=3, effort_intervals=3000))
    assert found.value == pytest.approx(gridded.value, abs=1e-6)
    assert (found.controls["effort"][:8] == 0).all()
    assert found.stopped.any()
