"""Any correlation: wide stencils against closed forms, and their signs."""

import itertools
import math

import numpy as np
import pytest

import tensorbell as tb
from tensorbell_hjb import OD, Cluster, Control, Diffusion, Horizon, Links, Regimes, simulate
from tensorbell_hjb._generator.correlation.selling import decompose

SQUARE = {"x": (0, 1), "y": (0, 1)}
CUBE = {**SQUARE, "z": (0, 1)}
U = "exp(x + y / 2)"
SLOPES = {"x": {"slope": U}, "y": {"slope": f"{U} / 2"}}


def exponential(rho, sigma, boundary=U, **more):
    """A model whose value is U. `rho` may be a formula."""
    rate = f"(0.3 - 0.25 + 0.5 + {sigma}^2 / 8 + ({rho}) * {sigma} / 2)"
    keys = {
        "domain": SQUARE,
        "volatility": {"x": 1, "y": sigma},
        "drift": {"x": 0.3, "y": -0.5},
        "correlation": rho,
        "discount_rate": 1,
        "reward": f"(1 - {rate}) * {U}",
        "boundary": boundary,
    }
    return Diffusion(**keys | more)


def error_of(solution):
    x, y = np.meshgrid(*solution.grid.values(), indexing="ij")
    return np.abs(solution.value - np.exp(x + y / 2)).max()


def errors(model, counts=(24, 48), **options):
    return [error_of(tb.solve(model, discretization=OD(intervals=n, **options))) for n in counts]


def random_matrices(variables, count=300):
    rng = np.random.default_rng(variables)
    roots = rng.normal(size=(count, variables, variables)) * rng.lognormal(
        size=(count, variables, 1)
    )
    matrices = roots @ roots.transpose(0, 2, 1)
    first, second = np.triu_indices(variables, 1)
    return matrices, np.einsum("mvv->mv", matrices), matrices[:, first, second]


@pytest.mark.parametrize("variables", [2, 3])
@pytest.mark.parametrize("reach", [1, 3, 2000])
def test_the_terms_add_up_to_the_matrix_or_to_a_weaker_one(variables, reach):
    matrices, diagonal, off_diagonal = random_matrices(variables)
    limits = np.full(diagonal.shape, reach)
    offsets, weights, shares = decompose(diagonal, off_diagonal, limits, limits[0])
    assert weights.min() >= 0
    assert np.abs(offsets).max() <= reach
    assert shares.min() >= 0
    assert (shares.min() > 1 - 1e-12) == (reach == 2000)
    first, second = np.triu_indices(variables, 1)
    matrices[:, first, second] = matrices[:, second, first] = shares * off_diagonal
    total = np.einsum("mt,mti,mtj->mij", weights, offsets, offsets)
    assert (np.abs(total - matrices).max(axis=(1, 2)) < 1e-6 * diagonal.sum(axis=1)).all()


def test_the_correlation_is_weakened_no_more_than_needed():
    # With steps of at most k along x, the covariance is at most k times the variance of y.
    for k in (1, 2, 3):
        reach = np.array([[k, 1]])
        found = decompose(np.array([[100.0, 1.0]]), np.array([[-8.0]]), reach, reach[0])
        assert found.shares.item() == pytest.approx(k / 8)


def test_a_faint_third_variable_leaves_the_correlation_of_the_others():
    reach = np.full((1, 3), 4)
    volatility = np.array([1, 1, 1e-3])
    covariance = 0.6 * np.array([[1, 1e-3, 1e-3]])
    shares = decompose(volatility[None] ** 2, covariance, reach, reach[0]).shares[0]
    assert shares[0] == pytest.approx(1)
    assert shares[1:].max() < 0.1


@pytest.mark.parametrize("boundary", [U, SLOPES], ids=["Dirichlet", "Neumann"])
@pytest.mark.parametrize("rho", [0.9, -0.9, "0.95 * cos(3 * x * y)"])
def test_second_order_beyond_the_nearest_neighbours(rho, boundary):
    coarse, fine = errors(exponential(rho, 0.4, boundary))
    assert fine < 5e-3
    assert coarse / fine > 3


def test_second_order_on_a_clustered_grid():
    cluster = Cluster({"x": 0.5, "y": 0.3}, 0.2)
    coarse, fine = errors(exponential(-0.9, 0.9, SLOPES), (32, 64), cluster=cluster)
    assert coarse / fine > 3.5


@pytest.mark.parametrize(("rho", "sigma"), [(1, 0.618), (-1, 0.5), (1, 0.93), (0.5, 1e-3), (1, 0)])
def test_a_singular_covariance_converges(rho, sigma):
    coarse, fine = errors(exponential(rho, sigma, SLOPES), (16, 64))
    assert fine < 0.015
    assert coarse / fine > 2.5


