"""Compiled time steps give what the engine's general path gives."""

import numpy as np
import pytest

import tensorbell as tb
from tensorbell_hjb import OD, Control, Diffusion, Horizon

PUT = "max(0.5 - x, 0)"
STEERED = {"controls": {"a": Control(values=(-1, 0, 1))}, "drift": "a", "reward": "-a^2 / 20"}
MODELS = {
    "linear": {"horizon": Horizon(1, "sin(5 * x)"), "reward": "x"},
    "put": {"stopping": PUT, "horizon": Horizon(1, PUT), "drift": 0.1},
    "two regions": {"stopping": "abs(x - 0.5)", "horizon": Horizon(1, 0), "discount_rate": 2},
    "many regions": {"stopping": "sin(30 * x)", "horizon": Horizon(1, 0)},
    "costs": {"stopping": "x^2 + 0.1", "horizon": Horizon(1, 1), "reward": 0.3, "sense": "min"},
    "steered": STEERED | {"stopping": PUT, "horizon": Horizon(1, "x^2")},
    "constrained": STEERED
    | {"volatility": 0, "boundary": "constrained", "horizon": Horizon(1, "sin(7 * x)")},
    "moving": {
        "volatility": "0.1 + t",
        "stopping": "t * x",
        "boundary": "1 + t",
        "horizon": Horizon(1, 0),
    },
    "growing": {"discount_rate": -2, "horizon": Horizon(1, "1e12 * x")},
}


def stated(name):
    shared = {"domain": {"x": (0, 1)}, "volatility": 0.2, "discount_rate": 0.3}
    return Diffusion(**shared | {"boundary": {"lower": {"slope": -1}, "upper": 0}} | MODELS[name])


@pytest.mark.parametrize("stepping", ["extrapolated", "bdf2"])
@pytest.mark.parametrize("name", MODELS)
def test_the_general_path_agrees_within_the_bounds(name, stepping):
    scheme = OD(intervals=150, steps=11, stepping=stepping)
    compiled, general = (
        tb.solve(stated(name), discretization=scheme, kernels=kernels)
        for kernels in ("numba", "numpy")
    )
    gap = np.abs(compiled.value - general.value).max()
    assert gap <= compiled.bracket.width + general.bracket.width
    assert compiled.error_bound <= max(1e-9, 2 * general.error_bound)
    assert np.array_equal(compiled.stopped, general.stopped)


@pytest.mark.parametrize("name", ["put", "costs"])
def test_one_iteration_finds_a_boundary_that_crosses_many_nodes(name):
    found = tb.solve(stated(name), discretization=OD(intervals=600, steps=8), kernels="numba")
    assert found.iterations == 4 + 8


def test_a_chosen_method_is_respected():
    scheme = OD(intervals=100, steps=2)
    with pytest.raises(tb.ConvergenceError, match="max_iterations"):
        tb.solve(stated("put"), discretization=scheme, kernels="numba", max_iterations=1)


def test_a_step_that_is_too_long_is_still_refused():
    with pytest.raises(tb.InputError, match=r"Raise discretization\.steps"):
        tb.solve(stated("growing"), discretization=OD(intervals=20, steps=1), kernels="numba")


@pytest.mark.parametrize("stepping", ["extrapolated", "bdf2"])
@pytest.mark.parametrize("volatility", ["p / 5", "p / 5 + t / 10"])
def test_a_sensitivity_is_the_slope_of_the_general_paths_value(volatility, stepping):
    def solved(p, kernels):
        model = Diffusion(
            domain={"x": (0, 1)},
            volatility=volatility,
            discount_rate="p / 3",
            stopping="p * (0.5 - x)",
            horizon=Horizon(1, "p * x^2"),
            boundary={"lower": {"slope": "-p"}, "upper": "p"},
            parameters={"p": p},
            **STEERED,
        )
        scheme = OD(intervals=60, steps=7, stepping=stepping)
        return tb.solve(model, discretization=scheme, kernels=kernels)

    slope = (solved(1 + 1e-6, "numpy").value - solved(1 - 1e-6, "numpy").value) / 2e-6
    assert solved(1, "numba").derivative("p") == pytest.approx(slope, abs=1e-4)
