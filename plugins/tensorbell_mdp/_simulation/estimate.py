"""`simulate` for decision processes."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import Mask, Point, largest, require_memory
from tensorbell_mdp._simulation.walks import ENDED, Walk, walk_of

_BYTES_PER_PATH = 150.0
# From this weight or this step on, whichever comes first, discounting ends paths at random in
# place of lowering their weights. So nothing is cut off, and the mean has no bias.
_ROULETTE_WEIGHT = 1e-3
_ROULETTE_STEP = 2000
# Without a horizon, paths count as unfinished after so many steps of each, or of the longest.
_MOST_MEAN_STEPS = 20_000
_MOST_STEPS = 200_000
_FEW_PATHS = 10  # if fewer stand out from the others, their spread says little
_STANDS_OUT = 0.01  # relative to the median payoff
_RULE_OF_THREE = 3  # what none of n paths met has, at 95%, a probability below 3 / n


class _Batch(NamedTuple):
    """Each path's payoff, how many had not ended, and the states that chance may have missed."""

    payoffs: tb.Vector
    unfinished: int
    unvisited: Mask


def simulate(
    solution: tb.Solution,
    at: Point,
    *,
    paths: int = 10_000,
    seed: int = 0,
    progress: Callable[[str], None] | None = None,
) -> tb.Estimate:
    """Check a solution by Monte Carlo: run the process under its policy.

    Each step pays its pair's expected reward. With `reach`, arriving pays 1.

    Parameters
    ----------
    solution : MDPSolution or ProductSolution
        What `tensorbell.solve` or `tensorbell.evaluate` returned.
    at : str, int or pair of int
        The state where the paths start, as `solution.at` takes it.
    paths : int, default 10000
        How many paths to run; at least 2.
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
        If an argument is out of range, or the value of the state is infinite.

    Examples
    --------
    A coin is tossed twice on average until it shows heads:

    >>> import tensorbell as tb
    >>> from tensorbell_mdp import MDP, simulate
    >>> model = MDP.from_pairs([[0.5, 0.5]], [1], [0], goal=1)
    >>> estimate = simulate(tb.solve(model), 0)
    >>> estimate.agrees, round(estimate.mean, 1)
    (True, 2.0)
    """
    walk = walk_of(solution)
    if getattr(solution, "bias", None) is not None:
        raise tb.InputError(
            "simulate estimates a total reward, and this value is a long-run average. Take the "
            "mean of the reward under the `distribution`, or draw `sample_paths`."
        )
    if paths < 2 or seed < 0:
        raise tb.InputError("Give at least 2 paths, and a seed of 0 or more.")
    require_memory(_BYTES_PER_PATH * paths, f"{paths:,} paths", "Use fewer paths.")
    computed = solution.at(at)
    if math.isinf(computed):
        raise tb.InputError(
            f"The value at {at} is {computed}, which no mean of paths can confirm. Start where it "
            "is finite."
        )
    batch = _run(walk, walk.number(at), paths, np.random.default_rng(seed), progress)
    unit = largest(batch.payoffs) or 1.0  # squares of the payoffs could overflow
    return tb.Estimate(
        mean=float(batch.payoffs.mean()),
        standard_error=unit * float((batch.payoffs / unit).std(ddof=1)) / math.sqrt(paths),
        computed=computed,
        paths=paths,
        unfinished=batch.unfinished,
        step=1.0,
        unseen=_unseen(batch, solution.value.ravel(), computed),
    )


def _run(
    walk: Walk,
    start: int,
    paths: int,
    random: np.random.Generator,
    progress: Callable[[str], None] | None,
) -> _Batch:
    idle = walk.idle()
    payoffs = np.zeros(paths)
    numbers = np.arange(paths)
    states = np.full(paths, start)
    unvisited = np.ones(len(idle), np.bool_)
    is_random = False
    weight = 1.0
    work = 0
    for step in itertools.count():
        unvisited[states] = False
        if step == walk.length:
            payoffs[numbers] += weight * walk.terminal[states]
            numbers = numbers[:0]
        is_too_long = step == _MOST_STEPS or work > _MOST_MEAN_STEPS * paths
        if not len(numbers) or (walk.length is None and is_too_long):
            break
        move = walk.move(states, step, random)
        payoffs[numbers] += weight * move.rewards
        is_random |= move.is_random
        work += len(numbers)

        goes_on = (move.following != ENDED) & ~idle[states] & (walk.discount > 0)
        if walk.length is None and (weight < _ROULETTE_WEIGHT or step >= _ROULETTE_STEP):
            goes_on &= random.random(len(numbers)) < walk.discount
        else:
            weight *= walk.discount
        numbers = numbers[goes_on]
        states = move.following[goes_on]
        if progress is not None:
            progress(f"step {step + 1:,}, {len(numbers):,} paths running")
    return _Batch(payoffs, len(numbers), unvisited & is_random)


def _unseen(batch: _Batch, value: tb.Vector, computed: float) -> float:
    """Where nearly all paths paid the same: what states that none of them met could add."""
    median = np.median(batch.payoffs)
    outliers = np.count_nonzero(np.abs(batch.payoffs - median) > _STANDS_OUT * abs(median))
    if outliers >= _FEW_PATHS:
        return 0.0
    gaps = np.abs(value[batch.unvisited & np.isfinite(value)] - computed)
    return _RULE_OF_THREE / len(batch.payoffs) * float(gaps.max(initial=0))
