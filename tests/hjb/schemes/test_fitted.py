"""The example plugin's scheme, which is built from public parts alone."""

import runpy
from pathlib import Path

import numpy as np
import pytest

import tensorbell as tb
from oracles import orders
from tensorbell_hjb import OD, Control, Diffusion, DiffusionSolution, Horizon

SOURCE = Path(__file__).parents[3] / "docs/example_plugin/src/tensorbell_service/fitted.py"
ExponentialFitting = runpy.run_path(str(SOURCE))["ExponentialFitting"]
UNIT = {"x": (0, 1)}


def layer(x, volatility, drift):
    """The chance of leaving (0, 1) at the top, for a positive drift."""
    rate = 2 * drift / volatility**2
    return np.expm1(-rate * x) / np.expm1(-rate)


@pytest.mark.parametrize("volatility", [1e-3, 0.3, 1, 100])
def test_constant_coefficients_are_exact_at_the_nodes(volatility):
    model = Diffusion(domain=UNIT, volatility=volatility, drift=1, reward=3, boundary="x")
    found = tb.solve(model, discretization=ExponentialFitting(intervals=8))
    x = found.grid["x"]
    assert isinstance(found, DiffusionSolution)
    assert found.value == pytest.approx(4 * layer(x, volatility, 1) - 3 * x, abs=1e-10)


def test_finite_differences_miss_that_layer():
    model = Diffusion(domain=UNIT, volatility=0.3, drift=1, boundary="x")
    found = tb.solve(model, discretization=OD(intervals=8))
    assert abs(found.value - layer(found.grid["x"], 0.3, 1)).max() > 0.05


@pytest.mark.parametrize(("sense", "best"), [("max", 2), ("min", 0.5)])
@pytest.mark.parametrize("intervals", [10, 20_000])
def test_controls_on_one_grid_and_by_nested_iteration(sense, best, intervals):
    model = Diffusion(
        domain=UNIT,
        controls={"a": Control(values=(1, 0.5, 2))},
        volatility=1,
        drift="a",
        sense=sense,
        boundary="x",
    )
    found = tb.solve(model, discretization=ExponentialFitting(intervals=intervals))
    assert found.value == pytest.approx(layer(found.grid["x"], 1, best), abs=1e-7)
    assert (found.controls["a"] == best).all()
    assert len({step.size for step in found.history}) == (1 if intervals == 10 else 2)


@pytest.mark.parametrize(
    ("changes", "exact"),
    [
        ({"volatility": 0, "drift": 1}, lambda x: (1 - x) * (x > 0)),
        ({"volatility": 1, "drift": 0}, lambda x: x * (1 - x)),
    ],
)
def test_no_volatility_or_no_drift(changes, exact):
    model = Diffusion(domain=UNIT, reward=1, boundary=0, **changes)
    found = tb.solve(model, discretization=ExponentialFitting(intervals=8))
    assert found.value == pytest.approx(exact(found.grid["x"]))


def test_two_variables():
    exact = "exp(-8 * x) * exp(4 * y)"
    model = Diffusion(
        domain={**UNIT, "y": (0, 1)},
        volatility={"x": 0.5, "y": 1},
        drift={"x": 1, "y": -2},
        boundary=exact,
    )
    found = tb.solve(model, discretization=ExponentialFitting(intervals={"x": 5, "y": 7}))
    assert found.value == pytest.approx(
        np.outer(np.exp(-8 * found.grid["x"]), np.exp(4 * found.grid["y"]))
    )


def test_stopping():
    """Left of 1/2 one stops for 0, and right of it U = (x - 1/2)²."""
    model = Diffusion(
        domain=UNIT, volatility=1, reward=-1, stopping=0, boundary={"lower": 0, "upper": 0.25}
    )
    found = tb.solve(model, discretization=ExponentialFitting(intervals=256))
    assert found.value == pytest.approx(np.maximum(found.grid["x"] - 0.5, 0) ** 2, abs=1e-10)


def test_a_horizon_converges_at_second_order():
    """U = exp(-x - (1 + π²) (1/4 - t) / 2) sin(π x)."""
    model = Diffusion(
        domain=UNIT,
        volatility=1,
        drift=1,
        horizon=Horizon(0.25, "exp(-x) * sin(pi * x)"),
        boundary=0,
    )
    study = tb.converge(model, 2, at=0.5, discretization=ExponentialFitting(intervals=20, steps=40))
    errors = [level.value - np.exp(-0.5 - (1 + np.pi**2) / 8) for level in study.levels]
    assert study.levels[-1].resolution == {"intervals": 80, "steps": 160}
    assert orders(errors) == pytest.approx(2, abs=0.1)


def test_correlation_is_refused_not_ignored():
    model = Diffusion(
        domain={**UNIT, "y": (0, 1)}, volatility={"x": 1, "y": 1}, correlation=0.5, boundary="x * y"
    )
    with pytest.raises(tb.InputError, match="ExponentialFitting does not support correlation"):
        tb.solve(model, discretization=ExponentialFitting(intervals=8))
