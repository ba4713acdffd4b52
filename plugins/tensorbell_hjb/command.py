"""`tensorbell simulate`."""

import click

import tensorbell as tb
import tensorbell_hjb as hjb
from tensorbell import commands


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
    default=1e-3,
    show_default=True,
    help="The time step, as a share of the shortest time scale.",
)
@click.option("--seed", default=0, show_default=True, help="The same seed gives the same paths.")
def simulate(
    file: str,
    settings: tuple[str, ...],
    as_json: bool,
    points: tuple[str, ...],
    paths: int,
    step: float,
    seed: int,
) -> None:
    """Check a diffusion's computed controls by Monte Carlo."""
    with commands.show_progress() as progress:
        problem = commands.open_problem(file, [*settings, "discretization.keep_steps=true"])
        if not isinstance(problem.model, hjb.Diffusion):
            raise tb.InputError("Only a diffusion can be simulated. Use `solve` for other models.")
        problem.require_points(points)
        solution = tb.solve(problem, progress=progress)
        assert isinstance(solution, hjb.DiffusionSolution)
        starts = points or [solution.middle()]
        estimates = [
            hjb.simulate(solution, at, paths=paths, step=step, seed=seed, progress=progress)
            for at in starts
        ]
    commands.echo_notes(solution.record.notes)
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
                "paths": paths,
            }
        )
        return
    from tensorbell.toolkit import supported_digits  # late, since it loads NumPy

    rows = []
    for at, estimate in zip(starts, estimates, strict=True):
        lower, upper = estimate.interval
        interval = f"{lower:.6g} to {upper:.6g}"
        computed = supported_digits(estimate.computed, solution.enclosure_at(at), 6)
        rows.append([at, computed, f"{estimate.mean:.6g}", interval])
    commands.echo_table(["at", "computed", "simulated", "95% interval"], rows)
