"""Which states `tensorbell solve` shows when it is given no points."""

import itertools
import math
from collections.abc import Sequence

_MOST_ROWS = 30
_COUNTS = (2, 3, 5, 9, 17)  # along one axis; each halves the gaps of the one before
_FEWEST_WITH_ENDS = 5  # fewer points would show little but the boundary


def preview_states(shape: Sequence[int]) -> list[int]:
    """The flat indices of a coarse lattice over an array of states, or all of a small one."""
    if math.prod(shape) <= _MOST_ROWS:
        return list(range(math.prod(shape)))
    counts = [1] * len(shape)
    shortest_first = sorted(range(len(shape)), key=lambda axis: shape[axis])
    for count, axis in itertools.product(_COUNTS, shortest_first):
        finer = min(count, shape[axis])
        if math.prod(counts) // counts[axis] * finer <= _MOST_ROWS:
            counts[axis] = finer
    states = [0]
    for length, count in zip(shape, counts, strict=True):
        states = [state * length + index for state in states for index in _spread(length, count)]
    return states


def _spread(length: int, count: int) -> list[int]:
    """Evenly spaced indices along one axis."""
    if count == length:
        return list(range(length))
    if count < _FEWEST_WITH_ENDS:
        return [length * k // (count + 1) for k in range(1, count + 1)]
    return [round(k * (length - 1) / (count - 1)) for k in range(count)]
