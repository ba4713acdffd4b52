"""`tensorbell sweep`."""

from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import ExitStack, contextmanager
from pathlib import Path

import click

import tensorbell as tb
from tensorbell import commands
from tensorbell._base.errors import missing_extra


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
    "--out", type=Path, metavar="FILE", help="A .csv file of results, which a rerun completes."
)
@click.option(
    "--workers", type=click.IntRange(1), help="Local processes; by default one for each core."
)
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler instead.")
@commands.plot_option
def sweep(
    file: str,
    settings: tuple[str, ...],
    as_json: bool,
    ranges: tuple[str, ...],
    points: tuple[str, ...],
    out: Path | None,
    workers: int | None,
    scheduler: str | None,
    plot: Path | None,
) -> None:
    """Solve over a grid of settings."""
    from attrs import asdict

    from tensorbell._sweep.workers import cores

    pairs = [commands.split_setting(text, "--vary") for text in ranges]
    if len(dict(pairs)) < len(pairs) or (workers and scheduler):
        raise tb.InputError(
            "Give each key one --vary, and at most one of --workers and --scheduler."
        )
    vary = {key: _values(text) for key, text in pairs}
    with ExitStack() as stack:
        found = tb.sweep(
            commands.problem_path(file),
            vary,
            points,
            overrides=commands.overrides_of(settings),
            out=out,
            executor=stack.enter_context(_dask(scheduler)) if scheduler else None,
            workers=workers or cores(),
            progress=stack.enter_context(_progress_bar()),
        )
    if plot is not None:
        tb.plot(found, plot)
    failures = [row for row in found.rows if row.status != "solved"]
    if as_json:
        status = "failed" if len(failures) == len(found.rows) else "solved"
        listed = [asdict(row) for row in found.rows]
        commands.echo_json({"status": status, "columns": found.columns, "rows": listed})
    elif out is None:
        blank = [""] * len(found.columns)
        rows = ([*row.settings.values(), *(row.values or blank), row.status] for row in found.rows)
        commands.echo_table([*vary, *found.columns, "status"], rows)
    else:
        solved = len(found.rows) - len(failures)
        click.echo(f"{solved:,} of {len(found.rows):,} combinations solved; see {out}.")
    if len(failures) == len(found.rows):
        raise tb.SolveError(f"Every combination failed. The first: {failures[0].reason}")
    if failures:
        first = f"The first, at {failures[0].settings}: {failures[0].reason}"
        commands.echo_notes([f"{len(failures):,} failed. {first}"])


def _values(text: str) -> list[object]:
    from tensorbell._run.problem import parse_value
    from tensorbell._sweep.sweep import MAX_COMBINATIONS

    match [parse_value(part) for part in text.split(":")]:
        case [int() | float() as start, int() | float() as stop, int(count)] if (
            2 <= count <= MAX_COMBINATIONS
        ):
            exact = [(start * (count - 1 - k) + stop * k) / (count - 1) for k in range(count)]
            steps = [float(f"{step:.15g}") for step in exact]
            is_whole = all(step.is_integer() for step in steps)
            return [int(step) if is_whole else step for step in steps]
        case [int() | float(), _, *_]:
            raise tb.InputError(
                f"{text} is no range. Write from:to:count, with 2 to {MAX_COMBINATIONS:,} values."
            )
    listed = parse_value(f"[{text}]")
    return listed if isinstance(listed, list) else [parse_value(part) for part in text.split(",")]


@contextmanager
def _dask(address: str) -> Iterator[Executor]:
    try:
        from distributed import Client
    except ImportError:
        raise missing_extra("cluster", "--scheduler") from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise tb.InputError(
            f"No Dask scheduler answers at {address}: {error}. Check the address."
        ) from None
    with client:
        yield client.get_executor(pure=False)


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
