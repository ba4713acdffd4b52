"""The estimated discretization error, against closed forms."""

import pickle

import numpy as np
import pytest
from attrs import evolve, frozen
from scipy.special import ndtr

import tensorbell as tb
from tensorbell._base.digits import estimated_digits
from tensorbell_hjb import OD, Control, Diffusion, Effort, Horizon
from tensorbell_tensors import Bellman

SOURCE = Diffusion(domain={"x": (0, 1)}, volatility=1, reward="exp(x)", boundary=0)
STOCK = {"volatility": "0.3 * s", "drift": "0.045 * s", "discount_rate": 0.045}
PUT = Diffusion(
    domain={"s": (0, 400)},
    **STOCK,
    horizon=Horizon(1, "max(100 - s, 0)"),
    boundary={"lower": "constrained", "upper": 0},
)
PERPETUAL = Diffusion(
    domain={"s": (0, 310)},
    **STOCK,
    stopping="max(100 - s, 0)",
    boundary={"lower": 100, "upper": 2500 / 310},
)
EIKONAL = Diffusion(
    domain={"x": (0, 1)},
    controls={"a": Control(values=(-1, 1))},
    drift="a",
    reward="1 + x",
    sense="min",
    boundary=0,
)
PLANE = Diffusion(
    domain={"x": (0, 1), "y": (0, 2)},
    volatility={"x": 1, "y": 1},
    discount_rate=1,
    boundary="exp(x + y)",
)
EFFORT = Diffusion(domain={"x": (0, 1)}, discount_rate=0.5, effort=Effort(1, 1), boundary=1)


def source(x):
    return 2 * (1 + (np.e - 1) * x - np.exp(x))


def put(s):
    d = (np.log(np.maximum(s, 1e-9) / 100) + 0.09) / 0.3
    return 100 * np.exp(-0.045) * ndtr(0.3 - d) - s * ndtr(-d)


def perpetual(s):
    return np.where(s < 50, 100 - s, 2500 / np.maximum(s, 1))


CASES = {
    "smooth": (SOURCE, {"intervals": 64}, source, 0.3),
    "few intervals": (SOURCE, {"intervals": 7}, source, 0.5),
    "given nodes": (SOURCE, {"nodes": (np.linspace(0, 1, 42) ** 2).tolist()}, source, 0.3),
    "kink between nodes": (PUT, {"intervals": 333, "steps": 37}, put, 103.3),
    "cluster": (PUT, {"intervals": 201, "cluster": 100.0, "steps": 20}, put, 100),
    "one step": (PUT, {"steps": 1}, put, 100),
    "euler": (PUT, {"steps": 70, "stepping": "euler"}, put, 80),
    **{
        f"free boundary {count}": (PERPETUAL, {"intervals": count}, perpetual, 70)
        for count in (100, 137, 248, 400, 1000)
    },
    "first order": (
        EIKONAL,
        {"intervals": 100},
        lambda x: np.minimum(x + x**2 / 2, 1.5 - x - x**2 / 2),
        0.3,
    ),
    "two variables": (PLANE, {"intervals": 30}, lambda x, y: np.exp(x + y), (0.33, 0.77)),
    "efforts": (EFFORT, {"name": "do", "effort_max": 3, "intervals": 20}, np.ones_like, 0.5),
}


@pytest.mark.parametrize(("model", "grid", "exact", "point"), CASES.values(), ids=CASES)
def test_the_estimate_is_near_the_true_error(model, grid, exact, point):
    solution = tb.solve(model, discretization=grid)
    errors = abs(solution.value - exact(*np.meshgrid(*solution.grid.values(), indexing="ij")))
    assert 0.5 <= solution.discretization_error.max() / errors.max() <= 10
    error = abs(solution.at(point) - exact(*np.ravel(point)))
    assert 0.5 <= solution.discretization_error_at(point) / error <= 10


def test_the_error_of_gridded_effort_is_known_at_every_node():
    model = evolve(EFFORT, effort=Effort(1, "1 + x"), boundary="constrained")
    solution = tb.solve(model, discretization={"name": "do", "effort_max": 2, "intervals": 30})
    errors = abs(solution.value - (1 + solution.grid["x"]) ** -0.5)
    assert np.all(errors <= solution.discretization_error + 1e-9)
    assert np.all(solution.discretization_error <= 2 * errors + 1e-6)


def test_the_estimate_waits_until_it_is_read_and_takes_fewer_nodes():
    sizes = []

    class Counting(OD):
        def solve(self, model, engine):
            solution = super().solve(model, engine)
            sizes.append(solution.value.size * self.steps)
            return solution

    solution = tb.solve(PUT, discretization=Counting(intervals=100, steps=64))
    assert len(sizes) == 1
    assert solution.discretization_error is solution.discretization_error
    assert 0 < sum(sizes[1:]) < sizes[0]


def test_a_pickled_solution_can_still_estimate():
    solution = tb.solve(SOURCE, discretization={"intervals": 16})
    copied = pickle.loads(pickle.dumps(solution))
    assert copied.discretization_error_at(0.5) == solution.discretization_error_at(0.5) > 0


