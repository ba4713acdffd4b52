import numpy as np
import pytest

import tensorbell as tb
from tensorbell_hjb import OD, Diffusion, Impulse, Push


def solved(intervals=200, parameters=(), **model):
    model = {"name": "diffusion", "discount_rate": 1, "reward": "x^2", **model}
    tables = {"model": model, "parameters": dict(parameters)}
    return tb.solve(tb.load(tables | {"discretization": {"intervals": intervals}}))


REFLECTED = {"domain": {"x": [0, 1]}, "volatility": 1, "boundary": {"slope": 0}}
REVERTING = {"domain": {"x": [-6, 6]}, "drift": "-x", "volatility": 1, "boundary": {"slope": 0}}


@pytest.mark.parametrize(
    "changes",
    [{}, {"discount_rate": "1 + x^2"}, {"discount_rate": 0, "reward": 0}, {"reward": "1 - U^3"}],
)
def test_the_tails_of_mean_reversion_are_normal_whatever_is_paid(changes):
    solution = solved(4000, **REVERTING | changes)
    x = solution.grid["x"]
    normal = np.exp(-(x**2))
    normal[[0, -1]] /= 2
    assert solution.distribution().mass == pytest.approx(normal / normal.sum(), rel=0.02, abs=0)


def test_a_discounted_regulator_with_a_continuous_control():
    model = REVERTING | {"drift": "u", "reward": "x^2 + u^2", "controls": {"u": {}}}
    distribution = solved(600, sense="min", **model).distribution()
    gain = (5**0.5 - 1) / 2
    assert distribution.mean("x^2") == pytest.approx(1 / (2 * gain), rel=1e-3)
    assert distribution.mean("u * x") == pytest.approx(-1 / 2, rel=1e-3)


def test_regimes_and_their_parameters(tmp_path):
    model = REVERTING | {"drift": "level - x", "regimes": {"rates": [[0, 1], [3, 0]]}}
    distribution = solved(parameters={"level": [-1, 1]}, **model).distribution()
    means = [distribution.mean(name) for name in ("regime", "level", "x")]
    assert means == pytest.approx([0.25, -0.5, -0.5], abs=1e-6)
    tb.plot(distribution, tmp_path / "density.png")


def test_correlated_variables_have_the_covariance_of_lyapunov(tmp_path):
    distribution = solved(
        60,
        domain={"x": [-4, 4], "y": [-3, 3]},
        drift={"x": "-x", "y": "-2 * y"},
        volatility={"x": 1, "y": 1},
        correlation=0.6,
        boundary={"slope": 0},
    ).distribution()
    assert distribution.mean("x * y") == pytest.approx(0.2, abs=1e-3)
    tb.plot(distribution, tmp_path / "density.png")


def test_jumps_add_to_the_mean_and_the_variance():
    jumps = [{"rate": 2, "to": {"x": "x + 0.25"}}]
    distribution = solved(480, jumps=jumps, **REVERTING).distribution()
    assert distribution.mean("x") == pytest.approx(0.5, abs=1e-6)
    assert distribution.mean("(x - 0.5)^2") == pytest.approx(0.5625, abs=1e-6)


def test_the_last_node_of_a_circle_is_the_first(tmp_path):
    jumps = [{"rate": 1, "to": {"x": "x + 0.33"}}]
    solution = solved(10, **REFLECTED | {"boundary": "periodic", "drift": 1, "jumps": jumps})
    assert solution.distribution(1).mass == pytest.approx([0.1] * 10 + [0])
    tb.plot(solution.distribution(), tmp_path / "density.png")


def test_two_basins_need_a_start():
    solution = solved(40, domain={"x": [-2, 2]}, drift="x - x^3", boundary="constrained")
    with pytest.raises(tb.InputError, match=r"x = -1; x = 0; x = 1.*--from"):
        solution.distribution()
    assert solution.distribution(0.33).mean("x") == pytest.approx(1)


def test_a_side_ends_the_process_only_if_it_is_reached_or_passed():
    inward = {"domain": {"x": [-1, 1]}, "drift": "-x", "boundary": 0}
    assert solved(20, **inward).distribution().mass[10] == 1
    with pytest.raises(tb.InputError, match="ends"):
        solved(20, jumps=[{"rate": 1e-20, "to": {"x": 5}}], **inward).distribution()


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"boundary": 0}, "ends, as at x = 0.*Dirichlet"),
        ({"stopping": "2 * (x > 0.5)"}, "ends, as at x = 0.5"),
        ({"horizon": {"length": 1, "terminal": 0}}, "horizon"),
    ],
)
def test_a_process_that_ends_has_none(changes, words):
    with pytest.raises(tb.InputError, match=words):
        solved(20, **REFLECTED | changes).distribution()


def test_an_inventory_is_uniform_between_its_orders():
    order = {"to": {"x": 2}, "reward": "where(x <= 0.5, 0, -inf)"}
    model = {"domain": {"x": [0, 4]}, "drift": -1, "reward": "x", "boundary": "constrained"}
    mass = solved(8, impulses=[order], **model).distribution().mass
    assert mass == pytest.approx([0, 0, 1 / 3, 1 / 3, 1 / 3, 0, 0, 0, 0])


def test_pushes_reflect_and_take_no_time():
    pushes = [{"direction": {"x": step}, "reward": 0.5} for step in (-1, 1)]
    solution = solved(120, sense="min", singular=pushes, **REVERTING | {"drift": 0})
    inside = solution.continues
    assert 2 < inside.sum() < 60
    distribution = solution.distribution()
    assert not distribution.mass[~inside].any()
    assert distribution.mass[inside] == pytest.approx(1 / inside.sum())


@pytest.mark.parametrize(
    ("keys", "variance"),
    [
        # A reset from ±b gives a triangular density, and b⁴ = 6 is best.
        ({"impulses": [Impulse(to={"x": 0}, reward=1)]}, 6**0.5 / 6),
        # Reflection at ±b gives a uniform one, and b³ = 3/4 is best.
        ({"singular": [Push({"x": 1}, 1), Push({"x": -1}, 1)]}, 0.75 ** (2 / 3) / 3),
    ],
)
def test_a_brownian_motion_that_interventions_keep_in_a_band(keys, variance):
    model = Diffusion(
        domain={"x": (-2, 2)},
        boundary="constrained",
        volatility=1,
        reward="x^2",
        sense="min",
        criterion="average",
        **keys,
    )
    solution = tb.solve(model, discretization=OD(intervals=400))
    assert solution.distribution().mean("x^2") == pytest.approx(variance, rel=0.015)
