"""Names for the arrays that components exchange, and checks on their way in."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from tensorbell._base.errors import InputError

Vector: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]
Policy: TypeAlias = NDArray[np.generic]
"""One choice for each state, along the first axis: integers, reals, or rows of either."""
Sense: TypeAlias = Literal["max", "min"]
"""Whether the value is maximised (the paper's min of `A u - b`) or minimised."""

EPSILON = float(np.finfo(np.float64).eps)


def largest(values: Vector | float) -> float:
    """The largest absolute value, without a temporary array."""
    if isinstance(values, float):
        return abs(values)
    if not values.size:
        return 0.0
    high: float = values.item(values.argmax())
    low: float = -values.item(values.argmin())
    return low if low > high else high


def least(values: Vector) -> float:
    """`values.min()`, with a fifth of its overhead: on small grids that is what counts."""
    return values.item(values.argmin())


def real_array(values: object, what: str) -> Vector:
    """`values` as doubles, copied only if they are something else."""
    try:
        array = np.asarray(values)
        if array.dtype.kind in "biufO":
            return array.astype(np.float64, copy=False)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{what} must be a rectangular array of real numbers.")


def require_memory(count: float, what: str, remedy: str) -> None:
    """Refuse `count` bytes before they are allocated, if they cannot fit."""
    if count > 1e8 and count > (room := _memory()):
        need = f"{count / 1e9:,.1f}" if count < 1e18 else "over a billion"
        raise InputError(f"{what} needs {need} GB of memory, of {room / 1e9:,.1f} GB. {remedy}")


def _memory() -> float:
    """The least of the machine's memory and the caps on this process and its container."""
    limits = []
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(ImportError):
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(ValueError, OSError):
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
    return min((limit for limit in limits if limit > 0), default=64e9)
