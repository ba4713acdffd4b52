"""Compiled time steps in several variables, against the engine with a direct solver."""

import numpy as np
import pytest

import tensorbell as tb
from tensorbell_hjb import OD, Cluster, Diffusion, Horizon, Regimes

pytest.importorskip("numba")


def heston(sign=1, scale=1, **more):
    payoff = f"{sign * scale} * max(10 - s, 0)"
    keys = {
        "domain": {"s": (0, 20), "v": (0, 1)},
        "volatility": {"s": "sqrt(v) * s", "v": "0.9 * sqrt(v)"},
        "drift": {"s": "0.1 * s", "v": "5 * (0.16 - v)"},
        "correlation": 0.1,
        "discount_rate": 0.1,
        "stopping": payoff,
        "horizon": Horizon(0.25, payoff),
        "boundary": {
            "s": {"lower": sign * scale * 10, "upper": {"slope": 0}},
            "v": {"lower": "constrained", "upper": {"slope": 0}},
        },
        "sense": "max" if sign > 0 else "min",
    }
    return Diffusion(**keys | more)


MODELS = {
    "american": heston(),
    "least cost": heston(sign=-1),
    "tiny values": heston(scale=1e-200),
    "wide stencil": heston(correlation=-0.9, reward="0.1 * v * (1 - t)"),
    "european with regimes": heston(stopping=None, regimes=Regimes([[0, 1], [3, 0]])),
    "forbidden stops": heston(stopping="where(v < 0.5, max(10 - s, 0), -inf)"),
}


@pytest.mark.parametrize("name", MODELS)
def test_the_steps_agree_with_direct_solves_within_their_bound(name):
    scheme = OD(intervals={"s": 24, "v": 8}, steps=6)
    direct = tb.solve(MODELS[name], discretization=scheme, linear_solver="dense-lu", rtol=1e-12)
    compiled = tb.solve(MODELS[name], discretization=scheme, kernels="numba")
    distance = np.abs(compiled.value - direct.value).max() / np.abs(direct.value).max()
    assert 0 < distance <= compiled.error_bound + direct.error_bound
    assert compiled.error_bound <= 1e-9
    assert np.array_equal(compiled.stopped, direct.stopped)


def test_the_published_prices():
    """Ikonen and Toivanen's, at v = 0.0625."""
    cluster = Cluster({"s": 10, "v": 0.0625}, {"s": 1.5, "v": 0.03})
    scheme = OD(intervals={"s": 128, "v": 32}, steps=40, cluster=cluster)
    solution = tb.solve(heston(), discretization=scheme, kernels="numba")
    prices = [solution.at({"s": s, "v": 0.0625}) for s in range(8, 13)]
    assert prices == pytest.approx([2.0, 1.10763, 0.52004, 0.21368, 0.08205], abs=1e-3)


@pytest.mark.parametrize(("length", "is_compiled"), [(0.1, True), (1000, False)])
def test_long_steps_are_left_to_the_engine(length, is_compiled):
    model = Diffusion(
        domain={"x": (0, 1), "y": (0, 1)},
        volatility={"x": 1, "y": 1},
        reward=1,
        horizon=Horizon(length, 0),
        boundary={"slope": 0},
    )
    solution = tb.solve(model, discretization=OD(intervals=10, steps=2), kernels="numba")
    assert solution.value == pytest.approx(length)
    assert (solution.record.components["linear_solver"] == "native") == is_compiled
