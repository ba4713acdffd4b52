"""Central differences with the least added diffusion."""

import numpy as np
import pytest

import tensorbell as tb
from hjb.models import UNIT, solve
from tensorbell_hjb import OD, Cluster, Diffusion


@pytest.mark.parametrize("drift", [-3, -0.1, 0.05, 2])
def test_the_weights_on_an_even_grid(drift):
    model = Diffusion(domain=UNIT, volatility=0.2, drift=drift, discount_rate=1, boundary=0)
    policies = OD(intervals=10).pose(model)
    row = policies.equation(policies.first()).tensor.tocsr().toarray()[5]
    diffusion = max(0.02 / 0.1**2, abs(drift) / 0.2)
    assert -row[[4, 6]] == pytest.approx([diffusion - drift / 0.2, diffusion + drift / 0.2])


@pytest.mark.parametrize("cluster", [None, Cluster(0.3, 0.2)])
def test_without_volatility_it_is_upwind(cluster):
    model = {"drift": "0.5 - x", "reward": "x^2", "discount_rate": 1, "boundary": "constrained"}
    central, upwind = (
        solve(OD(intervals=20, cluster=cluster, differences=name), **model).value
        for name in ("central", "upwind")
    )
    assert central == pytest.approx(upwind, rel=1e-13)


def plane(drift, **more):
    return Diffusion(
        domain={"x": (0, 1), "y": (0, 1)},
        volatility={"x": 0.3, "y": 0.3},
        drift={"x": drift, "y": -drift / 2},
        correlation=0.3,
        discount_rate=1,
        **more,
    )


UNEVEN = OD(intervals=5, cluster=Cluster(0.4, 0.6))


@pytest.mark.parametrize("drift", [0.1, 0.6, -20])
def test_linear_functions_are_exact_with_correlation_on_uneven_nodes(drift):
    model = plane(drift, reward=f"x + 4 * y + {drift}", boundary="x + 4 * y")
    found = tb.solve(model, discretization=UNEVEN)
    x, y = np.meshgrid(*found.grid.values(), indexing="ij")
    assert found.value == pytest.approx(x + 4 * y, abs=1e-10)


def test_the_matrix_is_continuous_in_the_drift():
    def matrix(drift):
        policies = UNEVEN.pose(plane(drift, boundary=0))
        entries = policies.equation(policies.first()).tensor.tocsr().toarray()
        return entries - np.diag(entries.diagonal())

    drifts = np.linspace(0, 1.5, 61)
    slopes = np.diff([matrix(drift) for drift in drifts], axis=0) / drifts[1]
    nodes = tb.solve(plane(0, boundary=0), discretization=UNEVEN).grid["x"]
    assert np.abs(slopes).max() <= 1.001 / np.diff(nodes).min()  # as steep as upwind differences
