"""Solving one problem over a grid of settings, on any executor."""

from __future__ import annotations

import hashlib
import itertools
import json
import math
import re
import sys
import tempfile
from collections import deque
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from contextlib import closing
from pathlib import Path

import numpy as np
from attrs import frozen

from tensorbell._errors import ConvergenceError, InputError, TensorbellError
from tensorbell._options import Reader
from tensorbell._problem import Problem, build, read_tables, with_overrides
from tensorbell._results import Results, Row, Sweep
from tensorbell._solution import Point, Solution
from tensorbell._solve import assemble, solve
from tensorbell._workers import local_pool

MAX_COMBINATIONS = 1_000_000
Settings = Mapping[str, object]


def sweep(
    source: str | Path | Mapping[str, object],
    vary: Mapping[str, Sequence[object]],
    at: Sequence[Point] = (),
    *,
    overrides: Settings | None = None,
    out: str | Path | None = None,
    executor: Executor | None = None,
    workers: int | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Sweep:
    """Solve a problem file, or its tables, for every combination of the values in `vary`.

    The solves run on `executor`, or else in `workers` new processes, or else here. A failure is
    a row with its reason. Each row is added to the CSV file `out` as it arrives, and rows that
    are there already are not solved again. `progress` gets the rows done and their total.
    """
    if isinstance(at, str | float | int | Mapping):
        at = [at]
    values = {
        key: [v.item() if isinstance(v, np.generic) else v for v in listed]
        for key, listed in vary.items()
    }
    if not values or not 1 <= math.prod(map(len, values.values())) <= MAX_COMBINATIONS:
        raise InputError(
            f"Vary at least one key, over 1 to {MAX_COMBINATIONS:,} combinations in all."
        )
    tables = with_overrides(
        source if isinstance(source, Mapping) else read_tables(Path(source)), overrides or {}
    )
    folder = Path() if isinstance(source, Mapping) else Path(source).parent
    job = _Job(tables, dict(_named_files([tables, values], folder)), tuple(at))
    grid = [dict(zip(values, row, strict=True)) for row in itertools.product(*values.values())]
    job.require_known_keys(grid[0], folder)
    with closing(
        Results(None if out is None else Path(out), list(values), job.at, job.fingerprint())
    ) as results:
        missing = results.missing(grid)
        report = progress or (lambda done, total: None)
        report(len(grid) - len(missing), len(grid))
        for count, row in enumerate(
            _run(job, missing, executor, workers), len(grid) - len(missing) + 1
        ):
            results.add(row)
            report(count, len(grid))
        return results.finish(grid)


@frozen
class _Job:
    """All that a worker needs, the files' contents too: workers share no disk."""

    tables: Mapping[str, object]
    files: Mapping[str, bytes]
    at: tuple[Point, ...]

    def __call__(self, settings: Settings) -> Row:
        with tempfile.TemporaryDirectory() as folder:
            copies = {
                name: Path(folder, str(k), Path(name).name) for k, name in enumerate(self.files)
            }
            for name, copy in copies.items():
                copy.parent.mkdir()
                Path(_without_variable(str(copy))).write_bytes(self.files[name])
            try:
                solution = solve(self.problem(settings, Reader(Path(folder), files=copies)))
                values = tuple(solution.at(point) for point in self.at or [solution.middle()])
            except Exception as error:
                reason = str(error) if isinstance(error, TensorbellError) else repr(error)
                return Row(
                    settings,
                    "failed",
                    reason=re.sub(re.escape(folder) + r"[/\\](\d+[/\\])?", "", reason),
                )
        record = solution.record
        return Row(
            settings,
            "solved",
            values,
            record.iterations,
            solution.error_bound,
            record.seconds,
            " ".join(record.notes),
        )

    def problem(self, settings: Settings, reader: Reader) -> Problem[Solution]:
        return build(with_overrides(self.tables, settings), reader, None)

    def require_known_keys(self, settings: Settings, folder: Path) -> None:
        """A misspelt key would fail every row alike, so it is refused before the first."""
        try:
            assemble(self.problem(settings, Reader(folder)), {}, None, None)
        except InputError as error:
            if str(error).startswith(("Unknown key", "Unknown table", "Cannot set")):
                raise

    def fingerprint(self) -> str:
        own = {
            name for name in self.files if json.dumps(name) in json.dumps(self.tables, default=str)
        }
        files = {name: hashlib.sha256(self.files[name]).hexdigest() for name in own}
        text = json.dumps([self.tables, files], sort_keys=True, default=str)
        return (
            "p" + hashlib.sha256(text.encode()).hexdigest()[:15]
        )  # never a number to a spreadsheet


def _without_variable(name: str) -> str:
    return re.sub(r"(?<=\.mat):\w+$", "", name)


def _named_files(value: object, folder: Path) -> Iterator[tuple[str, bytes]]:
    """The contents of every file that a string among the tables names."""
    if isinstance(value, Mapping | list | tuple):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _named_files(item, folder)
    elif isinstance(value, str | Path):
        try:
            path = folder / Path(_without_variable(str(value))).expanduser()
            if path.suffix and path.is_file():
                yield str(value), path.read_bytes()
        except (OSError, ValueError, RuntimeError):
            return  # a formula, then; if it is a path after all, the row will say so


def _run(
    job: _Job, grid: list[Settings], executor: Executor | None, workers: int | None
) -> Iterator[Row]:
    waiting = deque(grid)
    if executor is not None:
        if (yield from _drain(job, waiting, executor, 1000)):
            raise ConvergenceError(
                "The executor broke down. Finished rows are kept: run the sweep again."
            )
    elif workers is None:
        yield from map(job, waiting)
    elif workers < 1:
        raise InputError(f"workers is {workers}. Give 1 or more.")
    while executor is None and workers and waiting:
        # A worker that dies takes its pool down. Run what was under way alone, to find the cause.
        for suspect in (yield from _in_new_pool(job, waiting, min(workers, len(waiting)))):
            if (yield from _in_new_pool(job, deque([suspect]), 1)):
                yield Row(suspect, "crashed", reason="The worker died, perhaps out of memory.")


def _in_new_pool(
    job: _Job, waiting: deque[Settings], workers: int
) -> Generator[Row, None, list[Settings]]:
    pool = local_pool(workers)
    try:
        return (yield from _drain(job, waiting, pool, 2 * workers))
    finally:
        pool.shutdown(wait=not waiting and sys.exception() is None, cancel_futures=True)


def _drain(
    job: _Job, waiting: deque[Settings], executor: Executor, window: int
) -> Generator[Row, None, list[Settings]]:
    """Rows as they finish. Returns the settings that were under way if the executor broke."""
    running: dict[Future[Row], Settings] = {}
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
                    row = Row(running[future], "crashed", reason=repr(error))
                del running[future]
                yield row
    except BrokenExecutor:
        return list(running.values()) or [waiting.popleft()]
    finally:
        for future in running:
            future.cancel()
    return []
