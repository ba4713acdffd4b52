"""Loops over one block of a grid's nodes, which the kernels for stencils share."""

import functools

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import Indices
from tensorbell_numba._base.compile import inlined, kernel

BLOCK = 512
"""Nodes at a time: enough for vector instructions, and few enough to stay in the cache."""

ABSENT = np.empty(0)
"""Stands for an optional vector that is not given, so that one compiled kernel serves both."""


@functools.lru_cache(maxsize=64)
def as_indices(numbers: tuple[int, ...]) -> Indices:
    """The numbers as an array, since Numba would compile anew for each length of tuple."""
    return np.array(numbers, np.intp)


@inlined
def fill(array: tb.Vector, number: float) -> None:
    """`array[:] = number`, several times faster than Numba's own."""
    for i in range(len(array)):
        array[i] = number


@kernel
def raise_to(x: tb.Vector, exponent: float, floor: float, out: tb.Vector) -> None:
    """Write `max(x, floor) ** exponent` to `out`."""
    if exponent == -1:  # tested outside the loop, or the compiler would compute both
        for i in range(len(x)):
            out[i] = 1 / max(x[i], floor)
    elif exponent == 0:
        out[:] = 1
    else:
        for i in range(len(x)):
            out[i] = max(x[i], floor) ** exponent
