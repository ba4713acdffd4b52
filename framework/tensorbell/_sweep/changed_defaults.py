"""Defaults that have changed since the first release, and so change a sweep's rows."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Protocol, runtime_checkable

from tensorbell._base.errors import TensorbellError
from tensorbell._config.forms import fields_of
from tensorbell._config.options import Reader
from tensorbell._plugins.registry import default_registry
from tensorbell._run.assembly import scheme_of
from tensorbell._sweep.job import Job, Settings


@runtime_checkable
class HasChangedDefaults(Protocol):
    """A discretization that has options whose `former_default` gives other values."""

    def changed_defaults(self, model: object, /) -> list[str]:
        """The keys of those that matter for this model."""


def changed_defaults(job: Job, settings: Settings, folder: Path) -> dict[str, str]:
    """For each changed default that the problem relies on, a note on rows from before."""
    try:
        problem = job.problem(settings, Reader(folder))
        scheme = scheme_of(problem, default_registry())
    except TensorbellError:  # the rows will say so
        return {}
    if not isinstance(scheme, HasChangedDefaults):
        return {}
    stated = problem.tables.get("discretization")
    notes = {}
    for key in scheme.changed_defaults(problem.model):
        if isinstance(stated, Mapping) and key in stated:
            continue
        field = fields_of(type(scheme))[key]
        notes[key] = (
            f'The default of discretization.{key} has changed from "{field.former_default}" to '
            f'"{getattr(scheme, field.name)}". Rows that an earlier release solved are kept as '
            "they are; to solve them again, give another output file."
        )
    return notes
