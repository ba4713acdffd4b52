"""Which payoffs are better. An infinitely bad one forbids; an infinitely good one is an error."""

from __future__ import annotations

import math

import numpy as np

import tensorbell as tb


class InfiniteValueError(tb.NoSolutionError):
    """There is no finite value to report. The message is in the model's terms already."""


def worst(sense: tb.Sense) -> float:
    """The payoff of what is forbidden."""
    return -math.inf if sense == "max" else math.inf


def better(sense: tb.Sense) -> np.ufunc:
    """The function that picks the better of two payoffs, entry by entry."""
    return np.maximum if sense == "max" else np.minimum


def gain_sign(sense: tb.Sense) -> int:
    """The factor that makes a payoff greater where it is better."""
    return 1 if sense == "max" else -1
