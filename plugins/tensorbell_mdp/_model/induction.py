"""What backward induction needs, on state-action pairs and in product form alike."""

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import largest, require_memory

_MAX_TOTAL_REWARD = 1e305  # leaves room below overflow for the sums within an update


def require_schedule_fits(length: int, bytes_per_decision: float) -> None:
    """Refuse a horizon whose policies, one for each decision, would not fit in memory."""
    what = f"A policy for each of {length:,} decisions"
    require_memory(length * bytes_per_decision, what, "Shorten the horizon.")


def require_total_fits(bound: float) -> None:
    """Refuse rewards whose total, which is at most `bound` in size, could overflow."""
    if not bound < _MAX_TOTAL_REWARD:
        raise tb.InputError("The total reward could be too large for a double. Rescale it.")


def finite_part(values: tb.Vector) -> tb.Vector:
    """`values` with 0 for each infinity. If there is none, it is the same array."""
    if largest(values) < np.inf:
        return values
    return np.where(np.isinf(values), 0.0, values)