@pytest.mark.parametrize("differences", ["central", "upwind"])
@pytest.mark.parametrize("cluster", [None, Cluster({"x": 0.2, "y": 0.9}, 0.05)])
def test_the_scheme_is_monotone_and_exact_on_a_plane(differences, cluster):
    model = Diffusion(
        domain=SQUARE,
        volatility={"x": "1 + y", "y": "y * (1 - x)"},
        drift={"x": "40 * (0.5 - x)", "y": "1 - 3 * y"},
        correlation="-cos(4 * x)",
        discount_rate=1,
        reward="2 * x - y - 80 * (0.5 - x) + 1 - 3 * y",
        boundary={"x": {"slope": 2}, "y": {"lower": "constrained", "upper": "2 * x - y"}},
    )
    scheme = OD(intervals=20, cluster=cluster, differences=differences)
    policies = scheme.pose(model)
    weights, row_sums = policies.equation(policies.blank()).tensor.rates()
    assert weights.data.min() >= 0
    assert row_sums.min() == 1
    solution = tb.solve(model, discretization=scheme)
    x, y = np.meshgrid(*solution.grid.values(), indexing="ij")
    assert solution.value == pytest.approx(2 * x - y, abs=1e-7)


def test_three_variables_with_correlations_of_both_signs():
    value = "x * y - 2 * y * z + x * z + x^2"
    slopes = {"x": "y + z + 2 * x", "y": "x - 2 * z", "z": "x - 2 * y"}
    generator = 0.8 * 0.5 + 2 * 0.6 * 0.5 * 0.7 - 0.7 * 0.7 + 1
    model = Diffusion(
        domain=CUBE,
        volatility={"x": 1, "y": 0.5, "z": 0.7},
        correlation={"x,y": 0.8, "x,z": -0.7, "y,z": -0.6},
        discount_rate=1,
        reward=f"{value} - {generator}",
        boundary={name: {"slope": slope} for name, slope in slopes.items()},
    )
    solution = tb.solve(model, discretization=OD(intervals=8))
    x, y, z = np.meshgrid(*solution.grid.values(), indexing="ij")
    assert solution.value == pytest.approx(x * y - 2 * y * z + x * z + x**2, abs=1e-6)
    assert not solution.record.notes


@pytest.mark.parametrize("cluster", [None, Cluster({"x": 2.0}, 3.0)])
def test_a_torus_with_regimes(cluster):
    decay = (1 + 0.09 - 2 * 0.9 * 0.3) / 2
    model = Diffusion(
        domain={"x": (0, 2 * math.pi), "y": (0, 2 * math.pi)},
        volatility={"x": 1, "y": 0.3},
        correlation=-0.9,
        discount_rate=1,
        reward=f"{1 + decay} * cos(x + y)",
        regimes=Regimes([[0, 1], [2, 0]]),
        boundary="periodic",
    )
    solution = tb.solve(model, discretization=OD(intervals=48, cluster=cluster))
    for x, y in itertools.product((0, math.pi), (0, math.pi / 2, 2 * math.pi)):
        point = {"x": x, "y": y, "regime": 1}
        assert solution.at(point) == pytest.approx(math.cos(x + y), abs=0.01)
    assert not solution.record.notes


@pytest.mark.parametrize("control", [{"points": 5}, {}], ids=["listed", "continuous"])
@pytest.mark.parametrize("sense", ["max", "min"])
def test_an_uncertain_correlation_takes_the_end_that_suits(control, sense):
    # The mixed derivative of U is positive everywhere.
    best = 0.9 if sense == "max" else -0.9
    controls = {"c": Control(from_=-0.9, to=0.9, **control)}
    model = exponential(best, 0.2, SLOPES, correlation="c", controls=controls, sense=sense)
    solution = tb.solve(model, discretization=OD(intervals=20))
    known = tb.solve(exponential(best, 0.2, SLOPES), discretization=OD(intervals=20))
    assert solution.controls["c"][2:-2] == pytest.approx(best)
    assert solution.value == pytest.approx(known.value, abs=2e-3)
    assert solution.error_bound < 1e-6


def test_the_discretization_error_and_a_derivative():
    def model(rho):
        # U = cos(x + y) exp(-decay (1 - t))
        return Diffusion(
            domain={"x": (0, 2 * math.pi), "y": (0, 2 * math.pi)},
            volatility={"x": 1, "y": 0.5},
            correlation="rho",
            parameters={"rho": rho},
            horizon=Horizon(1, "cos(x + y)"),
            boundary="periodic",
        )

    for rho in (0.5, 0.8):  # the first is where the nearest neighbours cease to do
        exact = math.exp(-(1.25 + rho) / 2)
        solution = tb.solve(model(rho), discretization=OD(intervals=40, steps=16))
        error = abs(solution.at("0,0") - exact)
        assert error / 2 < solution.discretization_error[0, 0] < 4 * error
        assert solution.derivative("rho", at="0,0") == pytest.approx(-exact / 2, rel=0.06)


