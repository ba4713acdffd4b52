"""Where the time steps lie. Time runs backwards, so a step starts later than it ends."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from attrs import frozen

_LEAST_SHARE = 1 / 50  # of the steps, between any two dates: so more steps refine every period
_SLIVER = 1e-9  # of a step: a remainder this short is rounding
_INSIDE = 1e-6  # of a step: so far from a date, a comparison with it is decided
_LEAST_INSIDE = 1e-11  # of the time, which is far more than the rounding in a date


class TimeStep(NamedTuple):
    """One step, from `start` back to `end`.

    Attributes
    ----------
    length
        `start - end`, but the same number for all even steps, so that they share their matrix.
    sampled
        Where the equation is evaluated: at `end`, or just inside the step if it ends on a date.
        What holds on the date alone acts between the steps.
    """

    start: float
    end: float
    length: float
    sampled: float


@frozen
class Period:
    """The steps from one date, or from the horizon, back to the date before it, or to 0.

    Attributes
    ----------
    count
        The number of steps. A fraction makes the last one shorter, so that the steps, and with
        them the value, change continuously when a date moves.
    is_graded
        Whether the steps grow linearly from `start`; if not, they are even.
    parts
        Each step is divided into so many equal ones.
    """

    start: float
    end: float
    ends_on_date: bool
    count: float
    is_graded: bool
    parts: int

    @property
    def size(self) -> int:
        """The number of steps that `steps` yields."""
        return max(math.ceil(self.count - _SLIVER), 1) * self.parts

    def steps(self) -> Iterator[TimeStep]:
        """The steps, from the latest to the earliest."""
        span = self.start - self.end
        last = self.size // self.parts
        start = self.start
        for number in range(1, last + 1):
            if self.is_graded:
                end = self.start - span * (number / self.count) ** 2
                length = span * (2 * number - 1) / self.count**2
            else:
                end = self.end + span * (self.count - number) / self.count
                length = span / self.count
            if number == last:
                end = self.end
                if abs(self.count - last) > _SLIVER:
                    length = start - end or length * (self.count - last + 1)
            length /= self.parts
            for remaining in range(self.parts - 1, -1, -1):
                sampled = time = end + remaining * length
                if self.ends_on_date and number == last and not remaining:
                    sampled += min(max(_INSIDE * length, _LEAST_INSIDE * time), length / 2)
                yield TimeStep(start, time, length, sampled)
                start = time


def periods(
    length: float, dates: Sequence[float], steps: int, *, is_graded: bool = False, parts: int = 1
) -> list[Period]:
    """Share out `steps` between the dates, from the horizon at `length` back to 0."""
    ends = sorted({0.0, length, *dates}, reverse=True)
    on_dates = set(dates)
    found = []
    for start, end in itertools.pairwise(ends):
        count = steps * max((start - end) / length, _LEAST_SHARE)
        found.append(Period(start, end, end in on_dates, count, is_graded, parts))
    return found
