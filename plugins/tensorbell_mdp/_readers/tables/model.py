"""From a table with a row for each transition to state-action pairs."""

from __future__ import annotations

from pathlib import Path

from attrs import evolve

import tensorbell as tb
from tensorbell_mdp._model.pairs import Pairs
from tensorbell_mdp._readers.tables.comments import drop_comments
from tensorbell_mdp._readers.tables.delimited import read_delimited
from tensorbell_mdp._readers.tables.frame import read_frame
from tensorbell_mdp._readers.tables.headings import Headings
from tensorbell_mdp._readers.tables.names import number_actions, number_states
from tensorbell_mdp._readers.tables.numerals import (
    decimal_mark,
    probabilities_of,
    prohibitions_of,
    rewards_of,
)
from tensorbell_mdp._readers.tables.sheet import Sheet
from tensorbell_mdp._readers.tables.workbook import read_workbook
from tensorbell_mdp._readers.transitions import Transitions


def pairs_of_csv(path: Path, encoding: str | None, headings: Headings) -> Pairs:
    """From a CSV file, whose numbers and delimiter show its decimal mark."""
    notes: list[str] = []
    sheet, delimiter = read_delimited(path, encoding, headings, notes)
    drop_comments(sheet, notes)
    mark = decimal_mark(sheet, usual="." if delimiter == "," else None)
    return _pairs(sheet, headings, mark, notes)


def pairs_of_workbook(path: Path, sheet_name: str | None, headings: Headings) -> Pairs:
    """From an `.xlsx` file."""
    return _pairs_of_typed(read_workbook(path, sheet_name, headings), headings)


def pairs_of_frame(frame: object, headings: Headings) -> Pairs:
    """From a pandas `DataFrame`."""
    return _pairs_of_typed(read_frame(frame, headings), headings)


def _pairs_of_typed(sheet: Sheet, headings: Headings) -> Pairs:
    """Cells that hold true numbers say nothing of the decimal mark in those that hold text."""
    notes: list[str] = []
    drop_comments(sheet, notes)
    return _pairs(sheet, headings, None, notes)


def _pairs(sheet: Sheet, headings: Headings, mark: str | None, notes: list[str]) -> Pairs:
    if not len(sheet):
        raise tb.InputError(f"{sheet.source} has no rows under its headings. List the transitions.")
    state_names, states = number_states(sheet, notes)
    action_names, actions = number_actions(sheet)
    transitions = Transitions(
        states=states[:, 0],
        choices=actions,
        actions=actions,
        action_names=action_names,
        next_states=states[:, 1],
        probabilities=probabilities_of(sheet),
        rewards=rewards_of(sheet, mark) if headings.needs_rewards else prohibitions_of(sheet),
    )
    try:
        pairs = transitions.as_pairs(len(state_names), state_names)
    except tb.InputError as error:
        raise tb.InputError(f"{sheet.source}: {error}") from None
    notes += [*sheet.layout.notes(), *pairs.notes]
    return evolve(pairs, notes=tuple(notes), cost_heading=sheet.layout.cost_heading)
