"""Other libraries' layouts of a decision process, turned into pairs."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

import tensorbell as tb
from tensorbell.toolkit import Indices, real_array
from tensorbell_mdp._pairs import Pairs, as_matrix


def by_state(rewards: ArrayLike, transitions: ArrayLike) -> Pairs:
    """QuantEcon's product form."""
    gains, moves = real_array(rewards, "rewards"), real_array(transitions, "transitions")
    if gains.ndim != 2 or moves.shape != (*gains.shape, len(gains)):
        raise tb.InputError(
            f"rewards has shape {gains.shape} and transitions {moves.shape}. They must be (states, "
            "actions) and (states, actions, states). For (actions, states, states), use "
            "from_pymdptoolbox."
        )
    size, count = gains.shape
    return Pairs.of(moves.reshape(-1, size), gains.ravel(), np.repeat(np.arange(size), count))


def by_action(transitions: object, rewards: object) -> Pairs:
    """pymdptoolbox's form."""
    moves = _stack(transitions, "transitions")
    size = moves.shape[1]
    count = moves.shape[0] // size
    if isinstance(rewards, Sequence | np.ndarray) and len(rewards) and np.ndim(rewards[0]) == 2:
        each = _stack(rewards, "rewards")
        if each.shape != moves.shape:
            raise tb.InputError("Rewards by transition must have the shape of the transitions.")
        listed = moves.tocoo()
        paid = np.where(listed.data != 0, each[listed.row, listed.col], 0) * listed.data
        gains = np.bincount(listed.row, paid, count * size).astype(np.float64)
    else:
        dense = as_matrix(rewards, "rewards").toarray() if sparse.issparse(rewards) else rewards
        table = real_array(dense, "rewards")
        if table.shape not in ((size,), (size, count)):
            raise tb.InputError(
                f"rewards has shape {table.shape}. With {size} states and {count} actions it must "
                f"be {(size, count)}, {(size,)} or {(count, size, size)}."
            )
        gains = np.broadcast_to(table.T, (count, size)).ravel()
    return Pairs.of(moves, gains, np.tile(np.arange(size), count))


def _stack(matrices: object, what: str) -> sparse.csr_array:
    listed = matrices if isinstance(matrices, Sequence | np.ndarray) else []
    parts = [as_matrix(matrix, f"Each of {what}") for matrix in listed]
    if not parts or {part.shape for part in parts} != {(parts[0].shape[0],) * 2}:
        raise tb.InputError(
            f"{what} must have one square matrix for each action. For (states, actions, states), "
            "use from_quantecon."
        )
    return sparse.csr_array(sparse.vstack(parts, format="csr"))


def from_outcomes(table: object) -> Pairs:
    """Gymnasium's `P[state][action]`: a list of (probability, next state, reward, terminated)."""
    table = getattr(getattr(table, "unwrapped", None), "P", table)
    try:
        keys = [(s, a, outcomes) for s, actions in _items(table) for a, outcomes in _items(actions)]
        listed = [
            (pair, *outcome) for pair, (*_, outcomes) in enumerate(keys) for outcome in outcomes
        ]
        pair, chance, following, reward, done = np.array(listed, np.float64).T
        states, actions = np.array([key[:2] for key in keys], np.int64).T
    except (TypeError, ValueError):
        raise tb.InputError(
            "Give a toy-text environment, or a table in which P[state][action] lists "
            "(probability, next state, reward, terminated)."
        ) from None
    size, rows = len(_items(table)), pair.astype(np.intp)
    if len(wrong := np.flatnonzero(~((following >= 0) & (following < size) & (chance >= 0)))):
        row = rows[wrong[0]]
        raise tb.InputError(
            f"State {states[row]}, action {actions[row]} has the outcome {listed[wrong[0]][1:]}. "
            "The probability cannot be negative or NaN, nor the next state out of the range 0 "
            f"to {size - 1}."
        )
    # A terminal state need not absorb, so it is the flag that ends the process.
    places = rows, following.astype(np.intp)
    moves = sparse.csr_array((chance * (done == 0), places), (len(keys), size))
    ending = np.bincount(rows, chance * (done != 0), len(keys)).astype(np.float64)
    gains = _expected(rows, chance, reward, len(keys))
    return Pairs.of(moves, gains, states, actions, ending=ending)


def from_transitions(
    path: Path,
    states: Indices,
    choices: Indices,
    following: Indices,
    chances: tb.Vector,
    rewards: tb.Vector,
    size: int,
    actions: NDArray[np.generic],
    names: Sequence[str] | None = None,
) -> Pairs:
    """From a file's rows, one for each transition. Those with one state and choice are a pair."""
    order = np.lexsort((choices, states))
    is_new = np.diff([states[order], choices[order]], prepend=-1).any(axis=0)
    rows, first = np.empty(len(order), np.intp), order[is_new]
    rows[order] = np.cumsum(is_new) - 1
    moves = sparse.csr_array((chances, (rows, following)), (len(first), size))
    gains = _expected(rows, chances, rewards, len(first))
    try:
        return Pairs.of(moves, gains, states[first], actions[first], names, distinct=False)
    except tb.InputError as error:
        raise tb.InputError(f"{path}: {error}") from None


def _expected(pairs: Indices, chances: tb.Vector, rewards: tb.Vector, count: int) -> tb.Vector:
    """Each pair's mean reward over its outcomes. An infinite one marks the whole pair."""
    with np.errstate(invalid="ignore"):
        paid = np.where(np.isfinite(rewards), chances * rewards, rewards)
        total, weight = np.bincount(pairs, paid, count), np.bincount(pairs, chances, count)
        # Rewards that cancel up to rounding are 0, which matters for loops without a discount.
        total[np.abs(total) < 1e-15 * np.bincount(pairs, np.abs(paid), count)] = 0
    return total / np.where(weight > 0, weight, 1)


def _items(table: object) -> list[tuple[object, Sequence[Sequence[float]]]]:
    return list(table.items() if isinstance(table, Mapping) else enumerate(table))  # type: ignore[arg-type]
