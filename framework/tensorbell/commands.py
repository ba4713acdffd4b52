"""What commands share, a plugin's too: options, progress and output. It imports nothing heavy."""

from __future__ import annotations

import logging
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

import click

from tensorbell._base.errors import InputError, shortened
from tensorbell._base.tables import LINE_WIDTH, table_lines, wrapped

if TYPE_CHECKING:
    from tensorbell._protocols import Solution, Step
    from tensorbell._run.problem import Problem

__all__ = [
    "echo_json",
    "echo_notes",
    "echo_table",
    "open_problem",
    "plot_option",
    "problem_options",
    "show_progress",
]

F = TypeVar("F", bound=Callable[..., None])

_PROGRESS_DELAY = 1  # seconds, so that quick commands do not flicker
_PROGRESS_WIDTH = LINE_WIDTH - 12  # the spinner and the seconds take the rest


def problem_options(command: F) -> F:
    """Decorate a command with FILE, --set and --json.

    Parameters
    ----------
    command : callable
        A Click callback, which receives them as `file`, `settings` and `as_json`.

    Returns
    -------
    callable
        The same callback.
    """
    command = click.option("--json", "as_json", is_flag=True, help="Print JSON.")(command)
    command = click.option(
        "--set",
        "settings",
        multiple=True,
        metavar="KEY=VALUE",
        help="Replace a value by its dotted key. Repeatable.",
    )(command)
    return click.argument("file")(command)


def plot_option(command: F) -> F:
    """Decorate a command with --plot, which is refused at once if no picture can be made.

    Parameters
    ----------
    command : callable
        A Click callback, which receives a path or None as `plot`.

    Returns
    -------
    callable
        The same callback.
    """

    def check(context: click.Context, option: click.Parameter, path: Path | None) -> Path | None:
        if path is not None:
            from tensorbell._run.output import new_figure

            new_figure(path)
        return path

    help = "Draw a picture: .png, .svg or .pdf."
    return click.option("--plot", type=Path, metavar="FILE", callback=check, help=help)(command)


def split_setting(setting: str, flag: str) -> tuple[str, str]:
    """The key and the text of the value in `key=value`, which was given to `flag`."""
    key, equals, value = setting.partition("=")
    if not equals or not key.strip():
        raise InputError(f"{flag} {setting} has no key and value. Write {flag} dotted.key=value.")
    return key.strip(), value


def overrides_of(settings: Iterable[str]) -> dict[str, object]:
    """The values of --set by their dotted keys."""
    from tensorbell._run.toml import parse_value

    pairs = (split_setting(setting, "--set") for setting in settings)
    return {key: parse_value(value) for key, value in pairs}


def open_problem(file: str, settings: Iterable[str]) -> Problem[Solution]:
    """Load the problem that FILE and --set state, and note any setting that has no effect.

    Parameters
    ----------
    file : str
        A problem file, or the name of an example.
    settings : iterable of str
        Overrides of the form `dotted.key=value`.

    Returns
    -------
    Problem

    Raises
    ------
    InputError
        If the file or a setting is wrong.
    """
    from tensorbell._run.problem import load

    problem = load(file, overrides_of(settings))
    echo_notes(problem.notes)
    return problem


@contextmanager
def show_progress() -> Iterator[Callable[[Step | str], None]]:
    """A context that shows a line of progress on a terminal, once the work has taken a second.

    It also shows what any component tells the logger `tensorbell.progress`.

    Yields
    ------
    callable
        Takes a `Step`, as `solve` passes to its `progress`, or a text to show.
    """
    started = time.monotonic()
    text = "Setting up"

    def update(step: Step | str) -> None:
        nonlocal text
        if isinstance(step, str):
            text = step
        else:
            stage = f"{step.stage}, " if step.stage else ""
            text = f"{stage}iteration {step.iteration:,}, {step.switches:,} of {step.size:,} switch"

    with ExitStack() as stack:
        if sys.stderr.isatty():
            from rich.console import Console
            from rich.live import Live
            from rich.spinner import Spinner
            from rich.text import Text

            stack.enter_context(_relaying_log(update))
            spinner = Spinner("dots")

            def render() -> Spinner | str:
                seconds = time.monotonic() - started
                spinner.update(text=Text(f"{shortened(text, _PROGRESS_WIDTH)} ({seconds:.0f} s)"))
                return spinner if seconds >= _PROGRESS_DELAY else ""

            stack.enter_context(
                Live(console=Console(stderr=True), transient=True, get_renderable=render)
            )
        yield update


@contextmanager
def _relaying_log(show: Callable[[str], None]) -> Iterator[None]:
    class Relay(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            show(record.getMessage())

    logger = logging.getLogger("tensorbell.progress")
    level = logger.level
    relay = Relay()
    logger.setLevel(logging.INFO)
    logger.addHandler(relay)
    try:
        yield
    finally:
        logger.removeHandler(relay)
        logger.setLevel(level)


def echo_json(report: Mapping[str, object]) -> None:
    """Print a JSON object on standard output.

    Parameters
    ----------
    report : mapping
        Its fields, which may hold arrays. Infinities are written as "inf" and "-inf".
    """
    from tensorbell._run.output import as_json

    click.echo(as_json(report))


def echo_notes(notes: Iterable[str]) -> None:
    """Print notes on standard error.

    Parameters
    ----------
    notes : iterable of str
        Each gets a line, after "Note:", unless the command has printed it already.
    """
    context = click.get_current_context(silent=True)
    printed = set() if context is None else context.meta.setdefault("tensorbell.notes", set())
    for note in notes:
        if note not in printed:
            printed.add(note)
            echo_message(f"Note: {note}")


def echo_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print right-aligned columns, which are never cut or wrapped.

    Parameters
    ----------
    header : sequence of str
        The heading of each column.
    rows : iterable of sequences
        The cells. Floats are shown to ten significant digits.
    """
    for number, line in enumerate(table_lines(header, rows)):
        click.secho(line, bold=number == 0)


def echo_message(text: str) -> None:
    """Print on standard error: wrapped for a terminal, and as one line for a log or a pipe."""
    if sys.stderr.isatty():
        text = wrapped(text)
    click.echo(text, err=True)
