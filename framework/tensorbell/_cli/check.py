"""`tensorbell check`."""

from pathlib import Path

import click

import tensorbell as tb
from tensorbell import commands
from tensorbell._plugins.examples import problem_path


@click.command()
@commands.problem_options
@click.option(
    "--rtol",
    default=1e-14,
    show_default=True,
    help="How nearly a row must balance to count as weakly dominant.",
)
@commands.plot_option
def check(
    file: str, settings: tuple[str, ...], as_json: bool, rtol: float, plot: Path | None
) -> None:
    """Diagnose a tensor file or a problem, without solving it."""
    from tensorbell._analysis.diagnosis.report import fields

    is_problem = problem_path(file).suffix.lower() in (".toml", "")
    if settings and not is_problem:
        raise tb.InputError(f"--set changes a problem file, but {file} is a tensor. Leave it out.")
    with commands.show_progress() as progress:
        subject = commands.open_problem(file, settings) if is_problem else tb.read_tensor(file)
        found = tb.diagnose(subject, rtol=rtol)
        progress("Diagnosing")
        if plot is not None:
            tb.plot(found, plot)
        report = fields(found)
    if as_json:
        commands.echo_json(report)
    else:
        click.echo(found)
