"""Handing combinations to an executor, and finding the one that killed a worker."""

from __future__ import annotations

import sys
from collections import deque
from collections.abc import Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait

from tensorbell._base.errors import ConvergenceError, InputError
from tensorbell._sweep.job import Job, Settings
from tensorbell._sweep.rows import SweepRow
from tensorbell._sweep.workers import local_pool

_MAX_SUBMITTED = 1000  # tasks at a time on the caller's executor, whose size we do not know
_SUBMITTED_PER_WORKER = 2  # so that a local worker has its next task at hand


def run_all(
    job: Job, grid: list[Settings], executor: Executor | None, workers: int | None
) -> Iterator[SweepRow]:
    """The rows as they finish: on `executor`, or else in `workers` processes, or else here."""
    waiting = deque(grid)
    if executor is not None:
        lost = yield from _drain(job, waiting, executor, _MAX_SUBMITTED)
        if lost:
            raise ConvergenceError(
                "The executor broke down. Finished rows are kept: run the sweep again."
            )
    elif workers is None:
        yield from map(job, waiting)
    elif workers < 1:
        raise InputError(f"workers is {workers}. Give 1 or more.")
    else:
        yield from _in_processes(job, waiting, workers)


def _in_processes(job: Job, waiting: deque[Settings], workers: int) -> Iterator[SweepRow]:
    while waiting:
        # A worker that dies takes its pool down. Run what was under way alone, to find the cause.
        suspects = yield from _in_new_pool(job, waiting, min(workers, len(waiting)))
        for suspect in suspects:
            lost = yield from _in_new_pool(job, deque([suspect]), 1)
            if lost:
                yield SweepRow(suspect, "crashed", reason="The worker died, perhaps out of memory.")


def _in_new_pool(
    job: Job, waiting: deque[Settings], workers: int
) -> Generator[SweepRow, None, list[Settings]]:
    pool = local_pool(workers)
    try:
        return (yield from _drain(job, waiting, pool, _SUBMITTED_PER_WORKER * workers))
    finally:
        is_finished = not waiting and sys.exception() is None
        pool.shutdown(wait=is_finished, cancel_futures=True)


def _drain(
    job: Job, waiting: deque[Settings], executor: Executor, window: int
) -> Generator[SweepRow, None, list[Settings]]:
    """Rows as they finish. Returns the settings that were under way if the executor broke."""
    running: dict[Future[SweepRow], Settings] = {}
    try:
        while waiting or running:
            while waiting and len(running) < window:
                future = executor.submit(job, waiting[0])
                running[future] = waiting.popleft()
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                try:
                    row = future.result()
                except BrokenExecutor:
                    raise
                except Exception as error:
                    row = SweepRow(running[future], "crashed", reason=repr(error))
                del running[future]
                yield row
    except BrokenExecutor:
        return list(running.values()) or [waiting.popleft()]
    finally:
        for future in running:
            future.cancel()
    return []
