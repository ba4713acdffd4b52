"""PRISM's and Storm's explicit files: transitions, rewards and labels."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from attrs import evolve

import tensorbell as tb
from tensorbell.toolkit import Indices, Lines, read_text, require_memory
from tensorbell_mdp._layouts import from_transitions
from tensorbell_mdp._pairs import Pairs


def read_explicit(path: Path, rewards: Sequence[Path], labels: Path | None) -> Pairs:
    lines = Lines.read(path)
    counts, width = _header(lines)
    body, actions = _without_actions(lines.after(1), width + 1)
    choice = "a choice, " if width == 3 else ""
    table = body.table(width + 1, f"a state, {choice}the next state and a probability")
    if not len(table):
        raise body.fault(0, "It has no transitions.")
    keys, chances = body.indices(table[:, :-1]), table[:, -1]
    is_chance = (chances >= 0) & np.isfinite(chances)
    body.require(is_chance, "A probability cannot be negative, NaN or infinite.")
    size = counts[0] if counts else int(keys[:, [0, -1]].max()) + 1
    require_memory(160.0 * size, f"{path}, with {size:,} states,", "Check its numbers.")
    fault = f"A state is out of range. The header has {size}, counted from 0."
    body.require(keys[:, [0, -1]] < size, fault)
    if counts:
        body.require_count(counts[-1], "transitions")
    paid = sum((_rewards(file, keys, size, bool(counts)) for file in rewards), np.zeros(len(keys)))
    choices = keys[:, 1] if width == 3 else np.zeros(len(keys), np.intp)
    names = np.where(np.array(actions) == "", choices.astype(str), actions) if actions else choices
    pairs = from_transitions(path, keys[:, 0], choices, keys[:, -1], chances, paid, size, names)
    return pairs if labels is None else evolve(pairs, labels=_labels(labels, size))


def _header(lines: Lines) -> tuple[list[int], int]:
    """PRISM's counts, of which Storm gives none, and the number of indices in a transition."""
    words = lines.texts[0].lower().split() if lines.texts else []
    if words in (["mdp"], ["dtmc"]):
        return [], 3 if words == ["mdp"] else 2
    meaning = "PRISM's counts (states, choices, transitions), or Storm's mdp or dtmc"
    counts = lines.counts(0, 2 if len(words) == 2 else 3, meaning)
    what = f"{lines.path}, with {max(counts):,} states or transitions,"
    require_memory(160.0 * max(counts), what, "Check its header.")
    return counts, len(counts)


def _without_actions(lines: Lines, width: int) -> tuple[Lines, list[str]]:
    """The lines' `width` numbers, and the names that follow them, if any line has one."""
    rows = [text.split() for text in lines.texts]
    actions = [row.pop() if len(row) > width and row[-1].isidentifier() else "" for row in rows]
    if not any(actions):
        return lines, []
    return evolve(lines, texts=list(map(" ".join, rows))), actions


def _rewards(path: Path, keys: Indices, size: int, is_prism: bool) -> tb.Vector:
    """What each transition pays, from a file of state rewards or of transition rewards."""
    lines = Lines.read(path)
    if is_prism:
        width = len(lines.texts[0].split()) if lines.texts else 2
        header = lines.counts(0, width, "PRISM's counts")
        if header[0] != size:
            raise lines.fault(0, f"It is for {header[0]:,} states, but the model has {size:,}.")
        lines = lines.after(1)
        lines.require_count(header[-1], "rewards")
    by_state = bool(lines.texts) and len(lines.texts[0].split()) == 2
    width = 2 if by_state else keys.shape[1] + 1
    table = lines.table(width, "a state or a transition, and its reward")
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
    whole = read_text(path)
    lines = Lines.read(path, whole)
    declared = re.search(r"#DECLARATION\s(.*?)#END", whole, re.DOTALL)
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
        is_state = state.isdecimal() and len(state) < 19 and int(state) < size
        if not (is_state and set(labels) <= names.keys()):
            raise lines.fault(index, f"Expected a state below {size:,}, then declared labels.")
        for label in labels:
            members[label].append(int(state))
    return {name: np.array(members[label], np.intp) for label, name in names.items()}
