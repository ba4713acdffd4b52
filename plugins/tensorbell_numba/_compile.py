"""Compiling kernels, and running them on several threads. Importing this imports Numba."""

import threading
from collections.abc import Callable
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from tensorbell.toolkit import Indices, missing_extra

try:
    import numba
except ImportError:
    raise missing_extra("fast", "A compiled component") from None

F = TypeVar("F", bound=Callable[..., object])
CsrIndices = NDArray[np.int32 | np.int64]

WORTH_A_THREAD = 200_000  # entries


def kernel(function: F) -> F:
    """Compile on first use, and keep the result on disk if any cache folder can be written."""
    try:
        return numba.njit(function, nogil=True, error_model="numpy", cache=True)
    except RuntimeError:
        return numba.njit(function, nogil=True, error_model="numpy")


def inlined(function: F) -> F:
    """For a small helper of kernels, whose calls would cost more than its work."""
    return numba.njit(function, inline="always")


def summing(function: F) -> F:
    """For a kernel whose sum may be taken in any order, which lets it use vector instructions."""
    return numba.njit(function, nogil=True, fastmath={"reassoc"})


def spread(
    function: Callable[..., None],
    count: int,
    entries: int,
    *arguments: object,
    load: Indices | None = None,
) -> None:
    """Call `function(start, stop, *arguments)` on parts of `range(count)`, side by side.

    Parts are equally long, or take equal shares of a cumulative `load`.
    The threads are Python's and end with the call. Numba's own pool would not survive `fork`.
    """
    parts = entries // WORTH_A_THREAD
    if parts < 2 or (parts := min(parts, count, numba.config.NUMBA_NUM_THREADS)) < 2:
        function(0, count, *arguments)
        return
    function(0, 0, *arguments)  # compiles, and raises any error, in this thread
    cuts = [count * part // parts for part in range(parts + 1)]
    if load is not None:
        cuts[1:-1] = np.searchsorted(load, load[-1] * np.arange(1, parts) // parts).tolist()
    threads = [
        threading.Thread(target=function, args=(cuts[part], cuts[part + 1], *arguments))
        for part in range(1, parts)
    ]
    for thread in threads:
        thread.start()
    function(0, cuts[1], *arguments)
    for thread in threads:
        thread.join()
