"""The outcomes that stand for a jump's density, against its moments in closed form."""

import math

import numpy as np
import pytest

import tensorbell as tb
from tensorbell_hjb import Diffusion, Jump, Random
from tensorbell_hjb._grid.laws import Law
from tensorbell_hjb._model.base import parsed_model


def law(density, lower, upper, bins=20, to="x + y"):
    jump = Jump(1, {"x": to}, {"y": Random(density=density, from_=lower, to=upper)})
    model = Diffusion(domain={"x": (0, 1)}, boundary=0, jumps=[jump])
    return Law(parsed_model(model).jumps[0].random[0], bins)


def normal(mean, deviation):
    return f"exp(-(y - {mean})^2 / (2 * {deviation}^2)) / {deviation}"


@pytest.mark.parametrize(
    ("density", "ends", "mean", "square"),
    [
        (7, (1, 3), 2, 13 / 3),
        (normal(0.3, 0.5), (-6, 6), 0.3, 0.34),
        (normal(0.3123, 1e-7), (-6, 6), 0.3123, 0.3123**2),
        (f"{normal(0.71, 1e-6)} + {normal(-1, 0.5)}", (-7, 6), -0.145, (0.71**2 + 1.25) / 2),
        ("where(y < 0, 1.2 * exp(2 * y), 1.6 * exp(-4 * y))", (-20, 11), -0.2, 0.35),
        ("abs(y - 0.4321) < 1e-7", (-5, 5), 0.4321, 0.4321**2),
        ("1e-200 * exp(-y)", (0, 1e7), 1, 2),
        ("exp(-y / 1e-9)", (0, 1), 1e-9, 2e-18),
        ("y^-0.5", (0, 1), 1 / 3, 1 / 5),
        ("floor(y)", (0, 3), 13 / 6, 5),
        (lambda y: np.where(y < 0.30001, 1, 0), (0, 1), 0.150005, 0.30001**2 / 3),
        (lambda y: np.exp(-((y - 0.77) ** 2) / 2e-8), (-1, 1), 0.77, 0.77**2 + 1e-8),
    ],
)
def test_moments(density, ends, mean, square):
    _, y, chance = law(density, *ends).outcomes({}, 1)
    assert len(y) < 60
    assert chance.min() > 0
    assert ends[0] <= y.min() <= y.max() <= ends[1]
    assert [chance.sum(), chance @ y, chance @ y**2] == pytest.approx([1, mean, square], rel=1e-6)


def test_the_rule_is_of_fourth_order():
    def error(bins):
        _, y, chance = law("2 + y", -1, 1, bins).outcomes({}, 1)
        return chance @ np.exp(y) - (math.sinh(1) + 1 / (2 * math.e))

    assert error(5) / error(10) == pytest.approx(16, rel=0.1)


def test_a_root_of_the_landing_point_is_a_border_of_bins():
    _, y, chance = law(1, 0, 1, bins=3, to="x + (y > 0.123)").outcomes({}, 1)
    assert chance @ (y > 0.123) == pytest.approx(0.877, rel=1e-12)


def test_each_state_has_its_own_law():
    x = np.array([0.5, 0.0, 0.25, 0.5])
    state, y, chance = law("y * (y > x / 2)", 0, "x").outcomes({"x": x}, 4)
    assert np.bincount(state, chance * y) == pytest.approx(7 * x / 9)


def test_draws_follow_the_density():
    x = np.tile([0.5, 1.0], 20_000)
    drawn = law("exp(-y / x)", 0, 30, None).draw({"x": x}, len(x), np.random.default_rng(0))
    assert drawn.reshape(-1, 2).mean(axis=0) == pytest.approx([0.5, 1], rel=0.03)


@pytest.mark.parametrize(
    ("density", "ends", "message"),
    [
        ("y", (-1, 2), r"jumps\[0\].random.y.density is -\S+ at y = .* nonnegative"),
        ("1 - 2 * (abs(y - 0.3) < 1e-8)", (0, 1), "density is -1 at y = 0.3"),
        ("log(y)^2", (-1, 1), "density is nan"),
        (0, (0, 1), "density has no mass from 0 to 1"),
        ("y > 2", (0, 1), "density has no mass"),
        ("y == 0.5", (0, 1), "density has no mass"),
        (1, (1, 1), r"random.y.to is 1\. .* no mass"),
        (1, (0, math.inf), r"random.y.to is inf\. Give a finite end"),
        ("1 / y", (0, 1), "cannot be integrated near y = 0"),
    ],
)
def test_what_is_no_density_is_named(density, ends, message):
    with pytest.raises(tb.InputError, match=message):
        law(density, *ends).outcomes({}, 1)
