"""Local worker processes for sweeps. A new worker imports this before it imports NumPy."""

import multiprocessing
import os
import signal
import threading
import warnings
from concurrent.futures import ProcessPoolExecutor

from tensorbell._base.errors import PluginWarning

_THREAD_LIMITS = ("OMP", "OPENBLAS", "MKL", "NUMBA")


def cores() -> int:
    """The number of cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def local_pool(workers: int) -> ProcessPoolExecutor:
    """Fresh processes that share the cores out. `fork` would copy locks that threads hold."""
    context = multiprocessing.get_context("spawn")
    threads = max(1, cores() // workers)
    return ProcessPoolExecutor(workers, context, initializer=_prepare, initargs=(threads,))


def _prepare(threads: int) -> None:
    os.environ.update({f"{library}_NUM_THREADS": str(threads) for library in _THREAD_LIMITS})
    warnings.simplefilter("ignore", PluginWarning)  # the parent has given them
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # Ctrl-C ends a worker without a traceback
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    parent = multiprocessing.parent_process()
    if parent is not None:
        parent.join()
        os._exit(1)
