"""One combination of a sweep, solved wherever it is sent."""

from __future__ import annotations

import re
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import TypeAlias

from attrs import evolve, frozen

from tensorbell._base.errors import InputError, SolveError, TensorbellError
from tensorbell._config.options import Reader
from tensorbell._protocols.results.solution import Solution
from tensorbell._run.assembly import assemble
from tensorbell._run.problem import Problem, build
from tensorbell._run.sensitivities import require_derivatives
from tensorbell._run.solve import solve
from tensorbell._run.tables import with_overrides
from tensorbell._sweep.data_files import DataFiles
from tensorbell._sweep.readings import Readings
from tensorbell._sweep.rows import SweepRow

Settings: TypeAlias = Mapping[str, object]


@frozen
class Job:
    """All that a worker needs, the files' contents too: workers share no disk."""

    tables: Mapping[str, object]
    files: DataFiles
    readings: Readings

    def __call__(self, settings: Settings) -> SweepRow:
        with tempfile.TemporaryDirectory() as folder:
            try:
                return self._solve(settings, Path(folder))
            except Exception as error:
                # Anything else may pass: a missing file or plugin, or a lack of memory or disk.
                is_final = isinstance(error, SolveError)
                reason = _reason(error, folder)
                return SweepRow(settings, "failed", reason=reason, is_final=is_final)

    def _solve(self, settings: Settings, folder: Path) -> SweepRow:
        problem = self.problem(settings, Reader(folder, files=self.files.copy_to(folder)))
        problem.require_points(self.readings.at)
        solution = solve(problem, at=self.readings.at)
        points = self.readings.points(solution)
        notes = list(solution.record.notes)
        fields = self.readings.fields(solution, notes)
        return SweepRow(
            settings,
            "solved",
            tuple(solution.at(point) for point in points),
            iterations=solution.record.iterations,
            error_bound=solution.error_bound,
            seconds=solution.record.seconds,
            reason=" ".join(notes),
            enclosures=tuple(solution.enclosure_at(point) for point in points),
            fields=fields,
        )

    def narrowed_to(self, settings: Settings) -> Job:
        """The job without the files that only other combinations read."""
        return evolve(self, files=self.files.named_in([self.tables, settings]))

    def problem(self, settings: Settings, reader: Reader) -> Problem[Solution]:
        return build(with_overrides(self.tables, settings), reader, None)

    def require_known_names(self, settings: Settings, folder: Path) -> None:
        """A misspelt key or derivative would spoil every row alike, so it is refused at once."""
        try:
            problem = self.problem(settings, Reader(folder))
            assemble(problem, {}, None, None)
        except InputError as error:
            if str(error).startswith(("Unknown key", "Unknown table", "Cannot set")):
                raise
        else:
            require_derivatives(problem, self.readings.derivatives)


def _reason(error: Exception, folder: str) -> str:
    """The message of a failure, without the temporary folder of the data files."""
    message = str(error) if isinstance(error, TensorbellError) else repr(error)
    return re.sub(re.escape(folder) + r"[/\\](\d+[/\\])?", "", message)
