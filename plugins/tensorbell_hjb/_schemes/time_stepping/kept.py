"""The values of a run at the times that `keep_steps` asks for."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from tensorbell_hjb._model.parsing import ParsedModel
from tensorbell_hjb._schemes.time_stepping.observers import Level, Taken

_SAME_TIME = 1e-9  # of a step: times this close differ by rounding


def times_to_keep(model: ParsedModel, steps: int) -> list[float]:
    """The ends of so many even steps, and the dates: rising from 0, and before the horizon."""
    assert model.horizon is not None
    length = model.horizon.length
    times = {number: length * number / steps for number in range(steps)}
    dates = [date for date in model.dates() if 0 < date < length]
    for date in dates:
        place = date / length * steps
        if round(place) > 0 and abs(place - round(place)) < _SAME_TIME:
            times.pop(round(place), None)
    return sorted([*times.values(), *dates])


class Keeper:
    """An `Observer` that keeps a run's `levels` at rising `times`, linear in time within a step.

    On a date it keeps the value just before, as the solution at 0 is.
    """

    def __init__(self, times: Sequence[float], *, has_stopping: bool) -> None:
        self.levels: dict[float, Level] = {}
        self._wanted = list(times)
        self._has_stopping = has_stopping

    def stepped(self, taken: Taken) -> None:
        step = taken.step
        while self._wanted and self._wanted[-1] >= step.end:
            time = self._wanted.pop()
            share = (time - step.end) / step.length
            self.levels[time] = self._between(taken.earlier, taken.later, share)._replace(time=time)

    def crossed(self, after: Level, before: Level) -> None:
        if before.time in self.levels:
            self.levels[before.time] = before

    def _between(self, earlier: Level, later: Level, share: float) -> Level:
        if share < _SAME_TIME:
            return earlier
        if share > 1 - _SAME_TIME and later.policy is not None:
            return later
        value = earlier.value + share * (later.value - earlier.value)
        policy = earlier.policy
        if self._has_stopping and policy is not None and later.policy is not None:
            policy = policy.copy("F")
            policy[:, -1] = np.minimum(policy[:, -1], later.policy[:, -1])
        if later.infinite is not None:
            np.copyto(value, earlier.value, where=later.infinite)
        return earlier._replace(value=value, policy=policy, error=max(earlier.error, later.error))
