import math

import numpy as np
import pytest

import tensorbell as tb
from tensorbell.toolkit import Formula


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-x^2 + 2**-1", -8.5),
        ("2^3^2", 512),
        ("lambda × λ − x²", 1),
        ("(1 < x <= 3) + (x == 3) - (x ≥ 4)", 2),
        ("where(x > 5, 1 / 0, max(1, x, 2))", 3),
        ("cos(pi) + atan(1) + log(exp(1e0)) + abs(-.5) + 007", 7.5 + math.pi / 4),
        ("9^9^9^9", math.inf),
    ],
)
def test_values(text, value):
    assert Formula.parse(text).evaluate({"x": 3.0, "lambda": 2.0, "λ": 5.0}) == pytest.approx(value)


def test_a_comparison_does_not_hide_nan():
    assert np.isnan(Formula.parse("sqrt(-1) > 0").evaluate({}))


@pytest.mark.parametrize(
    "text",
    [
        "x.__class__",
        "__import__('os')",
        "x[0]",
        "[x]",
        "x if x else x",
        "x and x",
        "2x",
        "max",
        "sqrt(1, 2)",
        "max(x=1)",
        "x // 2",
        "1, 2",
        "",
        "x # y",
        "...",
    ],
)
def test_anything_but_arithmetic_is_refused(text):
    with pytest.raises(tb.InputError, match="drift"):
        Formula.parse(text, "drift").evaluate({"x": 1.0})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1+" * 10**6 + "1", "limit"),
        ("-" * 5000 + "1", "nests"),
        ("(" * 4000 + "1" + ")" * 4000, "nests"),
        ("1+" * 4000 + "1", "nests"),
    ],
    ids=["long", "signs", "parentheses", "sum"],
)
def test_a_huge_formula_is_refused(text, message):
    with pytest.raises(tb.InputError, match=message):
        Formula.parse(text)


def test_the_limits_can_be_reached():
    assert Formula.parse("1+" * 200 + "1").evaluate({}) == 201
    assert Formula.parse("abs(" * 199 + "1" + ")" * 199).evaluate({}) == 1
    assert Formula.parse("max(" + "1," * 4997 + "2)").evaluate({}) == 2
