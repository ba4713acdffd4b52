"""`simulate`, and the estimate that it gives."""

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
from tensorbell_hjb._simulation.step_size import StepSize

_NORMAL_QUANTILE = 1.96  # of a two-sided 95% interval
_LONGEST_STEP = 0.1  # as a share of the shortest time scale
_TIME_SCALES = 100  # how many of those a path may run for
_BYTES_PER_PATH = 500.0


@frozen
class Estimate:
    """A Monte Carlo estimate of the value at a point, beside the computed one.

    Attributes
    ----------
    mean : float
        The mean payoff of the paths.
    standard_error : float
        The standard error of that mean.
    computed : float
        The solution's value at the point.
    paths : int
        How many paths were run.
    unfinished : int
        How many had not ended. What they would still gain is left out.
    """

    mean: float
    standard_error: float
    computed: float
    paths: int
    unfinished: int

    @property
    def interval(self) -> tuple[float, float]:
        """The 95% confidence interval. It covers the sampling error, not the bias of the steps."""
        margin = _NORMAL_QUANTILE * self.standard_error
        return self.mean - margin, self.mean + margin


def simulate(
    solution: DiffusionSolution,
    at: Point,
    *,
    paths: int = 10_000,
    step: float = 1e-3,
    seed: int = 0,
    progress: Callable[[str], None] | None = None,
) -> Estimate:
    """Check a solution by Monte Carlo: run the process under its controls, by Euler-Maruyama.

    A path ends when it exits, stops, reaches the horizon or is discounted away. Paths that are
    still running after `100 / step` steps are counted as unfinished.

    Parameters
    ----------
    solution : DiffusionSolution
        With a horizon and anything to decide, it must have been solved with `keep_steps`.
    at : float, sequence, str or mapping
        Where the paths start, as `Diffusion.locate` takes it.
    paths : int, default 10000
        How many paths to run; at least 2.
    step : float, default 0.001
        Each path's time step, as a share of its shortest time scale; at most 0.1. The bias is of
        this order.
    seed : int, default 0
        The same seed gives the same paths.
    progress : callable, optional
        Called with a line of text after each step.

    Returns
    -------
    Estimate

    Raises
    ------
    tensorbell.InputError
        If an argument is out of range, the time steps were not kept, or a coefficient is not
        finite along a path.

    Examples
    --------
    The mean time for Brownian motion to leave (0, 1) from the middle is 1/4:

    >>> import tensorbell as tb
    >>> from tensorbell_hjb import Diffusion, simulate
    >>> model = Diffusion(domain={"x": (0, 1)}, volatility=1, reward=1, boundary=0)
    >>> estimate = simulate(tb.solve(model), 0.5, paths=2000, step=0.01)
    >>> abs(estimate.mean - 0.25) < 4 * estimate.standard_error
    True
    """
    if not isinstance(solution, DiffusionSolution):
        raise tb.InputError("Give the solution of a diffusion: simulate(tb.solve(model), at).")
    if paths < 2 or not 0 < step <= _LONGEST_STEP or seed < 0:
        raise tb.InputError(
            f"Give at least 2 paths, a step in (0, {_LONGEST_STEP}], and a seed of 0 or more."
        )
    require_memory(_BYTES_PER_PATH * paths, f"{paths:,} paths", "Use fewer paths.")
    position, regime = solution.model.locate(at)
    model = parsed_model(solution.model)
    feedback = Feedback(solution)
    process = Process(model, feedback, StepSize(model, feedback, step), np.random.default_rng(seed))

    running = Paths.start(paths, position, regime)
    payoffs = np.zeros(paths)
    for count in range(round(_TIME_SCALES / step)):
        with np.errstate(all="ignore"):
            running = process.advance(running, payoffs)
        if len(running) == 0:
            break
        if progress is not None:
            progress(f"step {count + 1:,}, {len(running):,} paths running")
    if not np.isfinite(payoffs).all():
        raise tb.InputError("A coefficient is not finite between the nodes. Check its formula.")
    return Estimate(
        mean=float(payoffs.mean()),
        standard_error=float(payoffs.std(ddof=1) / np.sqrt(paths)),
        computed=solution.at(at),
        paths=paths,
        unfinished=len(running),
    )
