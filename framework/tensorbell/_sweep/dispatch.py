"""Handing combinations to an executor, and finding the one that killed a worker."""

from __future__ import annotations

import sys
from collections import deque
from collections.abc import Generator, Iterator
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    wait,
)

from tensorbell._base.errors import ConvergenceError, InputError
from tensorbell._sweep.cluster import Cluster
from tensorbell._sweep.job import Job, Settings
from tensorbell._sweep.rows import SweepRow
from tensorbell._sweep.workers import local_pool

_MAX_SUBMITTED = 1000  # tasks at a time on the caller's executor, whose size we do not know
_SUBMITTED_AT_ONCE = 50  # between them, the rows that have arrived go to the disk
_POLL_SECONDS = 0.5
_SUBMITTED_PER_WORKER = 2  # so that a local worker has its next task at hand


def run_all(
    job: Job, grid: list[Settings], executor: Executor | None, workers: int | None
) -> Generator[SweepRow, None, None]:
    """The rows as they finish: on `executor`, or else in `workers` processes, or else here."""
    waiting = deque(grid)
    if executor is not None:
        lost = yield from _drain(job, waiting, executor, _MAX_SUBMITTED)
        if lost and isinstance(executor, Cluster):
            raise executor.disconnected()
        if lost:
            raise ConvergenceError(
                "The executor broke down or was shut down. "
                "Finished rows are kept: run the sweep again."
            )
    elif workers is None:
        yield from (job.narrowed_to(settings)(settings) for settings in waiting)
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
            limit = min(window, len(running) + _SUBMITTED_AT_ONCE)
            is_accepted = _submit(job, waiting, running, executor, limit)
            has_more_to_submit = waiting and len(running) < window
            # With a timeout, since an executor that cancels a task need not wake those who wait.
            wait(running, 0 if has_more_to_submit else _POLL_SECONDS, FIRST_COMPLETED)
            done = [future for future in running if future.done()]
            finished = [future for future in done if not _is_abandoned(future)]
            # The rows that have arrived come first, as a task's error may end the sweep.
            for future in sorted(finished, key=lambda future: future.exception() is not None):
                yield _row_of(future, running.pop(future), executor)
            if len(finished) < len(done) or not is_accepted:
                return list(running.values()) or [waiting.popleft()]
            if isinstance(executor, Cluster):
                executor.watch(has_answered=bool(done))
    finally:
        for future in running:
            future.cancel()
    return []


def _submit(
    job: Job,
    waiting: deque[Settings],
    running: dict[Future[SweepRow], Settings],
    executor: Executor,
    window: int,
) -> bool:
    """Fill the window of running tasks, and tell whether the executor still takes any."""
    while waiting and len(running) < window:
        try:
            future = executor.submit(job.narrowed_to(waiting[0]), waiting[0])
        except RuntimeError:  # it is broken, or has been shut down
            return False
        running[future] = waiting.popleft()
    return True


def _is_abandoned(future: Future[SweepRow]) -> bool:
    """Whether a task has ended because its executor has."""
    return future.cancelled() or isinstance(future.exception(), BrokenExecutor | CancelledError)


def _row_of(future: Future[SweepRow], settings: Settings, executor: Executor) -> SweepRow:
    error = future.exception()
    if error is None:
        return future.result()
    if isinstance(executor, Cluster):
        executor.require_sound(error)
    return SweepRow(settings, "crashed", reason=repr(error))
