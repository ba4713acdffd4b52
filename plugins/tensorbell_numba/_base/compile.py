"""Compiling kernels, and running them on several threads. Importing this imports Numba.

Habits that all kernels share:

- Indices are cast to `np.uintp` in inner loops, which spares Numba's test for negative ones.
- Inner loops run over slices from 0 and do one thing, so that they use vector instructions.
- Arguments are grouped in named tuples. Numba takes about 2 µs to find the type of each one that
  Python passes, so a kernel that runs in every time step takes a `PlainTuple`, and names it itself.
- What a kernel uses from another file is imported by name, so that the cache sees it change.
"""

import contextlib
import threading
from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar

import numpy as np

from tensorbell.toolkit import Indices, missing_extra

try:
    import numba.core.entrypoints

    import numba
    from tensorbell_numba._base.cache import KernelCache
except ImportError:
    raise missing_extra("fast", "A compiled component") from None

# Before its first compilation Numba reads the entry points of every distribution, and raises if one
# has a damaged entry_points.txt. It tries only once, so it tries here, where a failure is harmless:
# these kernels need no extension of Numba, and plugin discovery warns of that distribution by name.
with contextlib.suppress(Exception):
    numba.core.entrypoints.init_all()

F = TypeVar("F", bound=Callable[..., object])

PlainTuple: TypeAlias = tuple[Any, ...]
"""The fields of a named tuple, without their names."""

MIN_WORK_PER_THREAD = 200_000
"""Array entries. With fewer, starting a thread takes longer than the work that it takes over."""


def kernel(function: F) -> F:
    """Compile on first use, and keep the result on disk if any cache folder can be written."""
    compiled = numba.njit(function, nogil=True, error_model="numpy")
    with contextlib.suppress(RuntimeError):
        vars(compiled)["_cache"] = KernelCache(function)  # where `cache=True` puts Numba's own
    return compiled


def inlined(function: F) -> F:
    """Compile a small helper into each kernel that uses it: a call would cost more than it does."""
    return numba.njit(function, inline="always")


def reassociating(function: F) -> F:
    """Compile a kernel whose sum may be taken in any order, and so by vector instructions."""
    return numba.njit(function, nogil=True, fastmath={"reassoc"})


def in_threads(
    function: Callable[..., None],
    count: int,
    work: int,
    *arguments: object,
    load: Indices | None = None,
) -> None:
    """Call `function(start, stop, *arguments)` on parts of `range(count)`, in parallel.

    `work` is about the number of array entries that the whole range visits. The parts are equally
    long, or take equal shares of a cumulative `load`. The threads are Python's and end with the
    call, because Numba's own pool would not survive `fork`.
    """
    parts = work // MIN_WORK_PER_THREAD
    if parts > 1:
        parts = min(parts, count, numba.config.NUMBA_NUM_THREADS)
    if parts < 2:
        function(0, count, *arguments)
        return

    function(0, 0, *arguments)  # compiles, and raises any error, in this thread
    cuts = [count * part // parts for part in range(parts + 1)]
    if load is not None:
        shares = load[-1] * np.arange(1, parts) // parts
        cuts[1:-1] = np.searchsorted(load, shares).tolist()
    threads = [
        threading.Thread(target=function, args=(cuts[part], cuts[part + 1], *arguments))
        for part in range(1, parts)
    ]
    for thread in threads:
        thread.start()
    function(0, cuts[1], *arguments)
    for thread in threads:
        thread.join()
