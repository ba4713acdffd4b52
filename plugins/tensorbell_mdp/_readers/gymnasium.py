"""The transition tables of Gymnasium's toy-text environments."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

import tensorbell as tb
from tensorbell.toolkit import Mask
from tensorbell_mdp._model.pairs import Pairs
from tensorbell_mdp._model.validation import checked_pairs
from tensorbell_mdp._readers.transitions import expected_rewards


def read_gymnasium(table: object, targets: Mask | None = None) -> Pairs:
    """From an environment, or its table `P[state][action]` of lists of outcomes.

    A terminating step into one of the `targets`, where the process ends anyway, arrives there.
    """
    environment = getattr(table, "unwrapped", None)
    table = getattr(environment, "P", table)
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
    return checked_pairs(matrix, rewards, states, actions, ending=ending)


def _items(table: Any) -> list[tuple[object, Any]]:
    """The keys and items of a mapping, or the positions and items of a sequence."""
    if isinstance(table, Mapping):
        return list(table.items())
    return list(enumerate(table))
