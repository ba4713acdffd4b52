"""Dates: those that a user lists, and those that formulas imply."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TypeAlias

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import Formula
from tensorbell_hjb._model.function import REGIME, Function
from tensorbell_hjb._model.options import Dates

_SAME_DATE = 1e-13  # of the horizon: dates this near differ only by rounding

_Parameters: TypeAlias = Mapping[str, float | Sequence[float]]


def is_among(time: float, dates: tb.Vector, length: float) -> bool:
    """Whether `time` is one of the rising `dates` but for rounding, in a horizon of this length."""
    rounding = _SAME_DATE * length
    first = dates.searchsorted(time - rounding)
    return bool(first < len(dates) and dates[first] <= time + rounding)


def read_dates(
    at: Sequence[float | str] | Dates | float | str,
    key: str,
    parameters: _Parameters,
    length: float,
) -> tb.Vector:
    """The dates under `key`, in rising order. Each must lie between 0 and `length`."""
    if isinstance(at, Dates):
        first = _read_date(at.from_, f"{key}.from", parameters, length)
        last = _read_date(at.to, f"{key}.to", parameters, length)
        if at.points == 1 and first != last:
            raise tb.InputError(f"{key} has 1 point, but two ends. Give 2 or more, or a list.")
        dates = np.linspace(first, last, at.points)
    elif isinstance(at, float | int | str):
        dates = np.array([_read_date(at, key, parameters, length)])
    else:
        dates = np.array(
            [_read_date(date, f"{key}[{k}]", parameters, length) for k, date in enumerate(at)]
        )
    if len(dates) == 0:
        raise tb.InputError(f"{key} is empty. Give at least one date.")
    dates.sort()
    repeated = dates[1:][np.diff(dates) <= _SAME_DATE * length]
    if len(repeated):
        raise tb.InputError(f"{key} has the date {repeated[0]:.12g} twice. Give each date once.")
    return dates


def _read_date(given: float | str, key: str, parameters: _Parameters, length: float) -> float:
    if isinstance(given, str):
        numbers = {name: value for name, value in parameters.items() if isinstance(value, float)}
        date = float(Formula.parse(given, key).evaluate(numbers))
        written = f"{given!r} = {date:.15g}"
    else:
        date = given
        written = f"{date:.15g}"
    for end in (0.0, length):
        if abs(date - end) <= _SAME_DATE * length:
            return end
    if not 0 < date < length:
        raise tb.InputError(
            f"{key} is {written}, which is outside the horizon. Give a date from 0 to "
            f"{length:.15g}, or raise model.horizon.length."
        )
    return date


def implied_dates(
    functions: Iterable[Function], parameters: _Parameters, regimes: int, length: float
) -> list[tb.Vector]:
    """For each formula and regime, the roots of the comparisons of t and the parameters alone."""
    formulas = {item.formula.text: item.formula for item in functions if item.formula}
    found = []
    for regime in range(regimes):
        values = {REGIME: float(regime)}
        for name, value in parameters.items():
            values[name] = value if isinstance(value, float | int) else value[regime]
        found += [formula.roots("t", 0.0, length, values) for formula in formulas.values()]
    return found


def merged_dates(lists: Iterable[tb.Vector], length: float) -> tuple[float, ...]:
    """All the dates, in rising order and each once."""
    dates = np.concatenate([np.empty(0), *lists])
    if not len(dates):
        return ()
    dates.sort()
    rounding = _SAME_DATE * length
    dates[dates <= rounding] = 0
    dates[dates >= length - rounding] = length
    return tuple(dates[np.diff(dates, prepend=-np.inf) > rounding].tolist())
