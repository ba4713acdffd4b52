"""Periodic sides, against Fourier modes and against the same problem with its seam elsewhere."""

import math

import numpy as np
import pytest

import tensorbell as tb
from tensorbell_hjb import OD, Control, Diffusion, Event, Horizon, Regimes, simulate

TURN = (0, 2 * math.pi)


def circle(**changes):
    model = {"volatility": 1, "drift": 1, "discount_rate": 1, "reward": "cos(x)"}
    return Diffusion(**{"domain": {"x": TURN}, "boundary": "periodic", **model, **changes})


def on_circle(x):
    return (6 * np.cos(x) - 4 * np.sin(x)) / 13


@pytest.mark.parametrize("kernels", ["numpy", "numba"])
@pytest.mark.parametrize("cluster", [None, 1.0])
def test_a_circle_converges_to_second_order(kernels, cluster):
    errors = []
    for intervals in (100, 200):
        scheme = OD(intervals=intervals, cluster=cluster)
        found = tb.solve(circle(), discretization=scheme, kernels=kernels)
        errors.append(np.abs(found.value - on_circle(found.grid["x"])).max())
        assert found.value[0] == found.value[-1]
        assert found.error_bound < 1e-9
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.15)


def test_a_fine_circle_is_solved_within_a_band():
    found = tb.solve(circle(), discretization=OD(intervals=20_000))
    assert found.value == pytest.approx(on_circle(found.grid["x"]), abs=1e-7)
    assert found.record.components["linear_solver"] == "banded"


def test_a_point_may_lie_on_any_turn():
    found = tb.solve(circle())
    for x in (-0.001, 2 * math.pi, 7.0, -20.0):
        assert found.at(x) == pytest.approx(on_circle(x), abs=1e-5)


@pytest.mark.parametrize("intervals", [2, 3])
def test_the_smallest_circles(intervals):
    found = tb.solve(circle(drift=0), discretization=OD(intervals=intervals))
    step = 2 * math.pi / intervals
    decay = 1 + (1 - math.cos(step)) / step**2
    assert found.value == pytest.approx(np.cos(found.grid["x"]) / decay)


@pytest.mark.parametrize("correlation", [0.5, -0.5])
def test_a_torus_with_correlation_and_regimes(correlation):
    model = circle(
        domain={"x": TURN, "y": TURN},
        volatility={"x": 1, "y": 1},
        drift=0,
        correlation=correlation,
        reward="(1 + regime) * cos(x + y)",
        regimes=Regimes(rates=[[0, 1], [1, 0]]),
    )
    found = tb.solve(model, discretization=OD(intervals=40))
    decay = 2 + correlation
    sizes = np.linalg.solve([[decay + 1, -1], [-1, decay + 1]], [1, 2])
    mode = np.cos(np.add.outer(found.grid["x"], found.grid["y"]))
    assert found.value == pytest.approx(mode[..., None] * sizes, abs=4e-3)


def test_three_variables_of_which_one_has_a_slope():
    """U = z cos(x + y), with a correlation that reaches round the seam on the Neumann sides."""
    model = circle(
        domain={"x": TURN, "z": (0, 2 * math.pi), "y": TURN},
        volatility={"x": 1, "y": 1, "z": 1},
        drift=0,
        correlation={"x,z": 0.3},
        reward="2 * z * cos(x + y) + 0.3 * sin(x + y)",
        boundary={"x": "periodic", "y": "periodic", "z": {"slope": "cos(x + y)"}},
    )
    found = tb.solve(model, discretization=OD(intervals=16))
    x, z, y = np.meshgrid(*found.grid.values(), indexing="ij")
    assert found.value == pytest.approx(z * np.cos(x + y), abs=0.06)


@pytest.mark.parametrize("kernels", ["numpy", "numba"])
def test_the_shorter_way_round_crosses_the_seam(kernels):
    model = Diffusion(
        domain={"x": (0, 1)},
        sense="min",
        controls={"a": Control(values=(-1, 1))},
        drift="a",
        reward=1,
        stopping="where(abs(x - 0.125) < 1e-9, 0, 5)",
        boundary="periodic",
    )
    found = tb.solve(model, discretization=OD(intervals=1024), kernels=kernels)
    distance = np.abs(found.grid["x"] - 0.125)
    assert found.value == pytest.approx(np.minimum(distance, 1 - distance))


def test_an_event_turns_past_the_seam():
    model = circle(
        drift=0,
        discount_rate=0,
        reward=0,
        horizon=Horizon(length=1, terminal="cos(x)"),
        events=[Event(at=[0.5], to={"x": "x + 8"})],
    )
    found = tb.solve(model, discretization=OD(intervals=200, steps=20))
    assert found.value == pytest.approx(math.exp(-0.5) * np.cos(found.grid["x"] + 8), abs=3e-4)


@pytest.mark.parametrize("start", [0, 0.01, -0.01])
def test_a_jump_on_or_near_the_seam_is_averaged_like_any_other(start):
    def solved(lower, terminal):
        horizon = Horizon(length=0.5, terminal=terminal)
        model = circle(domain={"x": (lower, lower + 4)}, reward=0, horizon=horizon)
        return tb.solve(model, discretization=OD(intervals=40, steps=10))

    inside = solved(-2, f"(x >= {start}) * (x < 1)")
    on_seam = solved(0, f"(x >= {start}) * (x < 1) + (x > {4 + start})")
    assert on_seam.value[:21] == pytest.approx(inside.value[20:], abs=1e-9)


def test_refinement_and_simulation():
    found = tb.solve(circle(), discretization=OD(intervals=64))
    error = np.abs(found.value - on_circle(found.grid["x"])).max()
    assert error / 2 < found.discretization_error.max() < 5 * error
    refined = tb.solve(circle(), discretization=OD(tolerance=1e-7))
    assert refined.at(-0.01) == pytest.approx(on_circle(-0.01), abs=1e-7)
    estimate = simulate(found, 6, paths=2000, step=0.005)
    assert estimate.mean == pytest.approx(on_circle(6), abs=4 * estimate.standard_error)


def test_what_a_periodic_side_refuses():
    with pytest.raises(tb.InputError, match="only one end of x"):
        circle(boundary={"lower": "periodic", "upper": 0})
    with pytest.raises(tb.InputError, match="Did you mean 'periodic'"):
        circle(boundary="periodical")
    with pytest.raises(tb.InputError, match="no side to widen"):
        OD().widened(circle(), ["x.upper"])
