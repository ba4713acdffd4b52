"""Solving one problem over a grid of settings, on any executor."""

from __future__ import annotations

import itertools
import math
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import closing, suppress
from pathlib import Path
from typing import cast

import numpy as np

from tensorbell._base.errors import InputError
from tensorbell._config.options import table_of
from tensorbell._plugins.registry import default_registry
from tensorbell._protocols import Model
from tensorbell._protocols.solution import Point, Solution
from tensorbell._run.problem import Problem, read_tables, with_overrides
from tensorbell._run.solve import as_problem
from tensorbell._sweep.dispatch import run_all
from tensorbell._sweep.job import Job, Settings, named_files
from tensorbell._sweep.results import Results
from tensorbell._sweep.rows import Sweep

MAX_COMBINATIONS = 1_000_000


def sweep(
    problem: Problem[Solution] | Model[Solution] | str | Path | Mapping[str, object],
    vary: Mapping[str, Sequence[object]],
    at: Sequence[Point] = (),
    *,
    overrides: Settings | None = None,
    out: str | Path | None = None,
    executor: Executor | None = None,
    workers: int | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Sweep:
    """Solve a problem, its file or its tables, for every combination of the values in `vary`.

    The solves run on `executor`, or else in `workers` new processes, or else here. A failure is
    a row with its reason. Each row is added to the CSV file `out` as it arrives, and rows that
    are there already are not solved again. `progress` gets the rows done and their total.
    """
    if isinstance(at, str | float | int | Mapping):
        at = [at]
    values = {key: _listed(key, listed) for key, listed in vary.items()}
    if not values or not 1 <= math.prod(map(len, values.values())) <= MAX_COMBINATIONS:
        raise InputError(f"Vary at least one key, over 1 to {MAX_COMBINATIONS:,} combinations.")
    tables, folder = _tables(problem)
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


def _tables(source: object) -> tuple[Mapping[str, object], Path]:
    """The problem as tables, in which any key can be replaced; and the folder of their paths."""
    if isinstance(source, Mapping):
        return source, Path()
    if isinstance(source, str | os.PathLike):
        return read_tables(Path(source)), Path(source).parent
    problem = as_problem(cast(Model[Solution], source))
    for kind, table in problem.tables.items():
        if not isinstance(table, Mapping | str):
            raise InputError(f"A sweep sets keys, so give the {kind} as a table, not an object.")
    if problem.source[0] is problem.model:
        return {**problem.source[1], **problem.tables}, problem.reader.folder or Path()
    name = default_registry().models.name_of(type(problem.model))
    with suppress(TypeError):
        if name and isinstance(options := table_of(problem.model), dict):
            tables = {"parameters": options.pop("parameters", {}), **problem.tables}
            return {"model": {"name": name, **options}, **tables}, Path()
    raise InputError(
        "A sweep sets keys of a problem file, and a model that holds arrays or functions has none. "
        "Use formulas and files, or call tensorbell.solve in a loop."
    )


def _listed(key: str, values: object) -> list[object]:
    if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
        raise InputError(f"The values of {key} are {values!r}. Give a list, such as [1, 2].")
    return [value.item() if isinstance(value, np.generic) else value for value in values]
