"""Solving one problem over a grid of settings, on any executor."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import closing
from pathlib import Path

import numpy as np

from tensorbell._errors import InputError
from tensorbell._problem import read_tables, with_overrides
from tensorbell._solution import Point
from tensorbell._sweep.dispatch import run_all
from tensorbell._sweep.job import Job, Settings, named_files
from tensorbell._sweep.results import Results
from tensorbell._sweep.rows import Sweep

MAX_COMBINATIONS = 1_000_000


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
    values = {key: list(map(_plain, listed)) for key, listed in vary.items()}
    if not values or not 1 <= math.prod(map(len, values.values())) <= MAX_COMBINATIONS:
        raise InputError(f"Vary at least one key, over 1 to {MAX_COMBINATIONS:,} combinations.")
    if isinstance(source, Mapping):
        tables, folder = source, Path()
    else:
        tables, folder = read_tables(Path(source)), Path(source).parent
    tables = with_overrides(tables, overrides or {})
    job = Job(tables, dict(named_files([tables, values], folder)), tuple(at))
    grid = [dict(zip(values, row, strict=True)) for row in itertools.product(*values.values())]
    job.require_known_keys(grid[0], folder)
    path, report = None if out is None else Path(out), progress or (lambda done, total: None)
    with closing(Results(path, list(values), job.at, job.fingerprint())) as results:
        missing = results.missing(grid)
        report(done := len(grid) - len(missing), len(grid))
        for count, row in enumerate(run_all(job, missing, executor, workers), done + 1):
            results.add(row)
            report(count, len(grid))
        return results.finish(grid)


def _plain(value: object) -> object:
    return value.item() if isinstance(value, np.generic) else value
