"""The operators, functions and constants that formulas may use."""

from __future__ import annotations

import ast
import functools
import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from tensorbell._base.arrays import Mask, Vector

Operation: TypeAlias = Callable[..., object]

CONSTANTS = {"pi": math.pi, "π": math.pi, "inf": math.inf}
"""Names that have a value unless the user gives them another."""

_EQUALITY_ROUNDING = 1e-13  # relative; no double t makes 1 - t exactly 0.1


def _equal(left: Vector, right: Vector) -> Mask:
    """Whether two numbers are the same but for rounding."""
    rounding = _EQUALITY_ROUNDING * np.minimum(np.abs(left), np.abs(right))
    return np.asarray((left == right) | (np.abs(left - right) < rounding))


def _special(name: str, x: Vector) -> object:
    from scipy import special  # late, since it is slow to load

    return getattr(special, name)(x)


OPERATORS: dict[type[ast.AST], Operation] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: _equal,
    ast.NotEq: lambda left, right: np.logical_not(_equal(left, right)),
}


class _Callable(NamedTuple):
    """A function that formulas may call."""

    compute: Operation
    min_arguments: int = 1
    max_arguments: float = 1


_TRIGONOMETRIC = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
FUNCTIONS: dict[str, _Callable] = {
    "min": _Callable(lambda *values: functools.reduce(np.minimum, values), 2, math.inf),
    "max": _Callable(lambda *values: functools.reduce(np.maximum, values), 2, math.inf),
    "where": _Callable(np.where, 3, 3),
    "abs": _Callable(np.abs),
    "sqrt": _Callable(np.sqrt),
    "exp": _Callable(np.exp),
    "log": _Callable(np.log),
    "floor": _Callable(np.floor),
    "ceil": _Callable(np.ceil),
    "sign": _Callable(np.sign),
    "erf": _Callable(functools.partial(_special, "erf")),
    "normcdf": _Callable(functools.partial(_special, "ndtr")),
    **{name: _Callable(getattr(np, name)) for name in _TRIGONOMETRIC},
    **{
        prefix + name: _Callable(getattr(np, f"arc{name}"))
        for name in _TRIGONOMETRIC
        for prefix in ("a", "arc")
    },
}


def chain(comparisons: list[Operation], *values: Vector) -> object:
    """`a < b <= c`, as 1 or 0; NaN if one of them is."""
    result = np.asarray(1.0)
    for compare, left, right in zip(comparisons, values, values[1:], strict=False):
        holds = np.asarray(compare(left, right), np.float64)
        result = result * np.where(np.isnan(left) | np.isnan(right), np.nan, holds)
    return result
