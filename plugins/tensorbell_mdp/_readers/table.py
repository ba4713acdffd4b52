"""A CSV table of transitions."""

from __future__ import annotations

import re
from collections.abc import Iterable
from itertools import chain
from pathlib import Path

import numpy as np
from attrs import evolve

import tensorbell as tb
from tensorbell.toolkit import read_text
from tensorbell_mdp._model.pairs import Pairs
from tensorbell_mdp._readers.sheet import Sheet, parse_number
from tensorbell_mdp._readers.transitions import Transitions

_COLUMNS = ("state", "action", "next_state", "probability")
_INTEGER = re.compile(r"([-+]?\d{1,18})(?:[.,]0+)?")  # a spreadsheet may write 3 as 3.0 or 3,00


def read_table(path: Path, encoding: str | None = None, *, needs_rewards: bool = True) -> Pairs:
    """Columns state, action, next_state, probability and reward, in any order and letter case."""
    notes: list[str] = []
    text = read_text(path, encoding, notes)
    if needs_rewards:
        sheet = Sheet.read(path, text, (*_COLUMNS, "reward"))
    else:
        sheet = Sheet.read(path, text, _COLUMNS, optional=["reward"])
    states = sheet.names("state")
    actions = sheet.names("action")
    next_states = sheet.names("next_state")
    mark = sheet.decimal_mark()
    probabilities = sheet.numbers("probability", mark)
    rewards = sheet.numbers("reward", mark) if needs_rewards else _prohibitions(sheet)
    is_probability = (probabilities >= 0) & np.isfinite(probabilities)
    sheet.require("probability", is_probability, "It cannot be negative, NaN or infinite.")
    is_reward = ~np.isnan(rewards)
    sheet.require("reward", is_reward, "It must be a number, or -inf to forbid the action.")

    in_reading_order = chain.from_iterable(zip(states, next_states, strict=True))
    names, state_numbers = _number_states(in_reading_order)
    action_numbers = {name: number for number, name in enumerate(dict.fromkeys(actions))}
    transitions = Transitions(
        states=np.array([state_numbers[name] for name in states]),
        choices=np.array([action_numbers[name] for name in actions]),
        actions=np.array([action_numbers[name] for name in actions]),
        action_names=list(action_numbers),
        next_states=np.array([state_numbers[name] for name in next_states]),
        probabilities=probabilities,
        rewards=rewards,
    )
    try:
        pairs = transitions.as_pairs(len(names), names)
    except tb.InputError as error:
        raise tb.InputError(f"{path}: {error}") from None
    return evolve(pairs, notes=(*notes, *pairs.notes))


def _prohibitions(sheet: Sheet) -> tb.Vector:
    """Rewards that are ignored, whatever their cells hold, unless they forbid an action."""
    cells = sheet.cells.get("reward")
    if cells is None:
        return np.zeros(len(sheet.lines))
    forbidding = {cell for cell in set(cells) if parse_number(cell, None) in (-np.inf, np.inf)}
    return np.where([cell in forbidding for cell in cells], np.inf, 0.0)


def _number_states(cells: Iterable[str]) -> tuple[list[str], dict[str, int]]:
    """The states' names in order, and the number of the state that each cell names.

    The order is numeric if every name is an integer, and else that of first appearance.
    """
    names = list(dict.fromkeys(cells))
    integers = {}
    for name in names:
        match = _INTEGER.fullmatch(name)
        if match is None:
            return names, {name: number for number, name in enumerate(names)}
        integers[name] = int(match[1])
    ascending = sorted(set(integers.values()))
    rank = {integer: number for number, integer in enumerate(ascending)}
    numbers = {name: rank[integer] for name, integer in integers.items()}
    return list(map(str, ascending)), numbers
