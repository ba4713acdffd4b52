"""From the differences between grids to the error on the first of them.

If the error is `c h^p` for steps of length h, two grids give it once the order p is known, and
three give p as well.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from tensorbell._base.arrays import Vector

MARGIN = 0.25
"""The share of an error that is added to it, for the terms of higher order."""
LEAST_ORDER = 0.5
"""That of a monotone scheme at a kink which no diffusion smooths."""
GREATEST_ORDER = 2.0
"""No monotone scheme has a higher one."""

# Grids that show an order outside this range are too coarse, or too erratic, to show any.
_PLAUSIBLE_ORDERS = np.linspace(LEAST_ORDER, 2.4, 1901)
_ERRATIC_SHARE = 1 / 3  # below it the differences grow as the grid is refined, which is chance
_ORDER_OF_FAR_GRIDS = 1.5  # for the far difference alone, in case the near one is 0 by chance


class Error(NamedTuple):
    """An error, as the part whose sign is known and the doubt about the rest."""

    signed: Vector
    doubt: Vector


def magnitude(errors: Iterable[Error]) -> Vector:
    """The size of a sum of errors. Only their signed parts may cancel."""
    signed, doubts = zip(*errors, strict=True)
    return np.asarray(np.abs(sum(signed)) + sum(doubts))


def observed_order(near: Vector, far: Vector, steps: Sequence[float]) -> Vector:
    """The order that three grids show, or NaN. `near` and `far` are their two differences."""
    first, second, third = (step**_PLAUSIBLE_ORDERS for step in steps)
    quotients = (third - second) / (second - first)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        quotient = np.divide(far, near)
    return np.asarray(np.interp(quotient, quotients, _PLAUSIBLE_ORDERS, np.nan, np.nan))


def error_of_first(differences: Sequence[Vector], steps: Sequence[float]) -> Error:
    """The error on the first of two or three grids, given each value less the one before it."""
    ratios = [step / steps[0] for step in steps]
    near = differences[0]

    def error_at(order: Vector | float) -> Vector:
        return np.asarray(near / (ratios[1] ** order - 1))

    pessimistic = np.abs(error_at(1))
    if ratios[1] == 0:  # the second has no such error, so no order is needed
        return Error(-near, MARGIN * pessimistic)
    if len(differences) == 1:
        return Error(np.zeros_like(near), (1 + MARGIN) * pessimistic)

    far = differences[1]
    far_growth = ratios[2] ** _ORDER_OF_FAR_GRIDS - ratios[1] ** _ORDER_OF_FAR_GRIDS
    pessimistic = (1 + MARGIN) * np.maximum(pessimistic, np.abs(far) / far_growth)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        share = far / (error_at(1) * (ratios[2] - ratios[1]))  # of what first order would give
    is_slow = (share > _ERRATIC_SHARE) & (share < 1)
    pessimistic = np.where(is_slow, np.abs(error_at(LEAST_ORDER)), pessimistic)

    order = np.minimum(observed_order(near, far, ratios), GREATEST_ORDER)
    signed = error_at(order)
    # An order between the whole ones is often a mixture of them, or chance.
    doubt = MARGIN * np.abs(signed) + np.abs(signed - error_at(np.maximum(np.round(order), 1)))
    has_order = ~np.isnan(order)
    return Error(np.where(has_order, signed, 0.0), np.where(has_order, doubt, pessimistic))
