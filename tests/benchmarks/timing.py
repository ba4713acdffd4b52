"""How benchmarks measure and report."""

import time
import tracemalloc

import numpy as np
from scipy.linalg.lapack import dgtsv

import tensorbell as tb


def seconds(*jobs, rounds=5):
    """Each job's best time after a warm-up. The jobs take turns, so noise hits them alike."""
    times = np.empty((rounds + 1, len(jobs)))
    for row in times:
        for k, job in enumerate(jobs):
            started = time.perf_counter()
            job()
            row[k] = time.perf_counter() - started
    return times[1:].min(axis=0)


def in_dgtsv(job, size, rounds=5, repeats=1):
    """The job's time, in LAPACK tridiagonal solves of that size. A short job `repeats` in a
    row, as the solves do, so that both find the processor's caches warm.
    """
    off, diagonal, rhs = -np.ones(size - 1), np.full(size, 2.1), np.ones(size)
    count = max(1, 100_000 // size)

    def solves():
        for _ in range(count):
            dgtsv(off, diagonal, off, rhs)

    *took, units = seconds(*[job] * repeats, solves, rounds=rounds)
    return min(took) / (units / count)


def peak_bytes(job):
    """The most that Python, NumPy and Numba hold at once during the job, beyond what they held."""
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def without_numba():
    return tb.Registry.installed(disable=["numba"])


def report(what, figure, unit, *, most=None, least=None):
    """One row of the table in the manual."""
    target = f"≤ {most:g}" if most is not None else f"≥ {least:g}" if least is not None else ""
    missed = (most is not None and figure > most) or (least is not None and figure < least)
    shown = f"{figure:,.0f}" if figure >= 100 else f"{figure:.3g}"
    print(f"| {what} | {shown} {unit} | {target}{', **missed**' * bool(missed)} |", flush=True)
