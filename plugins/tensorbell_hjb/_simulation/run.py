"""One batch of paths, from the start to their ends."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import tensorbell as tb
from tensorbell_hjb._simulation.dates import Date
from tensorbell_hjb._simulation.paths import Paths
from tensorbell_hjb._simulation.process import Process

_TIME_SCALES = 100  # how many of its time scales a path may run for, between two dates


class Batch(NamedTuple):
    """The payoff of each path, how many had not ended, and how many steps were taken."""

    payoffs: tb.Vector
    unfinished: int
    steps: int

    @property
    def mean(self) -> float:
        return float(self.payoffs.mean())

    @property
    def standard_error(self) -> float:
        return float(self.payoffs.std(ddof=1) / np.sqrt(len(self.payoffs)))


def run_batch(process: Process, paths: Paths, progress: Callable[[str], None] | None) -> Batch:
    """Run the paths from date to date. Each has its own steps, and they meet on every date."""
    model = process.model
    ends = sorted({*model.dates(), model.horizon.length}) if model.horizon else [math.inf]
    payoffs = np.zeros(len(paths))
    unfinished = 0
    steps = 0
    for end in ends:
        arrived = [paths.keep(paths.time >= end)]
        paths = paths.keep(paths.time < end)
        for _ in range(round(_TIME_SCALES / process.step_size.share)):
            if len(paths) == 0:
                break
            with np.errstate(all="ignore"):
                paths = process.advance(paths, payoffs, end)
            has_arrived = paths.time >= end
            if has_arrived.any():
                arrived.append(paths.keep(has_arrived))
                paths = paths.keep(~has_arrived)
            steps += 1
            if progress is not None:
                progress(f"step {steps:,}, {len(paths):,} paths running")
        unfinished += len(paths)
        paths = Paths.joined(arrived)
        if len(paths) == 0:
            break
        with np.errstate(all="ignore"):
            paths = Date(model, process.feedback, end).cross(paths, payoffs)
    if not np.isfinite(payoffs).all():
        message = "A coefficient is not finite between the nodes. Check its formula."
        if process.feedback.has_infinities:
            message += " Or a path has met what is forbidden, which the grid does not resolve."
        raise tb.InputError(message)
    return Batch(payoffs, unfinished, steps)
