"""A problem as the tables that a sweep varies, and the fingerprint that identifies them."""

from __future__ import annotations

import hashlib
import json
import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import cast

from attrs import frozen

from tensorbell._base.errors import InputError
from tensorbell._config.options import table_of
from tensorbell._plugins.examples import problem_path
from tensorbell._plugins.registry import default_registry
from tensorbell._protocols import Model
from tensorbell._protocols.results.solution import Solution
from tensorbell._run.problem import Problem
from tensorbell._run.solve import as_problem
from tensorbell._run.tables import with_overrides
from tensorbell._run.toml import read_tables
from tensorbell._sweep.data_files import DataFiles

_FINGERPRINT_DIGITS = 15


@frozen
class Statement:
    """A problem in which any key can be replaced.

    Attributes
    ----------
    tables : mapping
        What is solved.
    identity : mapping
        What the fingerprint covers. These are the same tables, except for a model built in
        Python: its table lists every default, and here it must not change between releases.
    folder : Path
        Where relative paths start.
    """

    tables: Mapping[str, object]
    identity: Mapping[str, object]
    folder: Path = Path()

    def overridden(self, overrides: Mapping[str, object]) -> Statement:
        """A copy with the values at some dotted keys replaced."""
        tables = with_overrides(self.tables, overrides)
        identity = with_overrides(self.identity, overrides)
        return Statement(tables, identity, self.folder)

    def fingerprint(self, files: DataFiles) -> str:
        """A hash of the tables and of those `files` that they name.

        Results files store it, so the way in which it is computed must never change. Its first
        letter keeps a spreadsheet from reading it as a number.
        """
        stated = json.dumps(self.identity, default=str)
        digests = {
            name: hashlib.sha256(contents).hexdigest()
            for name, contents in files.contents.items()
            if json.dumps(name) in stated
        }
        text = json.dumps([self.identity, digests], sort_keys=True, default=str)
        return "p" + hashlib.sha256(text.encode()).hexdigest()[:_FINGERPRINT_DIGITS]


def statement_of(source: object) -> Statement:
    """The statement of a problem file, its tables, a loaded problem or a model."""
    if isinstance(source, Mapping):
        return Statement(source, source)
    if isinstance(source, str | os.PathLike):
        path = problem_path(source)
        tables = read_tables(path)
        return Statement(tables, tables, path.parent)
    problem = as_problem(cast(Model[Solution], source))
    for kind, table in problem.tables.items():
        if not isinstance(table, Mapping | str):
            raise InputError(f"A sweep sets keys, so give the {kind} as a table, not an object.")
    loaded_model, as_written = problem.source
    if loaded_model is problem.model:
        tables = {**as_written, **problem.tables}
        return Statement(tables, tables, problem.reader.folder or Path())
    return Statement(
        tables=_tables_of(problem, as_first_released=False),
        identity=_tables_of(problem, as_first_released=True),
    )


def _tables_of(problem: Problem[Solution], *, as_first_released: bool) -> dict[str, object]:
    """The tables of a problem whose model was built in Python."""
    models = default_registry().models
    name = models.name_of(type(problem.model), look_again=True)
    options = None
    with suppress(TypeError):
        options = table_of(problem.model, as_first_released=as_first_released)
    if name is None or not isinstance(options, dict):
        raise InputError(
            "A sweep sets keys of a problem file, and a model that holds arrays or functions has "
            "none. Use formulas and files, or call tensorbell.solve in a loop."
        )
    parameters = options.pop("parameters", {})
    return {"model": {"name": name, **options}, "parameters": parameters, **problem.tables}
