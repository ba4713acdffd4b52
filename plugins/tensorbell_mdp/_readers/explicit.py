"""PRISM's and Storm's explicit files: transitions, rewards and labels.

A transition's *key* is its state, its choice and its next state. A Markov chain has no choices.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from attrs import evolve
from numpy.typing import NDArray

import tensorbell as tb
from tensorbell.toolkit import Indices, Lines, read_text, require_memory
from tensorbell_mdp._model.pairs import Pairs
from tensorbell_mdp._readers.transitions import Transitions

_BYTES_PER_ITEM = 160.0  # what solving takes for each state or transition, roughly
_MAX_STATE_DIGITS = 18  # any number of this length fits a 64-bit integer


class _Header(NamedTuple):
    has_choices: bool
    counts: list[int]  # PRISM's, from states to transitions; Storm gives none


def read_explicit(path: Path, rewards: Sequence[Path], labels: Path | None) -> Pairs:
    """From a `.tra` file, any number of reward files, and a `.lab` file if there is one."""
    lines = Lines.read(path)
    header = _read_header(lines)
    if header.has_choices:
        width = 4
        meaning = "a state, a choice, the next state and a probability"
    else:
        width = 3
        meaning = "a state, the next state and a probability"
    body, action_names = _split_action_names(lines.after(1), width)
    table = body.table(width, meaning)
    if not len(table):
        raise body.fault(0, "It has no transitions.")
    keys = body.indices(table[:, :-1])
    probabilities = table[:, -1]
    is_probability = (probabilities >= 0) & np.isfinite(probabilities)
    body.require(is_probability, "A probability cannot be negative, NaN or infinite.")
    size = _checked_size(body, header, keys)

    total_rewards = np.zeros(len(keys))
    for file in rewards:
        total_rewards += _read_rewards(file, keys, size, is_prism=bool(header.counts))
    choices = keys[:, 1] if header.has_choices else np.zeros(len(keys), np.intp)
    transitions = Transitions(
        states=keys[:, 0],
        choices=choices,
        actions=_actions(choices, action_names),
        next_states=keys[:, -1],
        probabilities=probabilities,
        rewards=total_rewards,
    )
    pairs = transitions.as_pairs(path, size)
    if labels is None:
        return pairs
    return evolve(pairs, labels=_read_labels(labels, size))


def _first_words(lines: Lines) -> list[str]:
    return lines.texts[0].split() if lines.texts else []


def _read_header(lines: Lines) -> _Header:
    words = [word.lower() for word in _first_words(lines)]
    if words in (["mdp"], ["dtmc"]):
        return _Header(has_choices=words == ["mdp"], counts=[])
    has_choices = len(words) != 2
    meaning = "PRISM's counts (states, choices, transitions), or Storm's mdp or dtmc"
    counts = lines.counts(0, 3 if has_choices else 2, meaning)
    what = f"{lines.path}, with {max(counts):,} states or transitions,"
    require_memory(_BYTES_PER_ITEM * max(counts), what, "Check its header.")
    return _Header(has_choices, counts)


def _split_action_names(lines: Lines, width: int) -> tuple[Lines, list[str]]:
    """The lines' `width` numbers, and the names that follow them, if any line has one."""
    rows = [text.split() for text in lines.texts]
    names = []
    for row in rows:
        is_named = len(row) > width and row[-1].isidentifier()
        names.append(row.pop() if is_named else "")
    if not any(names):
        return lines, []
    return evolve(lines, texts=list(map(" ".join, rows))), names


def _actions(choices: Indices, names: list[str]) -> NDArray[np.generic]:
    """Each transition's action: its name if it has one, and else the number of its choice."""
    if not names:
        return choices
    return np.where(np.array(names) == "", choices.astype(str), names)


def _checked_size(body: Lines, header: _Header, keys: Indices) -> int:
    """The number of states, once the transitions are known to agree with the header."""
    states = keys[:, [0, -1]]
    size = header.counts[0] if header.counts else int(states.max()) + 1
    what = f"{body.path}, with {size:,} states,"
    require_memory(_BYTES_PER_ITEM * size, what, "Check its numbers.")
    body.require(states < size, f"A state is out of range. The header has {size}, counted from 0.")
    if header.counts:
        body.require_count(header.counts[-1], "transitions")
    return size


def _read_rewards(path: Path, keys: Indices, size: int, is_prism: bool) -> tb.Vector:
    """What each transition pays, from a file of state rewards or of transition rewards."""
    lines = Lines.read(path)
    if is_prism:
        lines = _after_reward_counts(lines, size)
    by_state = len(_first_words(lines)) == 2
    key_width = 1 if by_state else keys.shape[1]
    table = lines.table(key_width + 1, "a state or a transition, and its reward")
    reward_keys = lines.indices(table[:, :-1])
    rewards = table[:, -1]
    lines.require(~np.isnan(rewards), "The reward must be a number.")
    if by_state:
        fault = f"The state is out of range. There are {size:,}, counted from 0."
        lines.require(reward_keys < size, fault)
        state_rewards = np.bincount(reward_keys[:, 0], rewards, size)
        return state_rewards[keys[:, 0]].astype(np.float64)

    # Number the distinct keys of both files, to match each reward with its transition.
    codes = np.unique(np.vstack([keys, reward_keys]), axis=0, return_inverse=True)[1].ravel()
    transition_codes = codes[: len(keys)]
    reward_codes = codes[len(keys) :]
    lines.require(np.isin(reward_codes, transition_codes), "The model has no such transition.")
    rewards_by_code = np.bincount(reward_codes, rewards, len(codes))
    return rewards_by_code[transition_codes].astype(np.float64)


def _after_reward_counts(lines: Lines, size: int) -> Lines:
    """The body of one of PRISM's reward files, checked against the counts on its first line."""
    width = len(_first_words(lines)) or 2
    counts = lines.counts(0, width, "PRISM's counts")
    if counts[0] != size:
        raise lines.fault(0, f"It is for {counts[0]:,} states, but the model has {size:,}.")
    body = lines.after(1)
    body.require_count(counts[-1], "rewards")
    return body


def _read_labels(path: Path, size: int) -> dict[str, Indices]:
    """The states that have each label, by the label's name."""
    names, body = _declared_labels(path)
    members = defaultdict(list)
    for index, text in enumerate(body.texts):
        state, *labels = text.replace(":", " ", 1).split() or [""]
        is_state = state.isdecimal() and len(state) <= _MAX_STATE_DIGITS and int(state) < size
        if not (is_state and set(labels) <= names.keys()):
            raise body.fault(index, f"Expected a state below {size:,}, then declared labels.")
        for label in labels:
            members[label].append(int(state))
    return {name: np.array(members[label], np.intp) for label, name in names.items()}


def _declared_labels(path: Path) -> tuple[dict[str, str], Lines]:
    """Each label's name, by the word that stands for it; and the lines after the declaration.

    PRISM numbers its labels (`0="init"`, then `state: 0`). Storm uses their names throughout.
    """
    text = read_text(path)
    lines = Lines.read(path, text)
    declaration = re.search(r"#DECLARATION\s(.*?)#END", text, re.DOTALL)
    if declaration:
        names = {name: name for name in declaration[1].split()}
        line_count = sum(bool(line.strip()) for line in declaration[1].split("\n"))
        return names, lines.after(line_count)
    first_line = lines.texts[0] if lines.texts else ""
    names = dict(re.findall(r'(\d+)\s*=\s*"([^"]*)"', first_line))
    if not names:
        raise lines.fault(0, 'Expected labels such as 0="init", or Storm\'s #DECLARATION.')
    return names, lines.after(1)
