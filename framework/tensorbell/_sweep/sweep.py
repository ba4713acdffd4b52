"""Solving one problem over a grid of settings, on any executor."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import closing
from pathlib import Path

import numpy as np

from tensorbell._base.errors import InputError
from tensorbell._protocols import Model
from tensorbell._protocols.solution import Point, Solution
from tensorbell._run.problem import Problem
from tensorbell._sweep.changed_defaults import changed_defaults
from tensorbell._sweep.dispatch import run_all
from tensorbell._sweep.job import Job, Settings, named_files
from tensorbell._sweep.results import Results
from tensorbell._sweep.rows import Sweep
from tensorbell._sweep.statement import statement_of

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
    """Solve a problem for every combination of some settings.

    A combination that fails gives a row with the reason, and the others go on.

    Parameters
    ----------
    problem : Problem, Model, path or mapping
        A problem file, its tables, a loaded problem, or a model that holds no arrays or functions.
    vary : mapping of str to sequence
        The values of each dotted key, such as `{"parameters.rate": [0.01, 0.02]}`.
    at : sequence of points, optional
        Where to read the value; by default the middle.
    overrides : mapping, optional
        Values by dotted key, for all the combinations.
    out : path, optional
        A CSV file, to which each row is added as it arrives. Rows that it holds already are not
        solved again.
    executor : concurrent.futures.Executor, optional
        Runs the solves.
    workers : int, optional
        Without an `executor`, the number of new processes to run them in. With neither, they run
        in this process.
    progress : callable, optional
        Called with the number of rows done and their total.

    Returns
    -------
    Sweep
        A row for each combination, with the last key varying fastest.

    Raises
    ------
    InputError
        If a key is unknown, or `out` holds the results of another sweep.

    Examples
    --------
    The expected time for a Brownian motion to leave [0, 1] from 1/2 is 1 / (4 volatility²).

    >>> import tensorbell as tb
    >>> model = {"name": "diffusion", "domain": {"x": [0, 1]}, "reward": 1, "boundary": 0}
    >>> found = tb.sweep({"model": model}, {"model.volatility": [0.5, 1]}, at=[0.5])
    >>> [round(row.values[0], 6) for row in found.rows]
    [1.0, 0.25]
    """
    if isinstance(at, str | float | int | Mapping):
        at = [at]
    values = {key: _listed(key, listed) for key, listed in vary.items()}
    grid = _combinations(values)
    statement = statement_of(problem).overridden(overrides or {})
    files = dict(named_files([statement.tables, values], statement.folder))
    job = Job(statement.tables, files, tuple(at))
    job.require_known_keys(grid[0], statement.folder)
    path = None if out is None else Path(out)
    report = progress or (lambda done, total: None)
    fingerprint = statement.fingerprint(files)
    changed = changed_defaults(job, grid[0], statement.folder) if path else {}
    with closing(Results(path, list(values), job.at, fingerprint, changed)) as results:
        missing = results.missing(grid)
        done = len(grid) - len(missing)
        report(done, len(grid))
        for row in run_all(job, missing, executor, workers):
            results.add(row)
            done += 1
            report(done, len(grid))
        return results.finish(grid)


def _combinations(values: Mapping[str, list[object]]) -> list[Settings]:
    count = math.prod(len(listed) for listed in values.values())
    if not values or not 1 <= count <= MAX_COMBINATIONS:
        raise InputError(f"Vary at least one key, over 1 to {MAX_COMBINATIONS:,} combinations.")
    return [dict(zip(values, row, strict=True)) for row in itertools.product(*values.values())]


def _listed(key: str, values: object) -> list[object]:
    if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
        raise InputError(f"The values of {key} are {values!r}. Give a list, such as [1, 2].")
    return [value.item() if isinstance(value, np.generic) else value for value in values]
