"""The transition tables of Gymnasium's toy-text environments."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from attrs import evolve
from scipy import sparse

import tensorbell as tb
from tensorbell.toolkit import Mask
from tensorbell_mdp._model.pairs import Pairs
from tensorbell_mdp._model.validation import checked_pairs
from tensorbell_mdp._readers.transitions import expected_rewards

# These check, record or draw an episode, or start the next. A plain Wrapper passes a step on.
_PASSIVE_WRAPPERS = {
    "Autoreset",
    "HumanRendering",
    "OrderEnforcing",
    "PassiveEnvChecker",
    "RecordEpisodeStatistics",
    "RecordVideo",
    "RenderCollection",
    "Wrapper",
}


def read_gymnasium(table: Any, targets: Mask | None = None, horizon: int | None = None) -> Pairs:
    """From an environment, or its table `P[state][action]` of lists of outcomes.

    A terminating step into one of the `targets`, where the process ends anyway, arrives there.
    A time limit gets a note, unless the `horizon` is within it.
    """
    notes: tuple[str, ...] = ()
    if hasattr(table, "unwrapped"):
        notes = _time_limit_notes(_checked_time_limit(table), horizon)
        _require_complete_table(table.unwrapped)
        table = getattr(table.unwrapped, "P", None)
    keys: list[tuple[object, object]] = []  # each pair's state and action
    outcomes: list[tuple[object, ...]] = []  # each outcome, after the number of its pair
    try:
        by_state = _items(table)
        for state, by_action in by_state:
            for action, listed in _items(by_action):
                outcomes.extend((len(keys), *outcome) for outcome in listed)
                keys.append((state, action))
        pair, probability, next_state, reward, terminated = np.array(outcomes, np.float64).T
        states, actions = np.array(keys, np.int64).T
    except (TypeError, ValueError):
        raise tb.InputError(
            "Give a toy-text environment, or a table in which P[state][action] lists "
            "(probability, next state, reward, terminated)."
        ) from None
    size = len(by_state)
    count = len(keys)
    pair = pair.astype(np.intp)

    is_valid = (next_state >= 0) & (next_state < size) & (probability >= 0)
    if not is_valid.all():
        wrong = int(is_valid.argmin())
        raise tb.InputError(
            f"State {states[pair[wrong]]}, action {actions[pair[wrong]]} has the outcome "
            f"{outcomes[wrong][1:]}. The probability cannot be negative or NaN, nor the next state "
            f"out of the range 0 to {size - 1}."
        )

    # A terminal state need not be absorbing, so it is the flag that ends the process.
    next_state = next_state.astype(np.intp)
    ends = terminated != 0
    if targets is not None:
        ends &= ~targets[next_state]
    matrix = sparse.csr_array((probability * ~ends, (pair, next_state)), (count, size))
    ending = np.bincount(pair, probability * ends, count).astype(np.float64)
    rewards = expected_rewards(pair, probability, reward, count)
    pairs = checked_pairs(matrix, rewards, states, actions, ending=ending)
    return evolve(pairs, notes=(*notes, *pairs.notes))


def _checked_time_limit(environment: Any) -> int | None:
    """The most steps that the wrappers allow. One that may change a step is refused."""
    limits = []
    while environment is not environment.unwrapped and hasattr(environment, "env"):
        name = _stepping_wrapper(type(environment))
        if name == "TimeLimit":
            limits.append(environment._max_episode_steps)  # noqa: SLF001, as `spec` may be None
        elif name not in _PASSIVE_WRAPPERS:
            raise tb.InputError(
                f"The wrapper {type(environment).__name__} may change rewards, observations or "
                "actions, and the table P does not show that. Give env.unwrapped to solve the "
                "environment without its wrappers, or a table of your own."
            )
        environment = environment.env
    return min(limits, default=None)


def _time_limit_notes(limit: int | None, horizon: int | None) -> tuple[str, ...]:
    if limit is None or (horizon is not None and horizon <= limit):
        return ()
    return (
        f"The environment's TimeLimit of {limit} steps is not applied. To apply it, give "
        f"horizon={limit}.",
    )


def _stepping_wrapper(wrapper: type) -> str | None:
    """The name of Gymnasium's class whose `step` a wrapper runs; None if it has its own."""
    for base in wrapper.__mro__:
        if "step" in vars(base):
            is_gymnasiums = base.__module__.partition(".")[0] in ("gymnasium", "gym")
            return base.__name__ if is_gymnasiums else None
    return None


def _require_complete_table(environment: object) -> None:
    is_fickle = getattr(environment, "fickle_passenger", False)
    if is_fickle and getattr(environment, "fickle_probability", 1) > 0:
        raise tb.InputError(
            "With fickle_passenger, the destination changes in a way that the table P does not "
            "show. Make the environment without it, or give env.unwrapped.P to solve that table."
        )


def _items(table: Any) -> list[tuple[object, Any]]:
    """The keys and items of a mapping, or the positions and items of a sequence."""
    if isinstance(table, Mapping):
        return list(table.items())
    return list(enumerate(table))
