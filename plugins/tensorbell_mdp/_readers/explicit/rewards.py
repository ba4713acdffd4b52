"""Files of state rewards and of transition rewards."""

from pathlib import Path

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import Indices, Lines, ranges
from tensorbell_mdp._readers.explicit.rows import Rows, first_words, read_rows


def read_rewards(
    path: Path, transitions: Rows, size: int, notes: list[str], *, is_prism: bool
) -> tb.Vector:
    """What each transition pays. `notes` gains one if rewards were added up within the file."""
    lines = Lines.read(path)
    if is_prism:
        lines = _after_reward_counts(lines, size)
    by_state = len(first_words(lines)) == 2
    key_width = 1 if by_state else transitions.keys.shape[1]
    rewards = read_rows(lines, key_width, "a state or a transition, and its reward")
    lines.require(~np.isnan(rewards.values), "The reward must be a number.")
    if not by_state:
        return _by_transition(lines, rewards, transitions, notes)

    states = rewards.keys[:, 0]
    lines.require(states < size, f"The state is out of range. There are {size:,}, counted from 0.")
    _note_sums(lines, np.flatnonzero(np.bincount(states)[states] > 1), notes)
    state_rewards = np.bincount(states, rewards.values, size).astype(np.float64)
    return state_rewards[transitions.keys[:, 0]]


def _after_reward_counts(lines: Lines, size: int) -> Lines:
    """The body of one of PRISM's reward files, checked against the counts on its first line."""
    width = len(first_words(lines)) or 2
    counts = lines.counts(0, width, "PRISM's counts")
    if counts[0] != size:
        raise lines.fault(0, f"It is for {counts[0]:,} states, but the model has {size:,}.")
    body = lines.after(1)
    body.require_count(counts[-1], "rewards")
    return body


def _by_transition(lines: Lines, rewards: Rows, transitions: Rows, notes: list[str]) -> tb.Vector:
    """Match rewards with transitions by their keys, and in order where a key is repeated.

    PRISM repeats a key if several actions of a Markov chain lead to one state.
    """
    if np.array_equal(rewards.keys, transitions.keys):
        return rewards.values
    missing = "The model has no such transition."
    lines.require(rewards.keys <= transitions.keys.max(axis=0), missing)
    codes, reward_codes = _codes(transitions.keys, rewards.keys)
    order = np.argsort(codes, kind="stable")
    codes = codes[order]

    # For each reward: where its key starts in `order`, and how often each file has that key.
    first = np.searchsorted(codes, reward_codes)
    matches = np.searchsorted(codes, reward_codes, side="right") - first
    lines.require(matches > 0, missing)
    repeats = np.bincount(first)[first]
    _note_sums(lines, np.flatnonzero((matches == 1) & (repeats > 1)), notes)
    paid = np.bincount(order[first], rewards.values, len(codes)).astype(np.float64)
    if (matches <= 1).all():
        return paid

    # Transitions with one key and one action are parts of one, so a single reward is for all.
    action_changes = np.cumsum(np.diff(transitions.actions[order], prepend=0) != 0)
    has_one_action = action_changes[first] == action_changes[first + matches - 1]
    is_shared = (matches > 1) & (repeats == 1) & has_one_action
    is_paired = (matches > 1) & (repeats == matches)
    lines.require(
        (matches == 1) | is_shared | is_paired,
        "The model lists this transition several times, and it is not clear which of them pays "
        "this. Give a reward for each, 0 too, in their order.",
    )
    shared = order[ranges(first[is_shared], matches[is_shared])]
    paid[shared] = np.repeat(rewards.values[is_shared], matches[is_shared])
    starts, places = np.unique(first[is_paired], return_index=True)
    paired = order[ranges(starts, matches[is_paired][places])]
    paid[paired] = rewards.values[is_paired][np.argsort(first[is_paired], kind="stable")]
    return paid


def _codes(keys: Indices, reward_keys: Indices) -> tuple[Indices, Indices]:
    """One number for each key of either file. No index of a reward is above all of the model's."""
    size = int(keys[:, -1].max()) + 1
    codes = keys[:, 0] * size + keys[:, -1]
    reward_codes = reward_keys[:, 0] * size + reward_keys[:, -1]
    if keys.shape[1] == 2:
        return codes, reward_codes
    choices = np.union1d(keys[:, 1], reward_keys[:, 1])  # ranked, since they may be any numbers
    return (
        codes * len(choices) + np.searchsorted(choices, keys[:, 1]),
        reward_codes * len(choices) + np.searchsorted(choices, reward_keys[:, 1]),
    )


def _note_sums(lines: Lines, repeated: Indices, notes: list[str]) -> None:
    if len(repeated):
        notes.append(
            f"{lines.path} has several rewards for one state or transition, as on line "
            f"{lines.numbers[repeated[0]]}. They were added up."
        )