def test_a_note_says_where_the_correlation_was_weakened():
    # The offset (2, 1) fits everywhere but on the two lines next to the sides of x.
    (note,) = tb.solve(exponential(0.8, 0.5), discretization=OD(intervals=10)).record.notes
    assert "weakened at 18 of 121 nodes near a side" in note
    assert "x = 0.1, y = 0.1, from 0.8 to 0.5." in note
    assert not tb.solve(exponential(0.8, 1), discretization=OD(intervals=10)).record.notes
    (note,) = tb.solve(exponential(0.8, 0.01, SLOPES), discretization=OD(intervals=10)).record.notes
    assert "inside the domain" in note


def test_correlations_that_cannot_go_together_are_refused_at_their_node():
    model = Diffusion(
        domain=CUBE,
        volatility={"x": 1, "y": 1, "z": 1},
        correlation={"x,y": 0.8, "x,z": 0.8, "y,z": "1 - x"},
        boundary=0,
    )
    wanted = "not positive semidefinite at x = 0.75, y = 0.25, z = 0.25.*between 0.28 and 1"
    with pytest.raises(tb.InputError, match=wanted):
        tb.solve(model, discretization=OD(intervals=4))


def test_few_offsets_stay_in_bands():
    assert OD(intervals=10).pose(exponential(0.8, 0.5)).extent.is_banded


def test_a_link_past_a_dirichlet_side_is_the_fault_of_the_scheme():
    class Reaching(OD):
        def weights(self, coefficients):
            far = Links(np.array([6]), np.array([[2], [0]]), np.ones(1))
            return [*OD.weights(self, coefficients), far]

    with pytest.raises(tb.PluginError, match=r"offset \(2, 0\) at x = 0.25, y = 0.25"):
        tb.solve(exponential(0, 1), discretization=Reaching(intervals=4))


def test_a_negative_volatility_reverses_the_correlation():
    scheme = OD(intervals=12)
    reversed_twice = tb.solve(exponential(0.9, "(-0.4)", SLOPES), discretization=scheme)
    plain = tb.solve(exponential(-0.9, 0.4, SLOPES), discretization=scheme)
    assert reversed_twice.value == pytest.approx(plain.value, rel=1e-8)


def test_second_order_in_three_clustered_variables():
    value = "exp(x + y / 2 - z)"
    rate = (1 + 0.25**2 + 0.7**2) / 2 + 0.8 * 0.25 + 0.7 * 0.7 + 0.6 * 0.25 * 0.7
    model = Diffusion(
        domain=CUBE,
        volatility={"x": 1, "y": 0.5, "z": 0.7},
        correlation={"x,y": 0.8, "x,z": -0.7, "y,z": -0.6},
        discount_rate=1,
        reward=f"{1 - rate} * {value}",
        boundary=value,
    )
    cluster = Cluster({"x": 0.5, "y": 0.3, "z": 0.6}, 0.3)
    found = []
    for count in (8, 16):
        solution = tb.solve(model, discretization=OD(intervals=count, cluster=cluster))
        x, y, z = np.meshgrid(*solution.grid.values(), indexing="ij")
        found.append(np.abs(solution.value - np.exp(x + y / 2 - z)).max())
    assert found[0] / found[1] > 3


def test_paths_and_the_grid_agree_on_a_covariance():
    """Far from the sides, x y gains the covariance for each unit of time."""
    model = Diffusion(
        domain=dict.fromkeys("xyz", (-2, 2)),
        volatility={"x": 1, "y": 0.5, "z": 0.7},
        correlation={"x,y": 0.8, "x,z": -0.7, "y,z": -0.6},
        horizon=Horizon(0.1, "x * y - x * z - 2 * y * z"),
        boundary="x * y - x * z - 2 * y * z + 1.31 * (0.1 - t)",
    )
    solution = tb.solve(model, discretization=OD(intervals=12, steps=2, keep_steps=True))
    exact = 0.1 * (0.8 * 0.5 + 0.7 * 0.7 + 2 * 0.6 * 0.5 * 0.7)
    estimate = simulate(solution, "0,0,0", paths=4000, step=0.02)
    assert solution.at("0,0,0") == pytest.approx(exact, rel=1e-3)
    assert estimate.mean == pytest.approx(exact, abs=4 * estimate.standard_error)
    assert estimate.standard_error < exact / 30


@pytest.mark.parametrize("control", [{"points": 3}, {}], ids=["listed", "continuous"])
def test_a_refusal_names_the_control_too(control):
    model = Diffusion(
        domain=CUBE,
        controls={"c": Control(from_=-0.9, to=0.9, **control)},
        volatility={"x": 1, "y": 1, "z": 1},
        correlation="c",
        boundary=0,
    )
    with pytest.raises(tb.InputError, match=r"not positive semidefinite at .*, c = -0\.9"):
        tb.solve(model, discretization=OD(intervals=4))
