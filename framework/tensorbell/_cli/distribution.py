"""`tensorbell distribution`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import click

import tensorbell as tb
from tensorbell import commands
from tensorbell._base.tables import wrapped

if TYPE_CHECKING:
    from tensorbell._protocols import Distribution

_MOST_ROWS = 30  # of more states, only the most likely are printed
_LIKELY_ROWS = 10


@click.command()
@commands.problem_options
@click.option(
    "--mean",
    "formulas",
    multiple=True,
    metavar="FORMULA",
    help="Print its mean; it may read variables, controls and parameters. Repeatable.",
)
@click.option("--from", "start", metavar="POINT", help="Where the process starts, if that matters.")
@click.option("--out", type=Path, metavar="FILE", help="Write every mass: .csv or .npz.")
@commands.plot_option
def distribution(
    file: str,
    settings: tuple[str, ...],
    as_json: bool,
    formulas: tuple[str, ...],
    start: str | None,
    out: Path | None,
    plot: Path | None,
) -> None:
    """Find the stationary distribution under the optimal policy."""
    from attrs import evolve

    from tensorbell._config.formula import Formula
    from tensorbell._config.options import require_other_file
    from tensorbell._io.files import require_writable
    from tensorbell._run.output import TABLES, summary

    for formula in formulas:
        Formula.parse(formula, "--mean")
    if out is not None:
        require_writable(out, TABLES)
    with commands.show_progress() as progress:
        problem = commands.open_problem(file, settings)
        problem.require_points([] if start is None else [start])
        if out is not None:
            require_other_file(out, problem.model)
        solution = tb.solve(problem, progress=progress)
        progress("Finding the distribution")
        found = solution.distribution(start)
        progress("Writing")
        if out is not None:
            tb.save(found, out)
        if plot is not None:
            tb.plot(found, plot)
    parameters = problem.reader.parameters.items()
    numbers = {name: value for name, value in parameters if isinstance(value, int | float)}
    found = evolve(found, quantities={**numbers, **found.quantities})
    means = [found.mean(formula) for formula in formulas]
    notes = (*solution.record.notes, *found.notes)
    commands.echo_notes(notes)
    if as_json:
        commands.echo_json(summary(solution) | {"notes": notes, "means": means, "mass": found.mass})
    elif formulas:
        commands.echo_table(["formula", "mean"], zip(formulas, means, strict=True))
    else:
        _echo_masses(found)


def _echo_masses(found: Distribution) -> None:
    mass = found.mass.ravel()
    states = list(range(len(mass)))
    if len(mass) > _MOST_ROWS:
        likeliest = (-mass).argsort(kind="stable")[:_LIKELY_ROWS]
        states = likeliest[mass[likeliest] > 0].tolist()
    columns = [column.ravel()[states].tolist() for column in (*found.states.values(), mass)]
    commands.echo_table([*found.states, "mass"], zip(*columns, strict=True))
    if len(states) < len(mass):
        caption = (
            f"(the {len(states)} most likely of {len(mass):,} rows, with {mass[states].sum():.3g} "
            "of the mass; --out writes them all)"
        )
        click.echo(wrapped(caption))
