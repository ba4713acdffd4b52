"""Telling a row that is commented out from one whose first cell is a name, such as `#1`."""

import numpy as np

import tensorbell as tb
from tensorbell_mdp._readers.tables.names import SPREADSHEET_ERRORS
from tensorbell_mdp._readers.tables.sheet import COMMENT_MARKS, Sheet, is_remark

_NAMED_ROLES = ("state", "action", "next_state")


def drop_comments(sheet: Sheet, notes: list[str]) -> None:
    """Leave out the rows that are commented out, with a note. Refuse one that may be either."""
    if not sheet.marked:
        return
    is_kept = np.ones(len(sheet), np.bool_)
    is_kept[_commented_rows(sheet)] = False
    if is_kept.all():
        return
    others = int((~is_kept).sum()) - 1
    more = f", with {others:,} more" if others else ""
    notes.append(f"{sheet.where(int(is_kept.argmin()))}, is a comment and was left out{more}.")
    sheet.keep(is_kept)


def _commented_rows(sheet: Sheet) -> list[int]:
    known_names, known_firsts = _evidence(sheet)
    names_are_marked = len(sheet.marked) == len(sheet) or any(
        name.startswith(COMMENT_MARKS) for name in known_names
    )
    rows = []
    for row, cell in sheet.marked.items():
        if cell in known_names or cell in SPREADSHEET_ERRORS:
            continue
        unmarked = {cell.removeprefix(mark) for mark in COMMENT_MARKS} - {cell}
        if is_remark(cell):
            rows.append(row)
        elif names_are_marked:
            if any(name.startswith(COMMENT_MARKS) for name in unmarked):  # as in ##1
                rows.append(row)
        elif unmarked <= known_firsts:
            rows.append(row)
        else:
            raise tb.InputError(
                f"{sheet.where(row)}: {cell!r} could be a name, or a row that is commented out. "
                "For a comment, put a space after the mark. For a name, begin it otherwise."
            )
    return rows


def _evidence(sheet: Sheet) -> tuple[set[str], set[str]]:
    """The states that stand where no comment can begin, and the names of the first column's kind.

    Both are empty if the first column holds no names.
    """
    places = sheet.layout.places
    first = next((role for role in _NAMED_ROLES if places[role] == 0), None)
    if first is None:
        return set(), set()
    firsts = set(sheet.column(first))
    if first == "action":
        return set(), firsts
    states = set(sheet.column("next_state" if first == "state" else "state"))
    return states, firsts | states
