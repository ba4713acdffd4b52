"""Infinite payoffs: an infinitely bad one forbids, and an infinitely good one is an error."""

from __future__ import annotations

import math

import tensorbell as tb


class InfiniteValueError(tb.NoSolutionError):
    """There is no finite value to report. The message is in the model's terms already."""


def worst(sense: tb.Sense) -> float:
    """The payoff of what is forbidden."""
    return -math.inf if sense == "max" else math.inf
