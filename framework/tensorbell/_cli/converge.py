"""`tensorbell converge`."""

from __future__ import annotations

from pathlib import Path

import click

import tensorbell as tb
from tensorbell import commands


@click.command()
@commands.problem_options
@click.option("--levels", default=4, show_default=True, help="How many times to double the grid.")
@click.option(
    "--at",
    "points",
    multiple=True,
    metavar="POINT",
    help="Where to read the value; by default the middle.",
)
@click.option(
    "--widen",
    "sides",
    multiple=True,
    metavar="SIDE",
    help="Move a side such as s.upper outwards, in place of refining. Repeatable.",
)
@commands.plot_option
def converge(
    file: str,
    settings: tuple[str, ...],
    as_json: bool,
    levels: int,
    points: tuple[str, ...],
    sides: tuple[str, ...],
    plot: Path | None,
) -> None:
    """Solve on ever finer grids, and extrapolate."""
    if len(points) > 1:
        raise tb.InputError("converge follows one point. Give --at once.")
    point = points[0] if points else None
    with commands.show_progress() as progress:
        problem = commands.open_problem(file, settings)
        study = tb.converge(problem, levels, at=point, widen=sides, progress=progress)
    if plot is not None:
        tb.plot(study, plot)
    commands.echo_notes(study.levels[-1].record.notes)
    if not study.is_steady:
        commands.echo_notes([_doubt(study)])
    if as_json:
        _echo_json(study)
    else:
        header, _, rest = repr(study).partition("\n")
        click.secho(header, bold=True)
        click.echo(rest)


def _doubt(study: tb.Convergence) -> str:
    if study.moved is not None:
        return "The last level still moves the value. Add levels."
    doubt = "The ratios have not settled"
    if len(study.levels) <= 3:
        doubt = "It takes two ratios to see a trend"
    return f"{doubt}, so do not trust the extrapolation. Add levels."


def _echo_json(study: tb.Convergence) -> None:
    report = {
        "status": "solved",
        "at": study.point,
        "values": [level.value for level in study.levels],
        "levels": study.rows(),
        "extrapolated": study.extrapolated,
        "discretization_error": study.discretization_error,
    }
    if study.moved is not None:
        report["moved"] = study.moved
    commands.echo_json(report)
