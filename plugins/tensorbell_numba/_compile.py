"""Compiling kernels, and running them on several threads. Importing this imports Numba."""

import threading
from collections.abc import Callable
from typing import TypeVar

from tensorbell.toolkit import missing_extra

try:
    import numba
except ImportError:
    raise missing_extra("fast", "A compiled component") from None

F = TypeVar("F", bound=Callable[..., object])

_WORTH_A_THREAD = 200_000  # entries


def kernel(function: F) -> F:
    """Compile on first use, and keep the result on disk if any cache folder can be written."""
    try:
        return numba.njit(function, nogil=True, error_model="numpy", cache=True)
    except RuntimeError:
        return numba.njit(function, nogil=True, error_model="numpy")


def spread(function: Callable[..., None], count: int, entries: int, *arguments: object) -> None:
    """Call `function(start, stop, *arguments)` on parts of `range(count)`, side by side.

    The threads are Python's and end with the call. Numba's own pool would not survive `fork`.
    """
    parts = max(1, min(numba.config.NUMBA_NUM_THREADS, entries // _WORTH_A_THREAD))
    if parts == 1:
        function(0, count, *arguments)
        return
    function(0, 0, *arguments)  # compiles, and raises any error, in this thread
    cuts = [count * part // parts for part in range(parts + 1)]
    threads = [
        threading.Thread(target=function, args=(cuts[part], cuts[part + 1], *arguments))
        for part in range(1, parts)
    ]
    for thread in threads:
        thread.start()
    function(0, cuts[1], *arguments)
    for thread in threads:
        thread.join()
