"""PRISM's and Storm's explicit files: transitions, rewards and labels."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from attrs import evolve

import tensorbell as tb
from tensorbell.toolkit import Indices, read_text, require_memory
from tensorbell_mdp._layouts import from_transitions
from tensorbell_mdp._pairs import Pairs
from tensorbell_tensors import Lines


def read_explicit(path: Path, rewards: Sequence[Path], labels: Path | None) -> Pairs:
    lines = Lines.read(path)
    header = lines.texts[0].lower().split() if lines.texts else []
    is_prism = header not in (["mdp"], ["dtmc"])
    if is_prism:
        meaning = "PRISM's counts (states, choices, transitions), or Storm's mdp or dtmc"
        counts = lines.counts(0, 2 if len(header) == 2 else 3, meaning)
        require_memory(
            160.0 * max(counts),
            f"{path}, with {max(counts):,} states or transitions,",
            "Check its header.",
        )
    width = len(header) if is_prism else 3 if header == ["mdp"] else 2
    body = lines.after(1)
    words = [text.split() for text in body.texts]
    actions = [row[-1] if len(row) == width + 2 and row[-1].isidentifier() else "" for row in words]
    body = evolve(
        body,
        texts=[
            " ".join(row[:-1] if action else row)
            for row, action in zip(words, actions, strict=True)
        ],
    )
    table = body.table(
        width + 1,
        "a state, a choice, the next state and a probability"
        if width == 3
        else "a state, the next state and a probability",
    )
    if not len(table):
        raise body.fault(0, "It has no transitions.")
    keys, chances = body.indices(table[:, :-1]), table[:, -1]
    body.require(
        (chances >= 0) & np.isfinite(chances), "A probability cannot be negative, NaN or infinite."
    )
    size = counts[0] if is_prism else int(keys[:, [0, -1]].max()) + 1
    require_memory(160.0 * size, f"{path}, with {size:,} states,", "Check its numbers.")
    body.require(
        keys[:, [0, -1]] < size, f"A state is out of range. The header has {size}, counted from 0."
    )
    if is_prism and len(keys) != counts[-1]:
        raise body.fault(
            counts[-1],
            f"The header promises {counts[-1]:,} transitions, but there are {len(keys):,}.",
        )
    paid = sum((_rewards(file, keys, size, is_prism) for file in rewards), np.zeros(len(keys)))
    choices = keys[:, 1] if width == 3 else np.zeros(len(keys), np.intp)
    names = (
        np.array(
            [
                action or str(choice)
                for action, choice in zip(actions, choices.tolist(), strict=True)
            ]
        )
        if any(actions)
        else choices
    )
    pairs = from_transitions(
        path, keys[:, 0], choices, keys[:, -1], chances, paid, size, names, None
    )
    return pairs if labels is None else evolve(pairs, labels=_labels(labels, size))


def _rewards(path: Path, keys: Indices, size: int, is_prism: bool) -> tb.Vector:
    """What each transition pays, from a file of state rewards or of transition rewards."""
    lines, promised = Lines.read(path), None
    if is_prism:
        header = lines.counts(
            0, len(lines.texts[0].split()) if lines.texts else 2, "PRISM's counts"
        )
        if header[0] != size:
            raise lines.fault(0, f"It is for {header[0]:,} states, but the model has {size:,}.")
        lines, promised = lines.after(1), header[-1]
    if promised is not None and promised != len(lines.texts):
        raise lines.fault(
            promised,
            f"The header promises {promised:,} rewards, but there are {len(lines.texts):,}.",
        )
    by_state = bool(lines.texts) and len(lines.texts[0].split()) == 2
    table = lines.table(
        2 if by_state else keys.shape[1] + 1, "a state or a transition, and its reward"
    )
    where, rewards = lines.indices(table[:, :-1]), table[:, -1]
    lines.require(~np.isnan(rewards), "The reward must be a number.")
    if by_state:
        lines.require(
            where < size, f"The state is out of range. There are {size:,}, counted from 0."
        )
        return np.bincount(where[:, 0], rewards, size)[keys[:, 0]].astype(np.float64)
    codes = np.unique(np.vstack([keys, where]), axis=0, return_inverse=True)[1].ravel()
    own, paying = codes[: len(keys)], codes[len(keys) :]
    lines.require(np.isin(paying, own), "The model has no such transition.")
    return np.bincount(paying, rewards, len(codes))[own].astype(np.float64)


def _labels(path: Path, size: int) -> dict[str, Indices]:
    """PRISM numbers its labels (`0="init"`, then `state: 0`); Storm declares and names them."""
    lines = Lines.read(path)
    declared = re.search(r"#DECLARATION\s(.*?)#END", read_text(path), re.DOTALL)
    if declared:
        names = {name: name for name in declared[1].split()}
        lines = lines.after(sum(bool(line.strip()) for line in declared[1].split("\n")))
    else:
        names = dict(re.findall(r'(\d+)\s*=\s*"([^"]*)"', lines.texts[0] if lines.texts else ""))
        if not names:
            raise lines.fault(0, 'Expected labels such as 0="init", or Storm\'s #DECLARATION.')
        lines = lines.after(1)
    members = defaultdict(list)
    for index, text in enumerate(lines.texts):
        state, *labels = text.replace(":", " ", 1).split() or [""]
        if not (
            state.isdecimal()
            and len(state) < 19
            and int(state) < size
            and set(labels) <= names.keys()
        ):
            raise lines.fault(
                index, f"Expected a state below {size:,}, then labels that were declared."
            )
        for label in labels:
            members[label].append(int(state))
    return {name: np.array(members[label], np.intp) for label, name in names.items()}
