"""`tensorbell solve`."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

import tensorbell as tb
from tensorbell import commands
from tensorbell._base.tables import LINE_WIDTH
from tensorbell._cli import accuracy
from tensorbell._cli.preview import preview_states
from tensorbell._cli.tables import echo_fitted
from tensorbell._run import readings

if TYPE_CHECKING:
    from tensorbell._base.arrays import Vector
    from tensorbell._protocols.results.solution import Solution


@click.command()
@commands.problem_options
@click.option(
    "--at", "points", multiple=True, metavar="POINT", help="Print the value there. Repeatable."
)
@click.option(
    "--derivative",
    "derivative_names",
    multiple=True,
    metavar="NAMES",
    help="Print the derivative by a variable, t or a parameter; s,s is a second one. Repeatable.",
)
@click.option(
    "--tolerance",
    type=float,
    metavar="ERROR",
    help="Refine until the estimated error at the points, or else everywhere, is below this.",
)
@click.option("--no-estimate", is_flag=True, help="Do not estimate the discretization error.")
@click.option("--out", type=Path, metavar="FILE", help="Write the whole solution: .csv or .npz.")
@commands.plot_option
def solve(
    file: str,
    settings: tuple[str, ...],
    as_json: bool,
    points: tuple[str, ...],
    derivative_names: tuple[str, ...],
    tolerance: float | None,
    no_estimate: bool,
    out: Path | None,
    plot: Path | None,
) -> None:
    """Solve a problem."""
    from tensorbell._config.options import require_other_file
    from tensorbell._io.files import require_writable
    from tensorbell._run.output import TABLES, summary
    from tensorbell._run.sensitivities import require_derivatives

    if out is not None:
        require_writable(out, TABLES)
    with commands.show_progress() as progress:
        problem = commands.open_problem(file, settings)
        problem.require_points(points)
        require_derivatives(problem, derivative_names)
        if out is not None:
            require_other_file(out, problem.model)
        failure = None
        try:
            solution = tb.solve(problem, tolerance=tolerance, at=points, progress=progress)
        except tb.ToleranceError as error:
            failure = error
            solution = error.solution
        progress("Writing")
        if out is not None:
            tb.save(solution, out)
        if plot is not None:
            tb.plot(solution, plot)
        progress("Differentiating")
        derivatives = readings.derivatives_at(solution, derivative_names, points)
        progress("Estimating the discretization error")
        estimate = accuracy.Estimate() if no_estimate else accuracy.estimate(solution, points)
    values = [solution.at(point) for point in points]
    notes = (*solution.record.notes, *estimate.notes)
    commands.echo_notes(notes)
    if as_json:
        answer = summary(solution) | {"notes": notes, "values": values or solution.value}
        answer["discretization_error"] = estimate.errors
        if failure is not None:
            answer["status"] = "tolerance not met"
        commands.echo_json(answer | readings.json_fields(solution, points, derivatives))
    else:
        if points:
            enclosures = [solution.enclosure_at(point) for point in points]
            columns = accuracy.value_columns(values, enclosures, estimate.errors)
            columns |= readings.derivative_columns(derivatives)
            columns |= readings.field_columns(solution, points)
            _echo_columns({"at": list(points), **columns})
        else:
            _echo_sample(solution, estimate.errors, derivatives)
        _echo_record(solution, estimate.errors)
    if failure is not None:
        raise failure


def _echo_record(solution: Solution, errors: Vector | None) -> None:
    record = solution.record
    click.echo(
        "\n".join(
            ["", *readings.finding_lines(solution), *accuracy.accuracy_lines(solution, errors)]
        )
    )
    click.echo(
        f"Solved in {record.iterations} iterations ({record.inner_iterations} inner) and "
        f"{record.seconds:.2g} s."
    )
    # A line may break between components, but not inside one.
    parts = [f"{kind} {name}".replace(" ", "\0") for kind, name in record.components.items()]
    lines = textwrap.fill("; ".join(parts), LINE_WIDTH, break_on_hyphens=False)
    click.echo(lines.replace("\0", " "))


def _echo_sample(
    solution: Solution, errors: Vector | None, derivatives: Mapping[str, object]
) -> None:
    size = solution.value.size
    states = preview_states(solution.value.shape)
    values = solution.value.ravel()[states].tolist()
    cells: dict[str, list[object]] = {}
    for name, column in solution.columns().items():
        cells[name] = readings.with_dashes(column.ravel()[states].tolist())
        if name == "value" and cells[name] == values:  # a model may tabulate something else there
            bounds = zip(
                solution.lower.ravel()[states], solution.upper.ravel()[states], strict=True
            )
            sampled = None if errors is None else errors.ravel()[states]
            cells |= accuracy.value_columns(values, list(bounds), sampled)
    _echo_columns(cells | readings.derivative_columns(derivatives, states))
    if len(states) < size:
        click.echo(f"({len(states)} of {size:,} rows; --out writes them all)")


def _echo_columns(columns: Mapping[str, Sequence[object]]) -> None:
    """Print a table, in which the columns before `value` name the row."""
    header = list(columns)
    keys = header.index("value") if "value" in header else 1
    echo_fitted(header, list(zip(*columns.values(), strict=True)), keys)
