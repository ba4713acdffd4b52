"""Algebraic multigrid, against elimination."""

import pytest

import tensorbell as tb
from tensorbell_hjb import Diffusion

pytest.importorskip("pyamg")


def test_a_drift_that_circles_takes_few_iterations():
    model = Diffusion(
        domain={"x": (-1, 1), "y": (-1, 1)},
        drift={"x": "-y", "y": "x"},
        volatility={"x": 0.05, "y": 0.05},
        reward="1 + x^2",
        discount_rate=0.1,
        boundary={"slope": 0},
    )
    by_cycles, by_elimination = (
        tb.solve(model, discretization={"intervals": 80}, linear_solver=solver).value
        for solver in ({"name": "multigrid", "max_iterations": 12}, {"name": "sparse-lu"})
    )
    assert by_cycles == pytest.approx(by_elimination, rel=1e-8)
