"""What a linear solver may tell `auto` of its cost and of its progress."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias


class Cost(NamedTuple):
    """A linear solver's estimate of its work on one matrix, in nanoseconds of a 2 GHz core.

    Only ratios matter. No clock is read, so a run makes the same choices on any machine.

    Parameters
    ----------
    setup : float
        Of `factor`. Infinity withdraws the offer.
    step : float
        Of one iteration, or for a direct method of one solve.
    steps : float, default 1
        The iterations of one solve, on a matrix that suits the method.
    varies : bool, default False
        Whether the next matrix of the equation may cost far more, and needs its own estimate.
    """

    setup: float
    step: float
    steps: float = 1.0
    varies: bool = False


Watch: TypeAlias = Callable[[int, float], None]
"""Told the iterations so far and the share of the residual that is left. It may raise to stop."""


def unwatched(steps: int, left: float) -> None:
    """The `Watch` that lets every iteration go on.

    Parameters
    ----------
    steps : int
        The iterations so far.
    left : float
        The share of the residual that is left.
    """
