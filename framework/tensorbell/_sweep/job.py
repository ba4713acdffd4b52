"""One combination of a sweep, solved wherever it is sent."""

from __future__ import annotations

import re
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TypeAlias

from attrs import frozen

from tensorbell._base.errors import InputError, TensorbellError
from tensorbell._config.options import Reader
from tensorbell._protocols.solution import Point, Solution
from tensorbell._run.assembly import assemble
from tensorbell._run.problem import Problem, build, with_overrides
from tensorbell._run.solve import solve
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
            reader = Reader(Path(folder), files=self._write_files(Path(folder)))
            try:
                problem = self.problem(settings, reader)
                problem.require_points(self.at)
                solution = solve(problem, at=self.at)
                points = self.at or [solution.middle()]
                values = tuple(solution.at(point) for point in points)
                enclosures = tuple(solution.enclosure_at(point) for point in points)
            except Exception as error:
                return SweepRow(settings, "failed", reason=_reason(error, folder))
        return SweepRow(
            settings,
            "solved",
            values,
            iterations=solution.record.iterations,
            error_bound=solution.error_bound,
            seconds=solution.record.seconds,
            reason=" ".join(solution.record.notes),
            enclosures=enclosures,
        )

    def _write_files(self, folder: Path) -> dict[str, Path]:
        """Copies of the data files by their stated paths, each in a numbered folder of its own."""
        copies = {}
        for number, (name, contents) in enumerate(self.files.items()):
            copy = folder / str(number) / Path(name).name
            copy.parent.mkdir()
            Path(_without_variable(str(copy))).write_bytes(contents)
            copies[name] = copy
        return copies

    def problem(self, settings: Settings, reader: Reader) -> Problem[Solution]:
        return build(with_overrides(self.tables, settings), reader, None)

    def require_known_keys(self, settings: Settings, folder: Path) -> None:
        """A misspelt key would fail every row alike, so it is refused before the first."""
        try:
            assemble(self.problem(settings, Reader(folder)), {}, None, None)
        except InputError as error:
            if str(error).startswith(("Unknown key", "Unknown table", "Cannot set")):
                raise


def _reason(error: Exception, folder: str) -> str:
    """The message of a failure, without the temporary folder of the data files."""
    message = str(error) if isinstance(error, TensorbellError) else repr(error)
    return re.sub(re.escape(folder) + r"[/\\](\d+[/\\])?", "", message)


def _without_variable(name: str) -> str:
    """The file's part of `data.mat:variable`."""
    return re.sub(r"(?<=\.mat):[\w.(){}]+$", "", name)


def named_files(value: object, folder: Path) -> Iterator[tuple[str, bytes]]:
    """The contents of every file that a string among the tables names."""
    if isinstance(value, Mapping):
        value = list(value.values())
    if isinstance(value, list | tuple):
        for item in value:
            yield from named_files(item, folder)
    elif isinstance(value, str | Path):
        try:
            path = folder / Path(_without_variable(str(value))).expanduser()
            if path.suffix and path.is_file():
                yield str(value), path.read_bytes()
        except (OSError, ValueError, RuntimeError):
            return  # a formula, then; if it is a path after all, the row will say so
