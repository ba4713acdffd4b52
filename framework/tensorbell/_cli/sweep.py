"""`tensorbell sweep`."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import click

import tensorbell as tb
from tensorbell import commands
from tensorbell._base.digits import estimated_digits
from tensorbell._cli.tables import echo_fitted
from tensorbell._plugins.examples import problem_path

_FIELD_DIGITS = 6
_FIELD_WIDTH = 40  # characters; a longer field is left to --out and --json
_RANGE_DIGITS = 15  # so that a step of 0.1 gives 0.3, not 0.30000000000000004


@click.command()
@commands.problem_options
@click.option(
    "--vary",
    "ranges",
    multiple=True,
    required=True,
    metavar="KEY=VALUES",
    help="A list a,b,c or a range from:to:count. Repeatable.",
)
@click.option(
    "--at",
    "points",
    multiple=True,
    metavar="POINT",
    help="Where to read the value; by default the middle. Repeatable.",
)
@click.option(
    "--derivative",
    "derivatives",
    multiple=True,
    metavar="NAMES",
    help="Also read the derivative by a variable, t or a parameter, as in solve. Repeatable.",
)
@click.option("--estimate", is_flag=True, help="Also estimate the discretization error.")
@click.option(
    "--out", type=Path, metavar="FILE", help="A .csv file of results, which a rerun completes."
)
@click.option(
    "--workers", type=click.IntRange(1), help="Local processes; by default one for each core."
)
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler instead.")
@click.option(
    "--wait",
    type=float,
    metavar="SECONDS",
    help="How long Dask may be without a worker; by default 30, and for the first without limit.",
)
@commands.plot_option
def sweep(
    file: str,
    settings: tuple[str, ...],
    as_json: bool,
    ranges: tuple[str, ...],
    points: tuple[str, ...],
    derivatives: tuple[str, ...],
    estimate: bool,
    out: Path | None,
    workers: int | None,
    scheduler: str | None,
    wait: float | None,
    plot: Path | None,
) -> None:
    """Solve over a grid of settings."""
    from tensorbell._sweep.cluster import connected
    from tensorbell._sweep.workers import cores

    pairs = [commands.split_setting(text, "--vary") for text in ranges]
    if len(dict(pairs)) < len(pairs) or (workers and scheduler):
        raise tb.InputError(
            "Give each key one --vary, and at most one of --workers and --scheduler."
        )
    vary = {key: _values(text) for key, text in pairs}
    with ExitStack() as stack:
        path = problem_path(file)
        overrides = commands.overrides_of(settings)
        executor = stack.enter_context(connected(scheduler)) if scheduler else None
        found = tb.sweep(
            path,
            vary,
            points,
            derivatives=derivatives,
            estimate=estimate,
            overrides=overrides,
            out=out,
            executor=executor,
            workers=workers or cores(),
            wait=wait,
            progress=stack.enter_context(_progress_bar()),
        )
    if plot is not None:
        tb.plot(found, plot)
    _report(found, as_json, out)


def _report(found: tb.Sweep, as_json: bool, out: Path | None) -> None:
    from attrs import asdict, filters

    failures = [row for row in found.rows if row.status != "solved"]
    if as_json:
        status = "failed" if len(failures) == len(found.rows) else "solved"
        listed = [asdict(row, filter=filters.exclude("enclosures")) for row in found.rows]
        report = {"status": status, "columns": found.columns, "rows": listed, "notes": found.notes}
        commands.echo_json(report)
    elif out is None:
        _echo_rows(found)
    else:
        solved = len(found.rows) - len(failures)
        click.echo(f"{solved:,} of {len(found.rows):,} combinations solved; see {out}.")
    commands.echo_notes(found.notes)
    if len(failures) == len(found.rows):
        raise tb.SolveError(f"Every combination failed. The first: {failures[0].reason}")
    if failures:
        first = f"The first, at {failures[0].settings}: {failures[0].reason}"
        commands.echo_notes([f"{len(failures):,} failed. {first}"])


def _echo_rows(found: tb.Sweep) -> None:
    """Print the values to the digits that their errors support, and the fields that are short."""
    from tensorbell._sweep.readings import ESTIMATE

    headings = list(dict.fromkeys(heading for row in found.rows for heading in row.fields))
    estimates = [heading for heading in headings if heading.startswith(f"{ESTIMATE} at ")]
    shown = [
        heading
        for heading in headings
        if all(len(str(row.fields.get(heading))) <= _FIELD_WIDTH for row in found.rows)
    ]
    lines = []
    for row in found.rows:
        errors = [row.fields.get(heading) for heading in estimates]
        values = [""] * len(found.columns)
        for k, (value, enclosure) in enumerate(zip(row.values, row.enclosures, strict=True)):
            error = errors[k] if errors else None
            values[k] = estimated_digits(
                value, enclosure, error if isinstance(error, float) else None
            )
        fields = [row.fields.get(heading, "") for heading in shown]
        fields = [
            f"{cell:.{_FIELD_DIGITS}g}" if isinstance(cell, float) else cell for cell in fields
        ]
        lines.append([*row.settings.values(), *values, row.status, *fields])
    keys = found.rows[0].settings
    echo_fitted([*keys, *found.columns, "status", *shown], lines, len(keys))


def _values(text: str) -> list[object]:
    """The values of a range `from:to:count` or a list `a,b,c`."""
    from tensorbell._run.toml import parse_value
    from tensorbell._sweep.sweep import MAX_COMBINATIONS

    match [parse_value(part) for part in text.split(":")]:
        case [int() | float() as start, int() | float() as stop, int(count)] if (
            2 <= count <= MAX_COMBINATIONS
        ):
            return _evenly_spaced(start, stop, count)
        case [int() | float(), _, *_]:
            raise tb.InputError(
                f"{text} is not a range. "
                f"Write from:to:count, with 2 to {MAX_COMBINATIONS:,} values."
            )
    listed = parse_value(f"[{text}]")
    if isinstance(listed, list):
        return listed
    return [parse_value(part) for part in text.split(",")]


def _evenly_spaced(start: float, stop: float, count: int) -> list[object]:
    exact = [(start * (count - 1 - k) + stop * k) / (count - 1) for k in range(count)]
    rounded = [float(f"{value:.{_RANGE_DIGITS}g}") for value in exact]
    if all(value.is_integer() for value in rounded):
        return [int(value) for value in rounded]
    return [*rounded]


@contextmanager
def _progress_bar() -> Iterator[Callable[[int, int], None]]:
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    console = Console(stderr=True)
    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    with Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task("Solving", total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
