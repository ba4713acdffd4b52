"""Local worker processes for sweeps. A new worker imports this before it imports NumPy."""

import multiprocessing
import os
import signal
import threading
from concurrent.futures import ProcessPoolExecutor

_THREAD_LIMITS = ("OMP", "OPENBLAS", "MKL", "NUMBA")


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def local_pool(workers: int) -> ProcessPoolExecutor:
    """Fresh processes that share the cores out. `fork` would copy locks that threads hold."""
    context = multiprocessing.get_context("spawn")
    return ProcessPoolExecutor(workers, context, _prepare, (max(1, cores() // workers),))


def _prepare(threads: int) -> None:
    os.environ.update({f"{library}_NUM_THREADS": str(threads) for library in _THREAD_LIMITS})
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # Ctrl-C ends a worker without a traceback
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    parent = multiprocessing.parent_process()
    if parent is not None:
        parent.join()
        os._exit(1)
