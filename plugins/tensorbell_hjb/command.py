"""`tensorbell simulate`."""

import click

import tensorbell as tb
import tensorbell_hjb as hjb
from tensorbell import commands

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
    help="The time step, as a share of the shortest time scale; by default chosen by the bias.",
)
@click.option("--seed", default=0, show_default=True, help="The same seed gives the same paths.")
def simulate(
    file: str,
    settings: tuple[str, ...],
    as_json: bool,
    points: tuple[str, ...],
    paths: int,
    step: float | None,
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
        gaps = [
            _describe_gap(
                at, estimate.mean - estimate.computed, solution.discretization_error_at(at)
            )
            for at, estimate in zip(starts, estimates, strict=True)
            if estimate.agrees is False
        ]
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
    from tensorbell.toolkit import supported_digits  # late, since it loads NumPy

    rows = []
    for at, estimate in zip(starts, estimates, strict=True):
        lower, upper = estimate.interval
        interval = f"{lower:.6g} to {upper:.6g}"
        computed = supported_digits(estimate.computed, solution.enclosure_at(at), 6)
        rows.append(
            [
                at,
                computed,
                f"{estimate.mean:.6g}",
                interval,
                f"{estimate.bias:.1e}",
                _VERDICTS[estimate.agrees],
            ]
        )
    commands.echo_table(
        ["at", "computed", "simulated", "95% interval", "step bias", "verdict"], rows
    )
    click.echo(f"\n{_conclusion([estimate.agrees for estimate in estimates])}")


def _describe_gap(at: object, gap: float, grid_error: float | None) -> str:
    text = f"At {at} the simulation differs from the computed value by {gap:+.2g}."
    if grid_error is None:
        return text
    return f"{text} The grid's own error there is estimated at {grid_error:.2g}."


def _conclusion(verdicts: list[bool | None]) -> str:
    if False in verdicts:
        return (
            "The simulation does not agree with the computed value: sampling error and step bias "
            "do not explain the gap. The usual cause is the grid's own error, so refine the grid."
        )
    if None in verdicts:
        return "The simulation cannot confirm the computed value, since some paths had not ended."
    return (
        "The simulation agrees with the computed value, within its sampling error and step bias. "
        "Both take the domain and its sides as given."
    )
