"""A `.tra` file of transitions, and the process that it makes with its other files."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from attrs import evolve

import tensorbell as tb
from tensorbell.toolkit import Indices, Lines, read_text, require_memory
from tensorbell_mdp._model.pairs import Pairs
from tensorbell_mdp._readers.explicit.labels import read_labels
from tensorbell_mdp._readers.explicit.rewards import read_rewards
from tensorbell_mdp._readers.explicit.rows import UNNAMED, Rows, first_words, read_rows
from tensorbell_mdp._readers.storm import require_supported_kind
from tensorbell_mdp._readers.transitions import Transitions

_BYTES_PER_ITEM = 160.0  # what solving takes for each state or transition, roughly
_STATED_KIND = re.compile(r"#\s*Transitions\s*\((\w+)\)", re.IGNORECASE)  # PRISM's comment


class _Header(NamedTuple):
    has_choices: bool
    counts: list[int]  # PRISM's, from states to transitions; Storm gives none


def read_explicit(path: Path, rewards: Sequence[Path], labels: Path | None) -> Pairs:
    """From a `.tra` file, any number of reward files, and a `.lab` file if there is one."""
    header, rows, size = _read_transitions(path)
    notes: list[str] = []
    total_rewards = np.zeros(len(rows.keys))
    for file in rewards:
        total_rewards += read_rewards(file, rows, size, notes, is_prism=bool(header.counts))
    choices = rows.keys[:, 1] if header.has_choices else np.broadcast_to(0, len(rows.keys))
    actions, action_names = _actions(rows, choices)
    transitions = Transitions(
        states=rows.keys[:, 0],
        choices=choices,
        actions=actions,
        action_names=action_names,
        next_states=rows.keys[:, -1],
        probabilities=rows.values,
        rewards=total_rewards,
    )
    try:
        pairs = transitions.as_pairs(size)
    except tb.InputError as error:
        message = f"{path}: {error}"
        if not header.has_choices:  # older versions of PRISM do not state the kind
            message += " If they are rates: a continuous-time chain is not read."
        raise tb.InputError(message) from None
    labelled = {} if labels is None else read_labels(labels, size)
    return evolve(pairs, labels=labelled, notes=(*notes, *pairs.notes))


def _read_transitions(path: Path) -> tuple[_Header, Rows, int]:
    """The header, the transitions and the number of states."""
    lines = _discrete_time_lines(path)
    header = _read_header(lines)
    if header.has_choices:
        key_width = 3
        meaning = "a state, a choice, the next state and a probability"
    else:
        key_width = 2
        meaning = "a state, the next state and a probability"
    body = lines.after(1)
    if not body.texts:
        raise body.fault(0, "It has no transitions.")
    rows = read_rows(body, key_width, meaning, named=True)
    is_probability = (rows.values >= 0) & np.isfinite(rows.values)
    body.require(is_probability, "A probability cannot be negative, NaN or infinite.")
    return header, rows, _checked_size(body, header, rows.keys)


def _discrete_time_lines(path: Path) -> Lines:
    """The file's lines, unless a comment above them says that it is another kind of model."""
    text = read_text(path)
    lines = Lines.read(path, text)
    for number, line in enumerate(re.finditer("^.*", text, re.MULTILINE), 1):
        if lines.texts and number >= lines.numbers[0]:
            break
        if stated := _STATED_KIND.search(line[0]):
            require_supported_kind(stated[1].upper(), f"{path}, line {number}: this model")
    return lines


def _read_header(lines: Lines) -> _Header:
    words = [word.upper() for word in first_words(lines)]
    if len(words) == 1 and words[0].isalpha():  # Storm's first line
        require_supported_kind(words[0], f"{lines.path}, line {lines.numbers[0]}: this model")
        return _Header(has_choices=words == ["MDP"], counts=[])
    has_choices = len(words) != 2
    meaning = "PRISM's counts (states, choices, transitions), or Storm's mdp or dtmc"
    counts = lines.counts(0, 3 if has_choices else 2, meaning)
    what = f"{lines.path}, with {max(counts):,} states or transitions,"
    require_memory(_BYTES_PER_ITEM * max(counts), what, "Check its header.")
    return _Header(has_choices, counts)


def _actions(rows: Rows, choices: Indices) -> tuple[Indices, list[str] | None]:
    """Each transition's action, and the actions' names. One without a name is its choice."""
    unnamed = rows.actions == UNNAMED
    if unnamed.all():
        return choices, None
    numbers, places = np.unique(choices[unnamed], return_inverse=True)
    actions = rows.actions.copy()
    actions[unnamed] = len(rows.names) + places
    return actions, [*rows.names, *map(str, numbers.tolist())]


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
