"""The array layouts of QuantEcon and pymdptoolbox."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

import tensorbell as tb
from tensorbell.toolkit import real_array
from tensorbell_mdp._model.pairs import Pairs
from tensorbell_mdp._model.validation import as_matrix, checked_pairs


def read_quantecon(rewards: ArrayLike | None, transitions: ArrayLike) -> Pairs:
    """From `R[state, action]` and `Q[state, action, next]`."""
    transitions = real_array(transitions, "transitions")
    if rewards is None:
        return _quantecon_without_rewards(transitions)
    rewards = real_array(rewards, "rewards")
    if rewards.ndim != 2 or transitions.shape != (*rewards.shape, len(rewards)):
        raise tb.InputError(
            f"rewards has shape {rewards.shape} and transitions {transitions.shape}. They must be "
            "(states, actions) and (states, actions, states). For (actions, states, states), use "
            "from_pymdptoolbox."
        )
    size, action_count = rewards.shape
    states = np.repeat(np.arange(size), action_count)
    return checked_pairs(transitions.reshape(-1, size), rewards.ravel(), states)


def _quantecon_without_rewards(transitions: tb.Vector) -> Pairs:
    if transitions.ndim != 3 or transitions.shape[0] != transitions.shape[2]:
        raise tb.InputError(
            f"transitions has shape {transitions.shape}. It must be (states, actions, states). "
            "For (actions, states, states), use from_pymdptoolbox."
        )
    size, action_count, _ = transitions.shape
    states = np.repeat(np.arange(size), action_count)
    return checked_pairs(transitions.reshape(len(states), size), None, states)


def read_pymdptoolbox(transitions: object, rewards: object) -> Pairs:
    """From `P[action][state, next]`, and rewards by transition, by pair or by state."""
    matrix = _stack(transitions, "transitions")
    size = matrix.shape[1]
    action_count = matrix.shape[0] // size
    if rewards is None:
        pair_rewards = None
    elif isinstance(rewards, Sequence | np.ndarray) and len(rewards) and np.ndim(rewards[0]) == 2:
        pair_rewards = _rewards_by_transition(_stack(rewards, "rewards"), matrix)
    else:
        pair_rewards = _rewards_by_state(rewards, size, action_count)
    states = np.tile(np.arange(size), action_count)
    return checked_pairs(matrix, pair_rewards, states)


def _stack(matrices: object, what: str) -> sparse.csr_array:
    """The actions' square matrices, one below the other."""
    parts = []
    if isinstance(matrices, Sequence | np.ndarray):
        parts = [as_matrix(matrix, f"Each of {what}") for matrix in matrices]
    shapes = {part.shape for part in parts}
    if len(shapes) != 1 or parts[0].shape[0] != parts[0].shape[1]:
        raise tb.InputError(
            f"{what} must have one square matrix for each action. For (states, actions, states), "
            "use from_quantecon."
        )
    return sparse.csr_array(sparse.vstack(parts, format="csr"))


def _rewards_by_transition(rewards: sparse.csr_array, transitions: sparse.csr_array) -> tb.Vector:
    """Each pair's expected reward. That of an impossible transition is ignored, even if inf."""
    if rewards.shape != transitions.shape:
        raise tb.InputError("Rewards by transition must have the shape of the transitions.")
    entries = transitions.tocoo()
    paid = np.where(entries.data != 0, rewards[entries.row, entries.col], 0)
    return np.bincount(entries.row, paid * entries.data, transitions.shape[0]).astype(np.float64)


def _rewards_by_state(rewards: object, size: int, action_count: int) -> tb.Vector:
    """Each pair's reward, from one for each state or one for each state and action."""
    if sparse.issparse(rewards):
        rewards = as_matrix(rewards, "rewards").toarray()
    table = real_array(rewards, "rewards")
    if table.shape not in ((size,), (size, action_count)):
        raise tb.InputError(
            f"rewards has shape {table.shape}. With {size} states and {action_count} actions it "
            f"must be {(size, action_count)}, {(size,)} or {(action_count, size, size)}."
        )
    return np.broadcast_to(table.T, (action_count, size)).ravel()
