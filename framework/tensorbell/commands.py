"""What commands share, a plugin's too: options, progress and output. It imports nothing heavy."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

import click

from tensorbell._base.errors import InputError
from tensorbell._plugins.registry import default_registry

if TYPE_CHECKING:
    from tensorbell._protocols.solution import Solution, Step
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


def problem_options(command: F) -> F:
    """Add FILE, --set and --json, which arrive as `file`, `settings` and `as_json`."""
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
    """Add --plot, which is refused before any work if the picture cannot be made."""

    def check(context: click.Context, option: click.Parameter, path: Path | None) -> Path | None:
        if path is not None:
            from tensorbell._run.output import new_figure

            new_figure(path)
        return path

    help = "Draw a picture: .png, .svg or .pdf."
    return click.option("--plot", type=Path, metavar="FILE", callback=check, help=help)(command)


def problem_path(file: str) -> Path:
    """The file of this name, or else the bundled example."""
    examples = default_registry().examples
    is_example = file in examples.names() and not Path(file).is_file()
    return examples.get(file) if is_example else Path(file)


def split_setting(setting: str, flag: str) -> tuple[str, str]:
    key, equals, value = setting.partition("=")
    if not equals or not key.strip():
        raise InputError(f"{flag} {setting} has no key and value. Write {flag} dotted.key=value.")
    return key.strip(), value


def overrides_of(settings: Iterable[str]) -> dict[str, object]:
    from tensorbell._run.problem import parse_value

    pairs = (split_setting(setting, "--set") for setting in settings)
    return {key: parse_value(value) for key, value in pairs}


def open_problem(file: str, settings: Iterable[str]) -> Problem[Solution]:
    """The problem that FILE and --set state."""
    from tensorbell._run.problem import load

    return load(problem_path(file), overrides_of(settings))


@contextmanager
def show_progress() -> Iterator[Callable[[Step | str], None]]:
    """A progress callback, whose line appears on a terminal once the work has taken a second."""
    started, text = time.monotonic(), "Setting up"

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

            spinner = Spinner("dots")

            def render() -> Spinner | str:
                seconds = time.monotonic() - started
                spinner.update(text=Text(f"{text} ({seconds:.0f} s)"))
                return spinner if seconds >= 1 else ""

            stack.enter_context(
                Live(console=Console(stderr=True), transient=True, get_renderable=render)
            )
        yield update


def echo_json(report: Mapping[str, object]) -> None:
    from tensorbell._run.output import as_json

    click.echo(as_json(report))


def echo_notes(notes: Iterable[str]) -> None:
    for note in notes:
        click.echo(f"Note: {note}", err=True)


def echo_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Right-aligned columns, which are never cut or wrapped."""
    lines = [list(header)] + [
        [f"{c:.10g}" if isinstance(c, float) else str(c) for c in row] for row in rows
    ]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for number, line in enumerate(lines):
        text = "  ".join(cell.rjust(width) for cell, width in zip(line, widths, strict=True))
        click.secho(text, bold=number == 0)
