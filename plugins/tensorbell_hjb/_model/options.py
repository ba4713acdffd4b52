"""The tables within a `diffusion` model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np
from attrs import field, frozen

import tensorbell as tb
from tensorbell.toolkit import Formula
from tensorbell_hjb._model.function import Coefficient

MAX_CHOICES = 1_000_000
"""The most values of a control, or combinations of controls that share a coefficient."""

MAX_DATES = 100_000
"""The most dates in a range."""

_ROW_SUM_TOLERANCE = 1e-6  # relative; a generator's diagonal may be typed with few digits


@frozen
class Control(tb.Options):
    """A control: any value `from_` one end `to` another, so many `points` there, or `values`.

    Without `points` or `values` the control is continuous, and an end that is left out is open.

    Parameters
    ----------
    values : sequence of float, optional
        The values, listed. It excludes the other three.
    from_, to : coefficient, optional
        The ends of the range. In a problem file the first is `from`. Those of a continuous control
        may read the variables and t; with `points`, only the parameters.
    points : int, optional
        How many evenly spaced values to take in the range, its ends included.

    Examples
    --------
    The best of `2 √c - c` over c ≥ 0 is 1, at c = 1:

    >>> import tensorbell as tb
    >>> from tensorbell_hjb import Control, Diffusion
    >>> model = Diffusion(
    ...     domain={"x": (0, 1)},
    ...     controls={"c": Control(from_=0)},
    ...     reward="2 * sqrt(c) - c",
    ...     discount_rate=1,
    ...     boundary="constrained",
    ... )
    >>> round(tb.solve(model).at(0.5), 9)
    1.0
    """

    values: Sequence[float] | None = None
    from_: Coefficient | None = None
    to: Coefficient | None = None
    points: int | None = tb.option(None, "How many values.", least=2, most=MAX_CHOICES)

    def __attrs_post_init__(self) -> None:
        tb.Options.__attrs_post_init__(self)
        # A sweep's fingerprint holds an end such as "2 * pi" as a number.
        for key in ("from_", "to") if self.points else ():
            text = getattr(self, key)
            if isinstance(text, str):
                with suppress(tb.InputError):  # it may read parameters
                    object.__setattr__(self, key, float(Formula.parse(text).evaluate({})))


@frozen
class Effort(tb.Options):
    """Adds the maximum over γ ≥ 0 of `gain γ - cost γ² U / 2`.

    Parameters
    ----------
    gain : coefficient
        The reward for each unit of effort.
    cost : coefficient
        Positive. Effort γ adds `cost γ² / 2` to the discount rate.
    """

    gain: Coefficient
    cost: Coefficient


@frozen
class PowerTerm(tb.Options):
    """Adds `coefficient U^exponent`, for an exponent below 1.

    Parameters
    ----------
    coefficient : coefficient
        Nonnegative.
    exponent : float or str
        A number, or a formula of the parameters.
    """

    coefficient: Coefficient
    exponent: float | str


@frozen
class Horizon(tb.Options):
    """Time runs from 0 to `length`, when the value is `terminal`.

    Parameters
    ----------
    length : float
        Positive.
    terminal : coefficient, default 0
        The terminal condition. It may not read the controls.
    """

    length: float = field(metadata={"above": 0})
    terminal: Coefficient = 0.0


@frozen
class Dates(tb.Options):
    """`points` evenly spaced dates `from_` one time `to` another.

    Parameters
    ----------
    from_, to : float or str
        The first and the last: numbers, or formulas of the parameters. In a problem file the
        first is `from`.
    points : int
        How many dates, those two included.
    """

    from_: float | str
    to: float | str
    points: int = field(metadata={"least": 1, "most": MAX_DATES})


@frozen
class Event(tb.Options):
    """On each date the state moves `to` another, and U just before the date is `value`.

    An event with neither only makes time steps end on its dates. Events that share a date happen
    in the order in which they are listed.

    Parameters
    ----------
    at : sequence of float or str, Dates, float or str
        The dates, from 0 to the horizon: numbers, or formulas of the parameters.
    to : mapping of str to coefficient, optional
        Where each variable, or `regime`, moves. Those that are left out stay.
    value : coefficient, optional
        Of the state before the move, and of `U`, the value at `to` just after the date. By
        default `U`.

    Examples
    --------
    Two coupons of 3, and 100 at the end:

    >>> import tensorbell as tb
    >>> from tensorbell_hjb import Diffusion, Event, Horizon
    >>> bond = Diffusion(
    ...     domain={"x": (0, 1)},
    ...     boundary="constrained",
    ...     horizon=Horizon(length=1, terminal=100),
    ...     events=[Event(at=[0.5, 1], value="U + 3")],
    ... )
    >>> round(tb.solve(bond).at(0.5), 6)
    106.0
    """

    at: Sequence[float | str] | Dates | float | str
    to: Mapping[str, Coefficient] = field(factory=dict)
    value: Coefficient | None = None


@frozen
class Regimes(tb.Options):
    """`rates[i][j]` is the rate of switching from regime i to regime j.

    Parameters
    ----------
    rates : sequence of sequence of float
        A square matrix. Its diagonal is 0, or that of the chain's generator.
    """

    rates: Sequence[Sequence[float]]


def switching_rates(regimes: Regimes) -> tb.Vector:
    """The matrix of rates, with a zero diagonal."""
    if {len(row) for row in regimes.rates} != {len(regimes.rates)}:
        raise tb.InputError("model.regimes.rates must be square: a row for each regime.")
    rates = np.array(regimes.rates)
    diagonal = rates.diagonal().copy()
    np.fill_diagonal(rates, 0)
    is_generator = np.isclose(diagonal, -rates.sum(axis=1), rtol=_ROW_SUM_TOLERANCE, atol=0)
    has_valid_diagonal = is_generator | (diagonal == 0)
    wrong = np.flatnonzero((rates.min(axis=1) < 0) | ~has_valid_diagonal)
    if len(wrong):
        raise tb.InputError(
            f"model.regimes.rates[{wrong[0]}] is {list(regimes.rates[wrong[0]])}. Rates must be "
            "nonnegative, and the diagonal 0 or minus the sum of the row's rates."
        )
    return rates
