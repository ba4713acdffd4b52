"""Nested iteration keeps the iterations few."""

import pytest

import tensorbell as tb
from hjb.models import perpetual_put
from tensorbell_hjb import OD, Diffusion, Horizon


def test_stopping_takes_tens_of_solves_on_a_fine_grid():
    found = tb.solve(perpetual_put(), discretization=OD(intervals=100_000))
    assert found.at(100) == pytest.approx(800 / 13 * 2.6**-0.625, abs=1e-6)
    assert found.grid["s"][found.stopped].max() == pytest.approx(500 / 13, abs=0.01)
    assert found.record.inner_iterations < 80


def test_a_free_boundary_that_crosses_many_nodes_in_a_step():
    model = perpetual_put(horizon=Horizon(1, "max(100 - s, 0)"))
    counts = [
        tb.solve(model, discretization=OD(intervals=n, steps=5)).iterations for n in (4000, 32_000)
    ]
    assert counts[1] < 2.5 * counts[0]


def test_a_coarse_grid_ends_as_soon_as_its_policy_is_found():
    model = Diffusion(
        domain={"s": (0, 400)},
        volatility="0.2 * s",
        drift="0.1 * s",
        discount_rate=0.1,
        stopping="max(100 - s, 0)",
        boundary={"lower": "constrained", "upper": 0},
    )
    history = tb.solve(model, discretization=OD(intervals=400)).record.history
    coarse = [step.switches for step in history if step.size < 401]
    assert coarse.count(0) == 1
