"""`tensorbell simulate`."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from tensorbell import commands
from tensorbell._base.errors import InputError
from tensorbell._base.tables import wrapped
from tensorbell._cli.tables import echo_fitted

if TYPE_CHECKING:
    from tensorbell._protocols.results.simulation import Estimate, Simulator
    from tensorbell._protocols.results.solution import Point, Solution

_VERDICTS = {True: "agrees", False: "DISAGREES", None: "undecided"}


@click.command()
@commands.problem_options
@click.option(
    "--at",
    "points",
    multiple=True,
    metavar="POINT",
    help="Where the paths start; by default the middle. Repeatable.",
)
@click.option("--paths", default=10_000, show_default=True, help="How many paths.")
@click.option(
    "--step",
    type=float,
    help="A diffusion's time step, as a share of its shortest time scale; by default by the bias.",
)
@click.option("--seed", default=0, show_default=True, help="The same seed gives the same paths.")
@click.option("--out", type=Path, metavar="FILE", help="Save sample paths: .csv or .npz.")
@commands.plot_option
@click.option(
    "--samples",
    default=10,
    show_default=True,
    help="How many paths --out and --plot get, from the first point.",
)
@click.option("--length", type=float, help="Their last time, or their number of steps.")
def simulate(
    file: str,
    settings: tuple[str, ...],
    as_json: bool,
    points: tuple[str, ...],
    paths: int,
    step: float | None,
    seed: int,
    out: Path | None,
    plot: Path | None,
    samples: int,
    length: float | None,
) -> None:
    """Check the computed policy by Monte Carlo, and draw sample paths."""
    from tensorbell._io.files import require_writable
    from tensorbell._run import output
    from tensorbell._run.solve import solve

    if out is not None:
        require_writable(out, output.TABLES)
    with commands.show_progress() as progress:
        problem = commands.open_problem(file, settings)
        simulator = _simulator(problem.model, step)
        if simulator.settings:
            problem = commands.open_problem(file, [*settings, *simulator.settings])
        problem.require_points(points)
        solution = solve(problem, progress=progress)
        if out is not None:
            solution.record.require_not_input(out)
        starts = points or [solution.middle()]
        options = {"seed": seed, "step": step} if simulator.has_time_step else {"seed": seed}
        estimates = [
            simulator.estimate(solution, at, paths=paths, progress=progress, **options)
            for at in starts
        ]
        gaps = [
            _describe_gap(
                at, estimate.mean - estimate.computed, solution.discretization_error_at(at)
            )
            for at, estimate in zip(starts, estimates, strict=True)
            if estimate.agrees is False
        ]
        if out or plot:
            drawn = simulator.sample_paths(
                solution, starts[0], paths=samples, length=length, **options
            )
            if out:
                drawn.save(out)
            if plot:
                output.plot(drawn, plot)
    commands.echo_notes([*solution.record.notes, *gaps])
    unfinished = sum(estimate.unfinished for estimate in estimates)
    if unfinished:
        commands.echo_notes(
            [f"{unfinished:,} paths had not ended; what they would still gain is left out."]
        )
    if as_json:
        commands.echo_json(
            {
                "status": "solved",
                "at": starts,
                "values": [estimate.computed for estimate in estimates],
                "means": [estimate.mean for estimate in estimates],
                "standard_errors": [estimate.standard_error for estimate in estimates],
                "intervals": [estimate.interval for estimate in estimates],
                "biases": [estimate.bias for estimate in estimates],
                "agrees": [estimate.agrees for estimate in estimates],
                "steps": [estimate.step for estimate in estimates],
                "paths": paths,
            }
        )
        return
    _echo_table(solution, starts, estimates, simulator.has_time_step)
    verdicts = [estimate.agrees for estimate in estimates]
    click.echo(f"\n{wrapped(_conclusion(verdicts, simulator.has_time_step))}")


def _simulator(model: object, step: float | None) -> Simulator:
    if not hasattr(model, "simulator"):
        raise InputError(
            "Only a diffusion or a decision process can be simulated. Use `solve` for other models."
        )
    simulator: Simulator = model.simulator()
    if step is not None and not simulator.has_time_step:
        raise InputError("This process moves in whole steps. Leave --step out.")
    return simulator


def _echo_table(
    solution: Solution, starts: Sequence[Point], estimates: Sequence[Estimate], has_bias: bool
) -> None:
    from tensorbell._base.digits import supported_digits

    rows = []
    for at, estimate in zip(starts, estimates, strict=True):
        lower, upper = estimate.interval
        computed = supported_digits(estimate.computed, solution.enclosure_at(at), 6)
        row = [at, computed, f"{estimate.mean:.6g}", f"{lower:.6g} to {upper:.6g}"]
        if has_bias:
            row.append(f"{estimate.bias:.1e}")
        rows.append([*row, _VERDICTS[estimate.agrees]])
    header = ["at", "computed", "simulated", "95% interval"]
    if has_bias:
        header.append("step bias")
    echo_fitted([*header, "verdict"], rows, keys=1)


def _describe_gap(at: object, gap: float, grid_error: float | None) -> str:
    text = f"At {at} the simulation differs from the computed value by {gap:+.2g}."
    if grid_error is None:
        return text
    return f"{text} The grid's own error there is estimated at {grid_error:.2g}."


def _conclusion(verdicts: list[bool | None], has_time_step: bool) -> str:
    if False in verdicts and not has_time_step:
        return (
            "The simulation does not agree with the computed value: sampling error does not "
            "explain the gap. The usual cause is a rare outcome of great weight, so run more paths."
        )
    if False in verdicts:
        return (
            "The simulation does not agree with the computed value: sampling error and step bias "
            "do not explain the gap. The usual cause is the grid's own error, so refine the grid."
        )
    if None in verdicts:
        return "The simulation cannot confirm the computed value, since some paths had not ended."
    if not has_time_step:
        return "The simulation agrees with the computed value, within its sampling error."
    return (
        "The simulation agrees with the computed value, within its sampling error and step bias. "
        "Both take the domain and its sides as given."
    )
