"""`sample_paths` for decision processes."""

from __future__ import annotations

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import Point, require_memory
from tensorbell_mdp._simulation.walks import ENDED, walk_of

_STEPS = 100  # without a horizon
_BYTES_PER_POINT = 150.0


def sample_paths(
    solution: tb.Solution, at: Point, *, paths: int = 10, length: float | None = None, seed: int = 0
) -> tb.SamplePaths:
    """Draw paths of the process under a solution's policy.

    Parameters
    ----------
    solution : MDPSolution or ProductSolution
        What `tensorbell.solve` or `tensorbell.evaluate` returned.
    at : str, int or pair of int
        The state where the paths start, as `solution.at` takes it.
    paths : int, default 10
        How many paths to draw.
    length : int, optional
        The most decisions; by default those of the horizon, or 100. Discounting ends no path.
    seed : int, default 0
        The same seed gives the same paths.

    Returns
    -------
    SamplePaths
        With the series `state` (in product form, `x` and `y`), `action` and `reward`. The reward
        is the pair's expected one, and is not discounted. The state after the last decision has
        no action, and its reward is the terminal value if the horizon ends there.

    Raises
    ------
    tensorbell.InputError
        If an argument is out of range.

    Examples
    --------
    >>> import tensorbell as tb
    >>> from tensorbell_mdp import MDP, sample_paths
    >>> model = MDP.from_pairs([[0, 1], [1, 0]], [1, 2], [0, 1], discount_factor=0.9)
    >>> sample_paths(tb.solve(model), 0, paths=1, length=3)["state"].tolist()
    [[0, 1, 0, 1]]
    """
    walk = walk_of(solution)
    if length is None:
        length = walk.length or _STEPS
    if paths < 1 or seed < 0 or not (length >= 1 and float(length).is_integer()):
        raise tb.InputError(
            "Give at least 1 path, a whole number of steps as the length, and a seed of 0 or more."
        )
    steps = int(min(length, walk.length or length))
    what = f"{paths:,} paths of {steps:,} steps"
    require_memory(_BYTES_PER_POINT * paths * steps, what, "Use fewer paths, or shorter ones.")
    random = np.random.default_rng(seed)
    numbers = np.arange(paths)
    states = np.full(paths, walk.number(at))
    points = []
    for step in range(steps):
        move = walk.move(states, step, random)
        points.append((numbers, np.full(len(numbers), step), states, move.actions, move.rewards))
        numbers = numbers[move.following != ENDED]
        states = move.following[move.following != ENDED]
        if not len(numbers):
            break
    no_actions = np.full(len(numbers), "" if move.actions.dtype.kind == "U" else -1)
    last_rewards = walk.terminal[states] if steps == walk.length else np.full(len(numbers), np.nan)
    points.append((numbers, np.full(len(numbers), steps), states, no_actions, last_rewards))
    path, time, visited, actions, rewards = map(np.concatenate, zip(*points, strict=True))
    series = {**walk.describe(visited), "action": actions, "reward": rewards}
    return tb.SamplePaths.of_points(path, time.astype(np.float64), series, is_discrete=True)
