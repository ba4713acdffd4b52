"""`tensorbell converge`."""

from __future__ import annotations

from pathlib import Path

import click

import tensorbell as tb
from tensorbell import commands

# How each column is printed; the others hold integers.
_FORMATS = {"value": ".10f", "relative_error": ".1e", "ratio": ".2f", "seconds": ".1e"}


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
@commands.plot_option
def converge(
    file: str,
    settings: tuple[str, ...],
    as_json: bool,
    levels: int,
    points: tuple[str, ...],
    plot: Path | None,
) -> None:
    """Solve on ever finer grids, and extrapolate."""
    if len(points) > 1:
        raise tb.InputError("converge follows one point. Give --at once.")
    point = points[0] if points else None
    with commands.show_progress() as progress:
        problem = commands.open_problem(file, settings)
        study = tb.converge(problem, levels, at=point, progress=progress)
    if plot is not None:
        tb.plot(study, plot)
    commands.echo_notes(study.levels[-1].record.notes)
    if not study.is_steady:
        doubt = "The ratios have not settled"
        if levels <= 2:
            doubt = "It takes two ratios to see a trend"
        commands.echo_notes([f"{doubt}, so do not trust the extrapolation. Add levels."])
    if as_json:
        _echo_json(study)
    else:
        _echo_text(study)


def _rows(study: tb.Convergence) -> list[dict[str, float | None]]:
    return [
        {
            **level.resolution,
            "value": level.value,
            "relative_error": error,
            "ratio": level.ratio,
            "iterations": level.record.iterations,
            "inner_iterations": level.record.inner_iterations,
            "seconds": level.record.seconds,
        }
        for level, error in zip(study.levels, study.relative_errors, strict=True)
    ]


def _echo_json(study: tb.Convergence) -> None:
    commands.echo_json(
        {
            "status": "solved",
            "at": study.point,
            "values": [level.value for level in study.levels],
            "levels": _rows(study),
            "extrapolated": study.extrapolated,
            "discretization_error": study.discretization_error,
        }
    )


def _cell(key: str, number: float | None) -> str:
    if number is None:
        return ""
    return format(number, _FORMATS.get(key, "d"))


def _echo_text(study: tb.Convergence) -> None:
    rows = _rows(study)
    header = [key.replace("_", " ") for key in rows[0]]
    cells = [[_cell(key, number) for key, number in row.items()] for row in rows]
    commands.echo_table(header, cells)
    if study.extrapolated is None:
        click.echo("\nNo extrapolation: that takes three grids whose changes shrink.")
    else:
        click.echo(f"\nExtrapolated value at {study.point}: {study.extrapolated:.10g}")
        click.echo(
            f"Estimated discretization error of the last row: {study.discretization_error:.1e}"
        )
