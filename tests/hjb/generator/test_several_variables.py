"""Two and three variables."""

import numpy as np
import pytest

import tensorbell as tb
from oracles import orders
from tensorbell_hjb import OD, Cluster, Control, Diffusion, Horizon, PowerTerm, Regimes

SQUARE = {"x": (0, 1), "y": (0, 1)}


def mesh(solution):
    return np.meshgrid(*solution.grid.values(), indexing="ij")


def exponential(correlation, boundary, **more):
    """U = exp(x + y / 2)."""
    rate = 0.5 + 0.125 + correlation / 2 + 1
    return Diffusion(
        domain=SQUARE,
        controls={"a": Control(values=(-1, 1))},
        volatility={"x": 1, "y": 1},
        drift={"x": "a"},
        correlation=correlation,
        discount_rate=rate + 1,
        power=PowerTerm("exp(2 * x + y)", -1),
        boundary=boundary,
        **more,
    )


@pytest.mark.parametrize("correlation", [-0.6, 0, 0.6])
@pytest.mark.parametrize(
    "boundary",
    [
        "exp(x + y / 2)",
        {"x": {"slope": "exp(x + y / 2)"}, "y": {"slope": "exp(x + y / 2) / 2"}},
        {"x": {"lower": {"slope": "exp(y / 2)"}, "upper": "exp(1 + y / 2)"}, "y": "exp(x + y / 2)"},
    ],
)
def test_second_order_with_correlation(correlation, boundary):
    found = [
        tb.solve(exponential(correlation, boundary), discretization=OD(intervals=n))
        for n in (16, 32, 64)
    ]
    errors = [abs(f.value - np.exp(mesh(f)[0] + mesh(f)[1] / 2)).max() for f in found]
    assert orders(errors) == pytest.approx(2, abs=0.25)


def test_three_variables_regimes_time_and_uneven_nodes_hold_a_polynomial():
    exact = "t + x * y + y * z + c"
    model = Diffusion(
        domain={**SQUARE, "z": (0, 1)},
        volatility=dict.fromkeys("xyz", 1),
        correlation={"x,y": 0.2, "z, y": -0.1},
        reward="-1.1 - (1 - 2 * c) * k",
        regimes=Regimes([[0, 2], [3, 0]]),
        parameters={"c": [0, 1], "k": [2, 3]},
        horizon=Horizon(1, exact),
        boundary=exact,
    )
    found = tb.solve(
        model,
        discretization=OD(
            intervals={"x": 6, "y": 7, "z": 8}, cluster=Cluster({"x": 0.5}, 1), steps=3
        ),
    )
    x, y, z = mesh(found)
    assert found.value == pytest.approx(
        np.stack([x * y + y * z, x * y + y * z + 1], axis=-1), abs=1e-10
    )
    assert found.at("x=0.5,y=0.3,z=0.2,regime=1") == pytest.approx(1.21)


def test_stopping_and_constraints_in_two_variables():
    """With nothing along y, every line is the problem in one variable."""
    common = {"discount_rate": 1, "reward": "x", "stopping": 0.4}
    line = Diffusion(domain={"x": (0, 1)}, volatility=0.5, boundary={"slope": 0}, **common)
    plane = Diffusion(
        domain=SQUARE,
        volatility={"x": 0.5},
        drift={"y": "0.5 - y"},
        boundary={"x": {"slope": 0}, "y": "constrained"},
        **common,
    )
    wanted = tb.solve(line, discretization=OD(intervals=150))
    found = tb.solve(plane, discretization=OD(intervals={"x": 150, "y": 6}))
    assert wanted.stopped.any()
    assert found.value == pytest.approx(np.tile(wanted.value, (7, 1)).T)


def test_auto_picks_multigrid_and_keeps_its_hierarchy(monkeypatch):
    import pyamg

    built, build = [], pyamg.ruge_stuben_solver
    monkeypatch.setattr(
        pyamg, "ruge_stuben_solver", lambda a, **k: built.append(a) or build(a, **k)
    )
    registry = tb.Registry.installed(disable=["numba"])  # whose sweeps would compete
    model = exponential(0.5, "exp(x + y / 2)")
    found = tb.solve(model, discretization=OD(intervals=128), registry=registry)
    assert "multigrid" in found.record.components["linear_solver"]
    assert (
        len(built)
        == 1
        < sum(step.inner_iterations for step in found.history if step.size == 129**2)
    )
    assert found.at("0.5,0.5") == pytest.approx(np.exp(0.75), rel=1e-5)


@pytest.mark.parametrize("fault", ["stalls", "missing"])
def test_auto_falls_back_from_multigrid(monkeypatch, fault):
    from tensorbell_solvers._linear import multigrid

    if fault == "missing":
        monkeypatch.setattr(multigrid, "find_spec", lambda name: None)
    else:
        monkeypatch.setattr(multigrid, "_hierarchy", lambda matrix: np.zeros_like)
    found = tb.solve(exponential(0.5, "exp(x + y / 2)"), discretization=OD(intervals=128))
    assert "multigrid" not in found.record.components["linear_solver"]
    assert found.at("0.5,0.5") == pytest.approx(np.exp(0.75), rel=1e-5)


def test_strong_drift():
    model = Diffusion(
        domain=SQUARE,
        volatility={"x": 0.001, "y": 0.001},
        drift={"x": "0.5 - y", "y": "x - 0.5"},
        discount_rate=0.01,
        reward="0.01 * (x + y) + y - x",
        boundary="x + y",
    )
    found = tb.solve(model, discretization=OD(intervals=128))
    assert found.value == pytest.approx(sum(mesh(found)), abs=1e-8)
