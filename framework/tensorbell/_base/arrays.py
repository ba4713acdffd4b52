"""Small operations on arrays, and checks on their way in."""

import os
from contextlib import suppress
from pathlib import Path

import numpy as np

from tensorbell._base.errors import InputError
from tensorbell._base.types import Indices, Mask, Policy, Sense, Vector

__all__ = [
    "EPSILON",
    "Indices",
    "Mask",
    "Policy",
    "Sense",
    "Vector",
    "largest",
    "least",
    "real_array",
    "require_memory",
]

EPSILON = float(np.finfo(np.float64).eps)
"""The machine epsilon of doubles."""

_GIGABYTE = 1e9
_ALWAYS_FITS = 1e8  # bytes; smaller requests are not worth the system calls
_ASSUMED_MEMORY = 64 * _GIGABYTE  # where the system does not say


def largest(values: Vector | float) -> float:
    """The infinity norm, computed without a temporary array.

    Parameters
    ----------
    values : ndarray or float
        Numbers of any shape.

    Returns
    -------
    float
        The largest absolute value; 0 if there are none.
    """
    if isinstance(values, float):
        return abs(values)
    if not values.size:
        return 0.0
    high: float = values.item(values.argmax())
    low: float = -values.item(values.argmin())
    return low if low > high else high


def least(values: Vector) -> float:
    """The minimum, with a fifth of the overhead of `values.min()`, which counts on small grids.

    Parameters
    ----------
    values : ndarray
        At least one number.

    Returns
    -------
    float
    """
    return values.item(values.argmin())


def real_array(values: object, what: str) -> Vector:
    """Convert to an array of doubles, without copying one that is so already.

    Parameters
    ----------
    values : array_like
        What the user gave.
    what : str
        Its name in the error message.

    Returns
    -------
    ndarray

    Raises
    ------
    InputError
        If the values are ragged, complex or not numbers.
    """
    try:
        array = np.asarray(values)
        if array.dtype.kind in "biufO":
            return array.astype(np.float64, copy=False)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{what} must be a rectangular array of real numbers.")


def require_memory(count: float, what: str, remedy: str) -> None:
    """Refuse an allocation that cannot fit, before it is made.

    Parameters
    ----------
    count : float
        The number of bytes.
    what : str
        What needs them: the subject of the message.
    remedy : str
        A sentence that says what to do instead.

    Raises
    ------
    InputError
        If `count` exceeds the memory of the machine, the container or the process.
    """
    if count > _ALWAYS_FITS:
        available = _memory()
        if count > available:
            raise InputError(
                f"{what} needs {_gigabytes(count)} GB of memory, of {_gigabytes(available)} GB. "
                f"{remedy}"
            )


def _gigabytes(count: float) -> str:
    if count >= 1e9 * _GIGABYTE:
        return "over a billion"
    return f"{count / _GIGABYTE:,.1f}"


def _memory() -> float:
    """The minimum of the machine's memory and the limits on this process and its container."""
    limits = []
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(ImportError):
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(ValueError, OSError):
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
    return min((limit for limit in limits if limit > 0), default=_ASSUMED_MEMORY)
