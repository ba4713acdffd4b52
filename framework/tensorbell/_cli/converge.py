"""`tensorbell converge`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import click

import tensorbell as tb
from tensorbell import commands
from tensorbell._base.digits import Enclosure, supported_digits

if TYPE_CHECKING:
    from tensorbell._analysis.convergence import Level

# How each column but the value is printed; the others hold integers.
_FORMATS = {"relative_error": ".1e", "ratio": ".2f", "seconds": ".1e"}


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


def _cell(key: str, number: float | None, level: Level) -> str:
    if number is None:
        return ""
    if key == "value":
        return supported_digits(number, level.enclosure, fixed=True)
    return format(number, _FORMATS.get(key, "d"))


def _carried_enclosure(limit: float, before: Level, last: Level) -> Enclosure | None:
    """What the enclosures of the last two values allow for the `limit` that is made of them."""
    if before.enclosure is None or last.enclosure is None:
        return None
    change = last.value - before.value
    weight = abs((limit - last.value) / change) if change else 0.0
    lower, upper = last.enclosure
    width_before = before.enclosure[1] - before.enclosure[0]
    error = (1 + weight) * max(last.value - lower, upper - last.value) + weight * width_before
    return limit - error, limit + error


def _echo_text(study: tb.Convergence) -> None:
    rows = _rows(study)
    header = [key.replace("_", " ") for key in rows[0]]
    cells = [
        [_cell(key, number, level) for key, number in row.items()]
        for row, level in zip(rows, study.levels, strict=True)
    ]
    commands.echo_table(header, cells)
    if study.extrapolated is None:
        click.echo("\nNo extrapolation: that takes three grids whose changes shrink.")
    else:
        enclosure = _carried_enclosure(study.extrapolated, *study.levels[-2:])
        limit = supported_digits(study.extrapolated, enclosure)
        click.echo(f"\nExtrapolated value at {study.point}: {limit}")
        click.echo(
            f"Estimated discretization error of the last row: {study.discretization_error:.1e}"
        )
