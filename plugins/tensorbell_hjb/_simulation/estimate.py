"""`simulate` for diffusions."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import Point, require_memory
from tensorbell_hjb._model.base import parsed_model
from tensorbell_hjb._results.solution import DiffusionSolution
from tensorbell_hjb._simulation.allowances import control_loss, unseen_outcomes
from tensorbell_hjb._simulation.feedback import Feedback, with_plain_payoffs
from tensorbell_hjb._simulation.paths import Paths
from tensorbell_hjb._simulation.process import Process
from tensorbell_hjb._simulation.run import Batch, run_batch
from tensorbell_hjb._simulation.step_size import StepSize

_SIGNIFICANT = 3  # standard errors: chance gives a larger gap once in 370 times
_NEGLIGIBLE = 1e-3  # relative; a smaller bias is left
_BYTES_PER_PATH = 500.0

# Steps, as shares of the shortest time scale.
_LONGEST_STEP = 0.1
_FIRST_STEP = 2e-3
_STEP_RATIO = 4  # between one batch and the next
_MOST_REFINEMENTS = 2
_MOST_STEPS_TO_REFINE = 5000  # a batch that took more is not run again with shorter ones


Estimate = tb.Estimate


def simulate(
    solution: DiffusionSolution,
    at: Point,
    *,
    paths: int = 10_000,
    step: float | None = None,
    seed: int = 0,
    progress: Callable[[str], None] | None = None,
) -> Estimate:
    """Check a solution by Monte Carlo: run the process under its controls, by Euler-Maruyama.

    A path ends when it exits, stops, reaches the horizon or is discounted away. It follows
    the events. Paths that need more than `100 / step` steps between dates count as unfinished.

    Parameters
    ----------
    solution : DiffusionSolution
        With a horizon and anything to decide, it must have been solved with `keep_steps`.
    at : float, sequence, str or mapping
        Where the paths start, as `Diffusion.locate` takes it.
    paths : int, default 10000
        How many paths to run; at least 2.
    step : float, optional
        Each path's time step, as a share of its shortest time scale; at most 0.1. By default it
        is 0.002, and is lowered, up to 16 times, while the bias shows above the sampling error.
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
    if solution.bias is not None:
        raise tb.InputError(
            "simulate estimates a total reward, and this value is a long-run average. Take the "
            "mean of the reward under the `distribution`, or draw `sample_paths`."
        )
    if paths < 2 or not (step is None or 0 < step <= _LONGEST_STEP) or seed < 0:
        raise tb.InputError(
            f"Give at least 2 paths, a step in (0, {_LONGEST_STEP}], and a seed of 0 or more."
        )
    require_memory(_BYTES_PER_PATH * paths, f"{paths:,} paths", "Use fewer paths.")
    position, regime = solution.model.locate(at)
    if math.isinf(solution.at(at)):
        raise tb.InputError(
            "The value is infinite at that point, so there is no optimal control to follow. Start "
            "where it is finite."
        )
    solution = with_plain_payoffs(solution)
    model = parsed_model(solution.model)
    feedback = Feedback(solution)
    random = np.random.default_rng(seed)

    def run(share: float) -> Batch:
        process = Process(model, feedback, StepSize.of(model, feedback, share), random)
        return run_batch(process, Paths.start(paths, position, regime), progress)

    share = _FIRST_STEP if step is None else step
    fine = run(share)
    coarse = run(_STEP_RATIO * share)
    for _ in range(_MOST_REFINEMENTS if step is None else 0):
        if not _should_refine(fine, coarse):
            break
        share /= _STEP_RATIO
        coarse = fine
        fine = run(share)
    start = Paths.start(1, position, regime)
    return Estimate(
        mean=fine.mean,
        standard_error=fine.standard_error,
        computed=solution.at(at),
        paths=paths,
        unfinished=fine.unfinished,
        bias=_bias(fine, coarse),
        step=share,
        unseen=unseen_outcomes(fine.payoffs, solution, feedback.read(start) | start.scope(model)),
        control_loss=control_loss(solution),
    )


def _bias(fine: Batch, coarse: Batch) -> float:
    """That of the fine batch, if it is in proportion to the step."""
    return (coarse.mean - fine.mean) / (_STEP_RATIO - 1)


def _should_refine(fine: Batch, coarse: Batch) -> bool:
    noise = math.hypot(fine.standard_error, coarse.standard_error)
    is_significant = abs(coarse.mean - fine.mean) > _SIGNIFICANT * noise
    matters = abs(_bias(fine, coarse)) > _NEGLIGIBLE * abs(fine.mean)
    return is_significant and matters and fine.steps <= _MOST_STEPS_TO_REFINE
