"""A sweep's rows so far: which stored ones still hold, and which remain to be solved."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

from attrs import evolve, frozen

from tensorbell._base.digits import Enclosure
from tensorbell._base.errors import InputError
from tensorbell._io.files import FORMAT_VERSION, require_writable
from tensorbell._io.table import VERSION
from tensorbell._sweep.cells import Spellings, number_in
from tensorbell._sweep.job import Job, Settings
from tensorbell._sweep.lock import locked
from tensorbell._sweep.results_file import ResultsFile
from tensorbell._sweep.rows import Sweep, SweepRow
from tensorbell._sweep.sheet import Cells, Sheet, other_results
from tensorbell._sweep.stamp import Stamp


@frozen
class Identity:
    """What makes a stored row this problem's.

    Attributes
    ----------
    fingerprint : str
        That of new rows.
    former_fingerprint : str
        That which release 1.0 gave the same problem.
    changed_defaults : mapping of str to str
        For each default that has changed since then, a note on rows whose stamp lacks its key.
    """

    fingerprint: str
    former_fingerprint: str
    changed_defaults: Mapping[str, str]


class Results:
    """The rows of a sweep. Inside `stored_in`, each goes to the disk as it arrives."""

    def __init__(self, job: Job, values: Mapping[str, list[object]], identity: Identity) -> None:
        self.job = job
        self.identity = identity
        spellings = {key: Spellings(listed) for key, listed in values.items()}
        self.sheet = Sheet(spellings, job.readings)
        self.enclosures: dict[tuple[str, ...], tuple[Enclosure | None, ...]] = {}  # not stored
        self.notes: list[str] = []
        self.file: ResultsFile | None = None

    @contextmanager
    def stored_in(self, path: Path) -> Iterator[None]:
        """A context in which the file is ours alone. Its rows are taken over."""
        require_writable(path, (".csv",))
        with locked(path) as notes:
            self.notes += notes
            if path.exists():
                self.sheet.read(path, self.notes)
                self._require_this_problem(path)
            self.file = ResultsFile(path, self.sheet)
            with _keeping_rows():
                self.file.rewrite()
            yield

    def missing(self, grid: Sequence[Settings]) -> list[Settings]:
        """The distinct combinations that have no row, or none that holds."""
        unique = {self._key(settings): settings for settings in grid}
        stale = {key for key, settings in unique.items() if self._is_stale(key, settings)}
        if stale:
            self.notes.append(
                f"A file that is varied has changed, so {_rows(len(stale))} had to be solved again."
            )
        return [
            settings for key, settings in unique.items() if key in stale or not self._is_done(key)
        ]

    def add(self, row: SweepRow) -> None:
        """Keep a row that was just solved."""
        stamp = Stamp(
            self.identity.fingerprint,
            frozenset(self.identity.changed_defaults),
            frozenset(self.job.files.digests(row.settings)),
            row.is_final and row.status == "failed",
        )
        key = self._key(row.settings)
        entries = {
            **dict(zip(self.sheet.spellings, key, strict=True)),
            **dict(zip(self.sheet.values, row.values, strict=False)),
            "status": row.status,
            "iterations": row.iterations,
            "error_bound": row.error_bound,
            "seconds": row.seconds,
            "reason": " ".join(row.reason.split()),
            **row.fields,
            "problem": stamp,
            VERSION: FORMAT_VERSION,
        }
        has_new_columns = self.sheet.report(row.fields)
        cells = self.sheet.put({name: str(it) for name, it in entries.items() if it is not None})
        self.enclosures[key] = row.enclosures
        if self.file is None:
            return
        with _keeping_rows():
            if has_new_columns:
                self.file.rewrite()
            else:
                self.file.append(cells)

    def finish(self, grid: Sequence[Settings]) -> Sweep:
        """The rows in the grid's order. The file also keeps those of earlier, other grids."""
        in_grid_order = {key: self.sheet.rows[key] for key in map(self._key, grid)}
        self.sheet.rows = in_grid_order | self.sheet.rows
        if self.file is not None:
            try:
                self.file.rewrite()
            except InputError as error:
                self.notes.append(f"{error} It holds every row, but not in the grid's order.")
        notes = [*self.notes, *self._notes_on_kept_rows(grid)]
        return Sweep(tuple(self.sheet.values), tuple(map(self._row, grid)), tuple(notes))

    def _require_this_problem(self, path: Path) -> None:
        """Only a solved row counts: one that failed may have lacked a file of the problem."""
        for cells in self.sheet.rows.values():
            stamp = _stamp(cells)
            if stamp.fingerprint in (self.identity.fingerprint, self.identity.former_fingerprint):
                cells["problem"] = str(evolve(stamp, fingerprint=self.identity.fingerprint))
            elif cells["status"] == "solved" or stamp.is_final:
                raise other_results(path, "The problem's tables or data files differ.")

    def _key(self, settings: Settings) -> tuple[str, ...]:
        return tuple(self.sheet.spellings[key].cell(value) for key, value in settings.items())

    def _is_done(self, key: tuple[str, ...]) -> bool:
        cells = self.sheet.rows.get(key)
        if cells is None:
            return False
        if cells["status"] == "solved":
            return all(heading in cells for heading in self.job.readings.requested_headings())
        return _stamp(cells).is_final

    def _is_stale(self, key: tuple[str, ...], settings: Settings) -> bool:
        if not self._is_done(key):
            return False
        stamp = _stamp(self.sheet.rows[key])
        return bool(stamp.digests) and not self.job.files.digests(settings) <= stamp.digests

    def _notes_on_kept_rows(self, grid: Sequence[Settings]) -> Iterator[str]:
        unique = {self._key(settings): settings for settings in grid}
        stamps = {key: _stamp(self.sheet.rows[key]) for key in unique}
        for option, note in self.identity.changed_defaults.items():
            if any(option not in stamp.defaults for stamp in stamps.values()):
                yield note
        digests = {key: self.job.files.digests(settings) for key, settings in unique.items()}
        if undated := sum(stamps[key].digests < digests[key] for key in unique):
            yield (
                f"An earlier release solved {_rows(undated)} without a digest of the file that is "
                "varied. Those are kept: if it has changed since, delete them and run this again."
            )
        if orphaned := sum(stamps[key].digests > digests[key] for key in unique):
            yield (
                f"A file that is varied is now missing. The {_rows(orphaned)} solved from it could "
                "not be checked against it, and nothing was solved again."
            )

    def _row(self, settings: Settings) -> SweepRow:
        key = self._key(settings)
        cells = self.sheet.rows[key]
        is_solved = cells["status"] == "solved"
        return SweepRow(
            settings,
            cells["status"],
            tuple(float(cells[name]) for name in self.sheet.values) if is_solved else (),
            int(cells["iterations"]) if "iterations" in cells else None,
            float(cells["error_bound"]) if "error_bound" in cells else None,
            float(cells["seconds"]) if "seconds" in cells else None,
            cells.get("reason", ""),
            self.enclosures.get(key, ()),
            fields={name: _field(cells[name]) for name in self.sheet.reported if name in cells},
            is_final=is_solved or _stamp(cells).is_final,
        )


@contextmanager
def _keeping_rows() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(
            f"{error} The rows so far are kept: when it can be written, run the same sweep again."
        ) from None


def _stamp(cells: Cells) -> Stamp:
    return Stamp.parse(cells["problem"])


def _field(cell: str) -> float | str:
    number = number_in(cell)
    return cell if number is None else number


def _rows(count: int) -> str:
    return "1 row" if count == 1 else f"{count:,} rows"
