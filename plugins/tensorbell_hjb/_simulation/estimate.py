"""Monte Carlo under the computed controls. It shares no code with the schemes that it checks."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from attrs import frozen

import tensorbell as tb
from tensorbell.toolkit import Point, require_memory
from tensorbell_hjb._model.base import parsed_model
from tensorbell_hjb._results.solution import DiffusionSolution
from tensorbell_hjb._simulation.paths import Feedback, Paths
from tensorbell_hjb._simulation.process import Process


@frozen
class Estimate:
    """The paths' mean payoff, with its 95% confidence `interval`, beside the `computed` value."""

    mean: float
    standard_error: float
    computed: float
    paths: int
    unfinished: int

    @property
    def interval(self) -> tuple[float, float]:
        return self.mean - 1.96 * self.standard_error, self.mean + 1.96 * self.standard_error


def simulate(
    solution: DiffusionSolution,
    at: Point,
    *,
    paths: int = 10_000,
    step: float = 1e-3,
    seed: int = 0,
    progress: Callable[[str], None] | None = None,
) -> Estimate:
    """Run the controlled process from `at`, by Euler's method, until it exits, stops or fades.

    Each path's time step is the share `step` of its shortest time scale, and the bias is of that
    order. Paths that are still running after `100 / step` steps are counted as `unfinished`.
    """
    if not isinstance(solution, DiffusionSolution):
        raise tb.InputError("Give the solution of a diffusion: simulate(tb.solve(model), at).")
    if paths < 2 or not 0 < step <= 0.1 or seed < 0:
        raise tb.InputError("Give at least 2 paths, a step in (0, 0.1], and a seed of 0 or more.")
    require_memory(500.0 * paths, f"{paths:,} paths", "Use fewer paths.")
    live, random = Paths.start(paths, *solution.model.locate(at)), np.random.default_rng(seed)
    process = Process(parsed_model(solution.model), Feedback(solution), step, random)
    payoffs = np.zeros(paths)
    for count in range(round(100 / step)):
        with np.errstate(all="ignore"):
            live = process.advance(live, payoffs)
        if not len(live.number):
            break
        if progress is not None:
            progress(f"step {count + 1:,}, {len(live.number):,} paths running")
    if not np.isfinite(payoffs).all():
        raise tb.InputError("A coefficient is not finite between the nodes. Check its formula.")
    error = float(payoffs.std(ddof=1) / np.sqrt(paths))
    return Estimate(float(payoffs.mean()), error, solution.at(at), paths, len(live.number))
