"""The roots of a formula's comparisons, and the functions that step."""

import math

import numpy as np
import pytest

import tensorbell as tb
from tensorbell.toolkit import Formula

NARROW = math.acos(1 - 1e-9) / 7


@pytest.mark.parametrize(
    ("text", "roots"),
    [
        ("t < 0.5", [0.5]),
        ("0.3 < t < 0.3000001", [0.3, 0.3000001]),
        ("abs(t - 0.3) < 1e-9", [0.3 - 1e-9, 0.3 + 1e-9]),
        ("exp(-((t - 0.3) / 1e-6)^2) > exp(-1)", [0.3 - 1e-6, 0.3 + 1e-6]),
        ("cos(7 * t - 2) > 1 - 1e-9", [2 / 7 - NARROW, 2 / 7 + NARROW]),
        ("floor(12 * t)", np.arange(13) / 12),
        ("ceil(5000 * t)", np.arange(5001) / 5000),
        ("4 * t - floor(4 * t) < 1e-5", sorted([*np.arange(5) / 4, *(np.arange(4) + 1e-5) / 4])),
        ("sign(t^2 - 0.5) * x", [0.5**0.5]),
        ("where(max(t - 0.3, 0), 1, 2)", [0.3]),
        ("(t < x) + abs(t - 0.5) + (t < 2)", []),
    ],
)
def test_roots(text, roots):
    assert Formula.parse(text).roots("t", 0, 1, {}) == pytest.approx(roots, abs=1e-11)


@pytest.mark.parametrize("text", ["t == 1/3", "1 - t == 0.1", "365 * t == 27", "t^2 == 0.5"])
def test_an_equality_holds_at_its_root(text):
    formula = Formula.parse(text)
    (root,) = formula.roots("t", 0, 1, {})
    assert formula.evaluate({"t": root + np.array([-1e-11, 0, 1e-11])}).tolist() == [0, 1, 0]


def test_too_many_roots_are_refused():
    with pytest.raises(tb.InputError, match=r"model\.reward.*more than 100,000"):
        Formula.parse("floor(1e9 * t)", "model.reward").roots("t", 0, 1, {})


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("floor(-1.5) + 10 * ceil(1.5) + 100 * sign(-3)", -82),
        ("erf(0.5)", math.erf(0.5)),
        ("normcdf(-10)", math.erfc(10 / 2**0.5) / 2),
        ("-inf", -math.inf),
        ("(inf == inf) + (inf != 1) + (inf == 1)", 2),
    ],
)
def test_functions_and_infinity(text, expected):
    assert Formula.parse(text).evaluate({}) == pytest.approx(expected, rel=1e-12, abs=0)


def test_a_name_of_the_users_wins():
    assert Formula.parse("inf + floor(floor)").evaluate({"inf": 2.0, "floor": 1.5}) == 3
