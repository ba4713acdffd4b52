"""The term that makes a time step of a stationary equation."""

from __future__ import annotations

from typing import NamedTuple

import tensorbell as tb
from tensorbell.toolkit import Mask


class TimeDerivative(NamedTuple):
    """`-U_t` at the unknown value u, as `rate u - history`; the history term is known.

    It is `rate (later + carried change)`, where `change` is that of the step before. Where the
    later value is `infinite`, so is the history, whatever number stands for it.
    """

    rate: float
    history: tb.Vector
    carried: float = 0.0
    infinite: Mask | None = None
