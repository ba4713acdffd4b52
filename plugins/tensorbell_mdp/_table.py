"""A CSV table of transitions."""

from __future__ import annotations

import re
from collections.abc import Iterable
from itertools import chain
from pathlib import Path

import numpy as np
from attrs import evolve

from tensorbell.toolkit import read_text
from tensorbell_mdp._layouts import from_transitions
from tensorbell_mdp._pairs import Pairs
from tensorbell_mdp._sheet import Sheet

_COLUMNS = ("state", "action", "next_state", "probability", "reward")
_WHOLE = re.compile(r"([-+]?\d{1,18})(?:[.,]0+)?")


def read_table(path: Path, encoding: str | None = None) -> Pairs:
    """Columns state, action, next_state, probability and reward, in any order and letter case."""
    notes: list[str] = []
    sheet = Sheet.read(path, read_text(path, encoding, notes), _COLUMNS)
    sources, actions, targets = map(sheet.names, _COLUMNS[:3])
    mark = sheet.decimal_mark()
    chances, rewards = sheet.numbers("probability", mark), sheet.numbers("reward", mark)
    is_chance = (chances >= 0) & np.isfinite(chances)
    sheet.require("probability", is_chance, "It cannot be negative, NaN or infinite.")
    sheet.require(
        "reward", ~np.isnan(rewards), "It must be a number, or -inf to forbid the action."
    )
    names, numbers = _number_states(chain.from_iterable(zip(sources, targets, strict=True)))
    states, following = (np.array([numbers[name] for name in c]) for c in (sources, targets))
    codes = {name: code for code, name in enumerate(dict.fromkeys(actions))}
    choices = np.array([codes[name] for name in actions])
    rows = states, choices, following, chances, rewards
    pairs = from_transitions(path, *rows, len(names), np.array(actions), names)
    return evolve(pairs, notes=(*notes, *pairs.notes))


def _number_states(cells: Iterable[str]) -> tuple[list[str], dict[str, int]]:
    """The names in order, and each cell's number: by size if all are whole, else by appearance."""
    names = list(dict.fromkeys(cells))
    whole = {name: int(match[1]) for name in names if (match := _WHOLE.fullmatch(name))}
    if len(whole) < len(names):
        return names, {name: number for number, name in enumerate(names)}
    order = {value: number for number, value in enumerate(sorted(set(whole.values())))}
    return list(map(str, order)), {name: order[value] for name, value in whole.items()}
