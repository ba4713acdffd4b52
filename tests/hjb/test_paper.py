"""The tables of Azimzadeh and Bayraktar, "High order Bellman equations and weakly chained
diagonally dominant tensors"."""

import itertools
import math

import numpy as np
import pytest
from scipy.integrate import solve_bvp

import tensorbell as tb
from oracles import example

TABLES = {
    ("paper-1", "od"): [2.8093, 2.8278, 2.8367, 2.8411, 2.8433, 2.8444],
    ("paper-1", "do"): [1.1783, 1.9179, 2.7161, 2.7825, 2.8306, 2.8421],
    ("paper-2", "od"): [3.0703, 3.3567, 3.5114, 3.5917, 3.6327, 3.6534, 3.6638],
    ("paper-2", "do"): [0.9273, 1.8839, 3.2430, 3.5376, 3.6163, 3.6490, 3.6629],
}


def coarsest(name, scheme="od"):
    efforts = {"discretization__effort_max": 2, "discretization__effort_intervals": 1}
    options = efforts if scheme == "do" else {}
    return example(name, discretization__name=scheme, discretization__intervals=32, **options)


@pytest.mark.parametrize(("name", "scheme"), TABLES)
def test_every_printed_value(name, scheme):
    printed = TABLES[name, scheme]
    study = tb.converge(coarsest(name, scheme), len(printed) - 1)
    assert [round(level.value, 4) for level in study.levels] == printed
    assert all(level.error_bound < 1e-8 for level in study.levels)


def test_printed_ratios():
    levels = tb.converge(coarsest("paper-2"), 6).levels
    assert [round(level.ratio, 2) for level in levels[2:]] == [1.85, 1.92, 1.96, 1.98, 1.99]


def test_first_limit_agrees_with_collocation():
    def slopes(x, y):
        return [y[1], (0.04 * (y[0] - abs(y[1])) - (1 + x) ** 2 / (2 * (2 - x) * y[0])) / 0.02]

    x = np.linspace(0, 1, 101)
    limit = solve_bvp(
        slopes, lambda a, b: [a[0] - 1, b[0] - 1], x, [2 + 0 * x, 0 * x], tol=1e-8, max_nodes=10**5
    ).sol(0.5)[0]
    assert limit == pytest.approx(2.845434232, abs=1e-9)
    assert tb.converge(example("paper-1"), 4).extrapolated == pytest.approx(limit, abs=2e-8)
    central = example(
        "paper-1", discretization__differences="central", discretization__intervals=16384
    )
    assert tb.solve(central).at(0.5) == pytest.approx(limit, abs=2e-8)


def test_second_limit_is_the_root_of_13_and_a_half():
    assert tb.converge(example("paper-2"), 5).extrapolated == pytest.approx(
        math.sqrt(13.5), abs=1e-6
    )


@pytest.mark.parametrize("kernels", ["numpy", "numba"])
def test_a_million_intervals_lose_nothing_to_rounding(kernels):
    """The upwind error is C / M, so a coarse grid predicts it."""
    coarse = tb.solve(example("paper-1", discretization__intervals=2**13)).at(0.5)
    fine = tb.solve(example("paper-1", discretization__intervals=2**20), kernels=kernels)
    assert fine.at(0.5) == pytest.approx(2.845434232 + (coarse - 2.845434232) / 2**7, abs=3e-9)
    assert fine.error_bound < 1e-3


@pytest.mark.parametrize("scheme", ["od", "do"])
@pytest.mark.parametrize(
    ("operator", "pivot", "solver"),
    list(
        itertools.product(
            ["auto", "dense", "sparse"], ["locally-optimal", "random"], ["newton", "fixed-point"]
        )
    ),
)
def test_every_combination_gives_the_printed_value(scheme, operator, pivot, solver):
    found = tb.solve(coarsest("paper-2", scheme), operator=operator, pivot=pivot, solver=solver)
    assert round(found.at(0.5), 4) == TABLES["paper-2", scheme][0]
    assert found.error_bound < 1e-9


@pytest.mark.parametrize(
    "linear_solver",
    ["banded", "dense-lu", "sparse-lu", "krylov", "multigrid", "tridiagonal", "sweeps"],
)
def test_every_linear_solver_gives_the_printed_value(linear_solver):
    found = tb.solve(coarsest("paper-1"), linear_solver=linear_solver)
    assert round(found.at(0.5), 4) == 2.8093
    assert found.record.components["linear_solver"] == linear_solver


def test_both_controls():
    """Right of 1/2 the second example drifts, with U² = 26 - 25 x and γ = 1 / U."""
    found = tb.solve(example("paper-2"))
    right = found.grid["x"] > 0.55
    assert (found.controls["lambda"][right] == 1).all()
    assert found.controls["effort"][right] == pytest.approx(
        (26 - 25 * found.grid["x"][right]) ** -0.5, rel=0.02
    )


@pytest.mark.parametrize("scheme", ["od", "do"])
def test_a_loose_bound_still_holds(scheme):
    exact = tb.solve(coarsest("paper-1", scheme), rtol=0).value
    loose = tb.solve(coarsest("paper-1", scheme), rtol=0.9, pivot="random", operator="sparse")
    assert 1e-10 < abs(loose.value - exact).max() / loose.value.max() <= loose.error_bound
    assert (loose.lower <= exact).all()
    assert (exact <= loose.upper).all()


def test_the_second_example_is_chained_but_not_strict_or_irreducible():
    found = tb.diagnose(coarsest("paper-2"))
    assert (found.order, found.size) == (3, 33)
    assert (found.wcdd, found.sdd, found.weakly_irreducible) == (True, False, False)
    assert found.existence
    assert found.uniqueness


def test_the_last_policy_is_evaluated_in_one_iteration():
    history = tb.solve(example("paper-1")).record.history
    assert [step.switches for step in history].count(0) == 1
