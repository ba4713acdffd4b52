"""One combination of a sweep, solved wherever it is sent."""

from __future__ import annotations

import hashlib
import json
import re
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TypeAlias

from attrs import frozen

from tensorbell._base.errors import InputError, TensorbellError
from tensorbell._config.options import Reader
from tensorbell._protocols.solution import Point, Solution
from tensorbell._run.problem import Problem, build, with_overrides
from tensorbell._run.solve import assemble, solve
from tensorbell._sweep.rows import SweepRow

Settings: TypeAlias = Mapping[str, object]


@frozen
class Job:
    """All that a worker needs, the files' contents too: workers share no disk."""

    tables: Mapping[str, object]
    files: Mapping[str, bytes]
    at: tuple[Point, ...]

    def __call__(self, settings: Settings) -> SweepRow:
        with tempfile.TemporaryDirectory() as folder:
            copies = {
                name: Path(folder, str(k), Path(name).name) for k, name in enumerate(self.files)
            }
            for name, copy in copies.items():
                copy.parent.mkdir()
                Path(_without_variable(str(copy))).write_bytes(self.files[name])
            try:
                problem = self.problem(settings, Reader(Path(folder), files=copies))
                problem.require_points(self.at)
                solution = solve(problem)
                values = tuple(solution.at(point) for point in self.at or [solution.middle()])
            except Exception as error:
                reason = str(error) if isinstance(error, TensorbellError) else repr(error)
                reason = re.sub(re.escape(folder) + r"[/\\](\d+[/\\])?", "", reason)
                return SweepRow(settings, "failed", reason=reason)
        record, bound = solution.record, solution.error_bound
        notes = " ".join(record.notes)
        return SweepRow(settings, "solved", values, record.iterations, bound, record.seconds, notes)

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
        """What the rows depend on. Its first letter keeps a spreadsheet from reading a number."""
        stated = json.dumps(self.tables, default=str)
        own = [name for name in self.files if json.dumps(name) in stated]
        files = {name: hashlib.sha256(self.files[name]).hexdigest() for name in own}
        text = json.dumps([self.tables, files], sort_keys=True, default=str)
        return "p" + hashlib.sha256(text.encode()).hexdigest()[:15]


def _without_variable(name: str) -> str:
    return re.sub(r"(?<=\.mat):\w+$", "", name)


def named_files(value: object, folder: Path) -> Iterator[tuple[str, bytes]]:
    """The contents of every file that a string among the tables names."""
    if isinstance(value, Mapping | list | tuple):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from named_files(item, folder)
    elif isinstance(value, str | Path):
        try:
            path = folder / Path(_without_variable(str(value))).expanduser()
            if path.suffix and path.is_file():
                yield str(value), path.read_bytes()
        except (OSError, ValueError, RuntimeError):
            return  # a formula, then; if it is a path after all, the row will say so
