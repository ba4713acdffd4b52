"""The derivative of a reward by U, by differences, so that Python functions have one too."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import EPSILON, largest, least

_STEP = EPSILON ** (1 / 3)  # relative; it balances a central difference's two errors
_STEP_FROM_ZERO = 1e-100  # tells an infinite slope at 0, as a root has, from a finite one
_SIMILAR = 0.01  # the least value over the largest, down to which one step serves all
_NOISE = 8 * EPSILON  # of the reward, in the difference of two evaluations


@np.errstate(all="ignore")
def slope_of(reward: Callable[[tb.Vector], tb.Vector], value: tb.Vector) -> tb.Vector:
    """The derivative of an entrywise function at `value`; 0 where it has none.

    Each step is relative to its own value, which may be 1e-42 beside others of size 1. But a value
    that merely passes through 0 needs the step of the largest, or rounding drowns the difference.
    """
    size = np.abs(value)
    slope, noise = _difference(
        reward, value, np.maximum(_STEP * size, _STEP_FROM_ZERO * (size == 0))
    )
    norm = largest(size) or 1.0
    if least(size) < _SIMILAR * norm:
        wide, wide_noise = _difference(reward, value, np.float64(_STEP * norm))
        is_better = (np.abs(wide - slope) <= noise) & (wide_noise < noise)
        slope = np.where(is_better, wide, slope)
    return np.where(np.isfinite(slope), slope, 0.0)


def _difference(
    reward: Callable[[tb.Vector], tb.Vector], value: tb.Vector, step: tb.Vector | np.float64
) -> tuple[tb.Vector, tb.Vector]:
    """A difference quotient, and its rounding error. At an end of the domain it is one-sided."""
    lower = value - step
    upper = value + step
    at_lower = reward(lower)
    at_upper = reward(upper)
    if not np.isfinite(at_upper - at_lower).all():
        lower = np.where(np.isfinite(at_lower), lower, value)
        upper = np.where(np.isfinite(at_upper), upper, value)
        at_lower = reward(lower)
        at_upper = reward(upper)
    width = upper - lower
    return (at_upper - at_lower) / width, _NOISE * (np.abs(at_upper) + np.abs(at_lower)) / width
