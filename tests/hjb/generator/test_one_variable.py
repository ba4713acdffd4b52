"""Differences, sides and groups of controls in one variable."""

import math

import numpy as np
import pytest

import tensorbell as tb
from hjb.models import ROOT_2, UNIT, solve
from oracles import orders
from tensorbell_hjb import OD, Cluster, Control, Diffusion, Effort, PowerTerm, Regimes


@pytest.mark.parametrize("exponent", [-2.5, -1, 0, 0.5])
@pytest.mark.parametrize("sense", ["max", "min"])
@pytest.mark.parametrize("cluster", [None, Cluster(0.5, 0.2)])
def test_second_order_with_slopes_powers_and_uneven_nodes(exponent, sense, cluster):
    """U = e^x, under the choice of drift that `sense` prefers."""
    best = 1 if sense == "max" else -1
    model = Diffusion(
        domain=UNIT,
        controls={"a": Control(values=(-1, 1))},
        volatility=ROOT_2,
        drift="a",
        discount_rate=3,
        power=PowerTerm(lambda x: (2 - best) * np.exp((1 - exponent) * x), exponent),
        sense=sense,
        boundary={"slope": "exp(x)"},
    )
    found = [
        tb.solve(model, discretization=OD(intervals=n, cluster=cluster)) for n in (40, 80, 160)
    ]
    assert orders([abs(f.value - np.exp(f.grid["x"])).max() for f in found]) == pytest.approx(
        2, abs=0.1
    )
    assert (found[-1].controls["a"] == best).all()


def test_upwind_is_first_order_and_central_stays_monotone():
    model = {"volatility": ROOT_2, "drift": 2, "boundary": "exp(-2 * x)"}
    errors = [
        solve(OD(intervals=n, differences="upwind"), **model).at(0.5) - math.exp(-1)
        for n in (64, 128)
    ]
    assert orders(errors) == pytest.approx(1, abs=0.05)
    layer = solve(volatility=0.01, drift=1, boundary="x").value
    assert (np.diff(layer) >= -1e-15).all()


def test_a_parabola_is_exact_on_given_nodes():
    found = solve(OD(nodes=[0, 0.01, 0.3, 0.35, 1]), volatility=ROOT_2, reward=2, boundary=0)
    assert found.value == pytest.approx(found.grid["x"] * (1 - found.grid["x"]))


def test_a_state_constraint():
    """Investment at the rate 1/2 is best everywhere, so U = 5/4 + 3 k / 2."""
    found = solve(
        domain={"k": (0, 10)},
        controls={"i": Control(from_=0, to=2, points=21)},
        drift="i - 0.1 * k",
        discount_rate=0.1,
        reward="0.3 * k - i - i^2 / 2",
        boundary="constrained",
    )
    assert found.value == pytest.approx(1.25 + 1.5 * found.grid["k"])
    assert not found.record.notes


def test_regimes_stay_in_a_band():
    found = solve(
        volatility=0.3,
        discount_rate="eta",
        effort=Effort(1, 1),
        regimes=Regimes([[-0.1, 0.1], [0.1, 0]]),
        boundary={"slope": 0},
        parameters={"eta": [0.225, -0.01875]},
    )
    assert found.value == pytest.approx(np.tile([2, 4], (65, 1)))
    assert found.at("x=0.5,regime=1") == pytest.approx(4)
    assert found.record.components["linear_solver"] == "banded"


def test_controls_that_share_no_coefficient_are_never_multiplied_out():
    many = Control(from_=0, to=2, points=501)
    found = solve(
        controls=dict.fromkeys("abc", many),
        volatility="a",
        discount_rate="1 + b",
        reward="c * (2 - c)",
        boundary=1,
    )
    assert found.value == pytest.approx(1)
    assert found.controls["c"] == pytest.approx(1)
    assert any("best b is 0, the end of its range" in note for note in found.record.notes)
