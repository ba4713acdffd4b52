"""`tensorbell solve`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import click

import tensorbell as tb
from tensorbell import commands
from tensorbell._base.digits import supported_digits

if TYPE_CHECKING:
    from tensorbell._protocols.solution import Solution

_MAX_ROWS = 30  # a solution with more states is sampled
_SAMPLED_ROWS = 17  # both ends, and each sixteenth between


@click.command()
@commands.problem_options
@click.option(
    "--at", "points", multiple=True, metavar="POINT", help="Print the value there. Repeatable."
)
@click.option("--out", type=Path, metavar="FILE", help="Write the whole solution: .csv or .npz.")
@commands.plot_option
def solve(
    file: str,
    settings: tuple[str, ...],
    as_json: bool,
    points: tuple[str, ...],
    out: Path | None,
    plot: Path | None,
) -> None:
    """Solve a problem."""
    from tensorbell._config.options import require_other_file
    from tensorbell._io.files import require_writable
    from tensorbell._run.output import TABLES, summary

    if out is not None:
        require_writable(out, TABLES)
    with commands.show_progress() as progress:
        problem = commands.open_problem(file, settings)
        problem.require_points(points)
        if out is not None:
            require_other_file(out, problem.model)
        solution = tb.solve(problem, progress=progress)
        progress("Writing")
        if out is not None:
            tb.save(solution, out)
        if plot is not None:
            tb.plot(solution, plot)
    values = [solution.at(point) for point in points]
    commands.echo_notes(solution.record.notes)
    if as_json:
        answer = {"values": values or solution.value, **solution.fields_at(points)}
        commands.echo_json(summary(solution) | answer)
        return
    if points:
        texts = map(supported_digits, values, map(solution.enclosure_at, points))
        commands.echo_table(["at", "value"], zip(points, texts, strict=True))
    else:
        _echo_sample(solution)
    _echo_record(solution)


def _echo_record(solution: Solution) -> None:
    record = solution.record
    bound = "none" if solution.error_bound is None else f"{solution.error_bound:.1e}"
    click.echo(
        f"\nSolved in {record.iterations} iterations ({record.inner_iterations} inner) and "
        f"{record.seconds:.2g} s. Error bound: {bound}."
    )
    click.echo("; ".join(f"{kind} {name}" for kind, name in record.components.items()))


def _echo_sample(solution: Solution) -> None:
    columns = {name: column.ravel() for name, column in solution.columns().items()}
    size = solution.value.size
    states = list(range(min(size, _MAX_ROWS)))
    if size > _MAX_ROWS:
        states = [round(k * (size - 1) / (_SAMPLED_ROWS - 1)) for k in range(_SAMPLED_ROWS)]
    cells = {name: [column[state].item() for state in states] for name, column in columns.items()}
    values = solution.value.ravel()[states].tolist()
    if cells.get("value") == values:  # a model may tabulate something else under that name
        bounds = zip(solution.lower.ravel()[states], solution.upper.ravel()[states], strict=True)
        cells["value"] = list(map(supported_digits, values, bounds))
    commands.echo_table(list(cells), zip(*cells.values(), strict=True))
    if len(states) < size:
        click.echo(f"({len(states)} of {size:,} rows; --out writes them all)")