@pytest.mark.parametrize(
    ("model", "grid", "words"),
    [(Bellman([[[2.0]]], [8]), None, "no grid"), (SOURCE, {"intervals": 3}, "fewer than 4")],
)
def test_a_missing_estimate_has_a_reason(model, grid, words):
    solution = tb.solve(model, discretization=grid)
    assert solution.discretization_error is None
    assert solution.discretization_error_at(0) is None
    assert words in solution.why_no_estimate


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [(2.844353, 1.4e-3, "2.844"), (0.99996, 2e-3, "1.000"), (-1e-9, 0.03, "0.00"), (1.5, 0, "1.5")],
)
def test_a_value_ends_at_the_leading_digit_of_its_error(value, error, text):
    assert estimated_digits(value, None, error) == text


@pytest.mark.parametrize("points", [[0.3], []])
def test_a_tolerance_holds_between_nodes(points):
    solution = tb.solve(SOURCE, discretization=OD(intervals=16, tolerance=1e-8), at=points)
    assert solution.at(0.3) == pytest.approx(source(0.3), abs=1e-8)
    assert solution.discretization_error_at(0.3) <= 1e-8
    assert solution.value.size < 2000  # without extrapolation it would take 6,000 nodes


@pytest.mark.parametrize("count", [100, 137, 248])
def test_a_tolerance_holds_where_grids_share_a_free_boundary(count):
    solution = tb.solve(PERPETUAL, discretization={"intervals": count}, tolerance=1e-4, at=[60])
    assert solution.at(60) == pytest.approx(2500 / 60, abs=1e-4)


def test_a_tolerance_with_a_horizon_shows_its_progress():
    steps = []
    grid = {"intervals": 200, "steps": 16}
    solution = tb.solve(PUT, discretization=grid, tolerance=1e-3, at=[103], progress=steps.append)
    assert solution.at(103) == pytest.approx(put(103), abs=1e-3)
    assert "(error " in steps[-1].stage


def test_refinement_stops_with_the_best_value_before_memory_runs_out(monkeypatch):
    monkeypatch.setattr("tensorbell._base.arrays._ALWAYS_FITS", 0)
    monkeypatch.setattr("tensorbell._base.arrays._memory", lambda: 1e7)
    with pytest.raises(tb.ToleranceError, match=r"not met.*memory") as caught:
        tb.solve(PLANE, discretization={"intervals": 16}, tolerance=1e-12)
    assert caught.value.solution.at((0.5, 1)) == pytest.approx(np.exp(1.5), abs=1e-5)


def test_refinement_stops_at_rounding():
    with pytest.raises(tb.ToleranceError, match="Rounding"):
        tb.solve(SOURCE, discretization={"intervals": 16}, tolerance=1e-18, at=[0.3])


@pytest.mark.parametrize("tolerance", [0, -1, np.nan, np.inf, "1e-3"])
def test_a_tolerance_must_be_a_positive_number(tolerance):
    with pytest.raises(tb.InputError, match="positive"):
        tb.solve(SOURCE, tolerance=tolerance)


@frozen
class OnlyRefined:
    """Euler's method for the integral of x over (0, 1), with an option that is not ours."""

    count: int = 4
    tolerance: float = 0.1

    def pose(self, model):
        equation = Bellman([[[1.0]]], [(self.count + 1) / (2 * self.count)])
        return equation.discretization().pose(equation)

    def solve(self, model, engine):
        return engine.solve(self.pose(model))

    def refined(self, model):
        return evolve(self, count=2 * self.count)

    def resolution(self, model):
        return {"count": self.count}


def test_a_discretization_that_is_only_refined_meets_a_tolerance_at_points():
    plain = tb.solve(SOURCE, discretization=OnlyRefined())
    assert plain.at(0) == pytest.approx(5 / 8)
    assert "converge" in plain.why_no_estimate
    refined = tb.solve(SOURCE, discretization=OnlyRefined(), tolerance=1e-3, at=[0])
    assert refined.at(0) == pytest.approx(0.5, abs=1e-3)


def test_a_subclass_keeps_its_own_option_named_tolerance():
    @frozen(kw_only=True)
    class Own(OD):
        tolerance: float = tb.option(1e-9, "Something else.")

    assert tb.solve(SOURCE, discretization=Own(intervals=8)).value.size == 9


def test_converge_shows_the_order_between_nodes():
    steps = []
    grid = OD(intervals=32, tolerance=1e-9)
    study = tb.converge(SOURCE, 3, at=0.3, discretization=grid, progress=steps.append)
    assert [level.ratio for level in study.levels[2:]] == pytest.approx([4, 4], abs=0.05)
    assert steps[-1].stage == "level 3 of 3"
    assert "relative error" in repr(study)


@pytest.mark.parametrize("cluster", [None, 100.0])
def test_widening_finds_a_domain_that_is_too_short(cluster):
    short = evolve(PUT, domain={"s": (0, 105)})
    grid = OD(intervals=105, steps=20, cluster=cluster)
    study = tb.converge(short, 3, at=100, widen="s.upper", discretization=grid)
    assert study.levels[-1].value == pytest.approx(put(100), abs=0.02)
    assert study.moved > 5
    assert study.is_steady
    assert study.levels[-1].sides["s.upper"] == pytest.approx(840, rel=0.01)
