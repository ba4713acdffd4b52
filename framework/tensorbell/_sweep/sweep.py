"""Solving one problem over a grid of settings, on any executor."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import closing, nullcontext, suppress
from pathlib import Path

import numpy as np

from tensorbell._base.errors import InputError
from tensorbell._protocols import Model
from tensorbell._protocols.results.solution import Point, Solution
from tensorbell._run.problem import Problem
from tensorbell._run.tables import with_overrides
from tensorbell._run.unread import unread_notes
from tensorbell._sweep.changed_defaults import changed_defaults
from tensorbell._sweep.cluster import Cluster
from tensorbell._sweep.data_files import DataFiles
from tensorbell._sweep.dispatch import run_all
from tensorbell._sweep.job import Job, Settings
from tensorbell._sweep.readings import Readings
from tensorbell._sweep.results import Identity, Results
from tensorbell._sweep.rows import Sweep
from tensorbell._sweep.statement import Statement, statement_of

MAX_COMBINATIONS = 1_000_000


def sweep(
    problem: Problem[Solution] | Model[Solution] | str | Path | Mapping[str, object],
    vary: Mapping[str, Sequence[object]],
    at: Sequence[Point] = (),
    *,
    derivatives: Sequence[str] = (),
    estimate: bool = False,
    overrides: Settings | None = None,
    out: str | Path | None = None,
    executor: Executor | None = None,
    workers: int | None = None,
    wait: float | None = None,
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
    derivatives : sequence of str, optional
        Derivatives to read there too, such as "sigma" or "s,s".
    estimate : bool, default False
        Whether to estimate the discretization error there, which takes solves on coarser grids.
    overrides : mapping, optional
        Values by dotted key, for all the combinations.
    out : path, optional
        A CSV file, to which each row is added as it arrives. Rows that it holds already are not
        solved again, unless they are not final or a file that they name has changed.
    executor : concurrent.futures.Executor, optional
        Runs the solves.
    workers : int, optional
        Without an `executor`, the number of new processes to run them in. With neither, they run
        in this process.
    wait : float, optional
        On Dask's executor, the seconds to wait for a worker or for the scheduler's answer. By
        default the first worker may take any time, and the rest 30 s.
    progress : callable, optional
        Called with the number of rows done and their total.

    Returns
    -------
    Sweep
        A row for each combination, with the last key varying fastest.

    Raises
    ------
    InputError
        If a key is unknown, or `out` holds other results, is in use or cannot be written.
    ConvergenceError
        If the executor breaks down, or its cluster is lost.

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
    if isinstance(derivatives, str):
        derivatives = [derivatives]
    if wait is not None and not wait >= 0:
        raise InputError(f"wait is {wait}. Give a number of seconds, 0 or more.")
    values = {key: _listed(key, listed) for key, listed in vary.items()}
    grid = _combinations(values)
    statement = statement_of(problem).overridden(overrides or {})
    files = DataFiles.read([statement.tables, values], statement.folder)
    job = Job(statement.tables, files, Readings(tuple(at), tuple(derivatives), estimate))
    job.require_known_names(grid[0], statement.folder)
    if executor is not None and Cluster.suits(executor):
        executor = Cluster(executor, wait)
    report = progress or (lambda done, total: None)
    results = Results(job, values, _identity(statement, job, grid[0], is_stored=out is not None))
    results.notes += unread_notes([*(overrides or {}), *values], _variants(job, values))
    with nullcontext() if out is None else results.stored_in(Path(out)):
        missing = results.missing(grid)
        done = len(grid) - len(missing)
        report(done, len(grid))
        with closing(run_all(job, missing, executor, workers)) as rows:
            for row in rows:
                results.add(row)
                done += 1
                report(done, len(grid))
        return results.finish(grid)


def _identity(statement: Statement, job: Job, first: Settings, *, is_stored: bool) -> Identity:
    # A file that the tables name only at a varied key belongs to the rows that name it.
    unvaried = job.files.named_in(with_overrides(job.tables, first), apart_from=first)
    return Identity(
        fingerprint=statement.fingerprint(unvaried),
        former_fingerprint=statement.fingerprint(job.files),
        changed_defaults=changed_defaults(job, first, statement.folder) if is_stored else {},
    )


def _variants(job: Job, values: Mapping[str, list[object]]) -> Iterator[Mapping[str, object]]:
    """Tables among which every formula of the sweep occurs."""
    first = {key: listed[0] for key, listed in values.items()}
    yield with_overrides(job.tables, first)
    for key, listed in values.items():
        for value in listed[1:]:
            if not isinstance(value, int | float):
                with suppress(InputError):  # its rows will say so
                    yield with_overrides(job.tables, {**first, key: value})


def _combinations(values: Mapping[str, list[object]]) -> list[Settings]:
    count = math.prod(len(listed) for listed in values.values())
    if not values or not 1 <= count <= MAX_COMBINATIONS:
        raise InputError(f"Vary at least one key, over 1 to {MAX_COMBINATIONS:,} combinations.")
    return [dict(zip(values, row, strict=True)) for row in itertools.product(*values.values())]


def _listed(key: str, values: object) -> list[object]:
    if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
        raise InputError(f"The values of {key} are {values!r}. Give a list, such as [1, 2].")
    return [value.item() if isinstance(value, np.generic) else value for value in values]
