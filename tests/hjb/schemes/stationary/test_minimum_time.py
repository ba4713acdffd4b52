"""Targets and obstacles without volatility: the values, and how many iterations they take."""

import math

import numpy as np
import pytest

import tensorbell as tb
from tensorbell_hjb import OD, Control, Diffusion, simulate

SQUARE = {"x": (-1, 1), "y": (-1, 1)}


def on_finest_grid(solution):
    return sum(step.size == solution.value.size for step in solution.history)


def walker(headings, penalty="inf", target="(x + 0.8)^2 + y^2 < 1e-9", wall="x^2 + y^2 <= 0.09"):
    return Diffusion(
        domain=SQUARE,
        sense="min",
        controls={"a": Control(values=tuple(2 * math.pi * np.arange(headings) / headings))},
        drift={"x": "cos(a)", "y": "sin(a)"},
        reward=f"where({wall}, inf, 1)",
        stopping=f"where({target}, 0, {penalty})",
        boundary="constrained",
    )


@pytest.mark.parametrize("kernels", ["numpy", "numba"])
def test_four_headings_give_the_taxicab_distance_round_a_wall(kernels):
    """The coarse grid has no node on the target."""
    model = walker(4, wall="(abs(x) < 0.05) * (y < 0.49)")
    found = tb.solve(model, discretization=OD(intervals=100), kernels=kernels)
    assert found.at((-0.2, -0.6)) == pytest.approx(0.6 + 0.6)
    assert found.at((0.8, 0)) == pytest.approx(1.6 + 2 * 0.5)
    assert found.at((0, 0)) == math.inf
    assert found.error_bound < 1e-9


@pytest.mark.parametrize("intervals", [40, 60])
@pytest.mark.parametrize("penalty", ["inf", 100])
def test_round_a_disc(penalty, intervals):
    """Two tangents and an arc are 1.7139 long, and the scheme is of first order."""
    found = tb.solve(walker(16, penalty), discretization=OD(intervals=intervals))
    assert 0 < found.at((0.8, 0)) - 1.7139 < 6 / intervals


def test_simulation_follows_the_path_round_a_disc():
    found = tb.solve(walker(16), discretization=OD(intervals=60))
    assert simulate(found, (0.8, 0), paths=2).mean == pytest.approx(1.7139, abs=0.08)


def test_a_penalty_round_a_target_does_not_recede_node_by_node():
    """A cart at rest at x takes 2 √x to come to rest at 0. On a grid it takes longer."""
    cart = Diffusion(
        domain=SQUARE,
        sense="min",
        controls={"u": Control(values=(-1, 0, 1))},
        drift={"x": "y", "y": "u"},
        reward=1,
        stopping="where(abs(x) + abs(y) < 1e-9, 0, 100)",
        boundary=100,
    )
    registry = tb.Registry.installed(disable=["numba"])  # whose sweeps would compete
    found = tb.solve(cart, discretization=OD(intervals=120), registry=registry)
    assert 0 < found.at((0.5, 0)) - 2 * math.sqrt(0.5) < 0.5
    assert on_finest_grid(found) < 40
    assert "topological" in found.record.components["linear_solver"]


def test_nor_does_it_on_a_line():
    model = Diffusion(
        domain={"x": (0, 1)},
        sense="min",
        controls={"a": Control(values=(-1, 1))},
        drift="a",
        reward=1,
        stopping="where(abs(x - 0.301) < 1e-9, 0, 5)",
        boundary="constrained",
    )
    found = tb.solve(model, discretization=OD(intervals=1000))
    assert found.value == pytest.approx(np.abs(found.grid["x"] - 0.301))
    assert on_finest_grid(found) < 10
