"""Which column holds what, by the usual headings or by those that the user names."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence

from attrs import frozen

import tensorbell as tb
from tensorbell.toolkit import listing, nearest, suggest

MAX_HEADER_ROW = 50  # the headings may stand below titles, but no lower than this

# Each role's other headings, as `_letters` spells them.
_SYNONYMS = {
    "state": "s from fromstate statefrom source sourcestate src origin current currentstate",
    "action": "a act choice decision control",
    "next_state": (
        "sprime stateprime sp s2 snext nexts next statenext newstate to tostate stateto target "
        "targetstate destination destinationstate dest dst successor successorstate"
    ),
    "probability": "p pr prob proba probs probabilities transitionprobability transitionprob",
    "reward": "r rew rewards immediatereward expectedreward payoff profit "
    "c cost costs immediatecost expectedcost",
}
_COST = re.compile(r"^c$|cost|expense|penalt|(?<![a-z])(?<!and )loss", re.IGNORECASE)
_ENDINGS = ("done", "terminal", "terminated")  # columns that look as if they were obeyed
_PRIME = re.compile(r"^([^'′‘’]+)['′’]")  # as in s', but not the quotes of 's'
_BRACKETS = re.compile(r"\(.*\)|\[.*\]")  # a unit, as in "cost (EUR)", or the arguments of P(s'|s)
_HEADING_SHOWN = 30  # characters, in a message


@frozen
class Layout:
    """A table's `headings` as they are written, and the place among them of each role."""

    headings: Sequence[str]
    places: Mapping[str, int]
    cost_heading: str | None

    def notes(self) -> list[str]:
        """A note on the unread columns that the user may expect to count."""
        significant = {*_SYNONYMS["reward"].split(), *_ENDINGS} - {"r", "c"}
        unread = [
            repr(heading)
            for place, heading in enumerate(self.headings)
            if place not in self.places.values() and _letters(_bare(heading)) in significant
        ]
        if not unread or "reward" not in self.places:
            return []
        return [
            f"The columns {listing(unread)} were not read. The reward is that under "
            f"{self.headings[self.places['reward']]!r}, and only a goal or a state without rows "
            "ends the process."
        ]


class Headings:
    """The search for a table's headings. `columns` gives the user's own, by their roles."""

    def __init__(self, columns: Mapping[str, object] | None, *, needs_rewards: bool) -> None:
        self.needs_rewards = needs_rewards
        self._given = _checked(columns or {})
        self._is_cost = "cost" in self._given
        if self._is_cost:
            self._given["reward"] = self._given.pop("cost")
        self._required = list(_SYNONYMS)
        if not needs_rewards and "reward" not in self._given:
            self._required.remove("reward")

    def layout(self, row: Sequence[str], where: str) -> Layout | None:
        """The layout under `row`, if it has all the headings. `where` is its place, for errors."""
        headings = [cell.strip() for cell in row]
        found = self._candidates(headings)
        if not found.keys() >= set(self._required):
            return None
        for role, places in found.items():
            if len(places) > 1:
                first, second = (headings[place] for place in places[:2])
                raise tb.InputError(
                    f"{where}, has two columns {role}: {first!r} and {second!r}. Rename one, or "
                    f"choose one with columns.{role}."
                )
        layout = {role: places[0] for role, places in found.items()}
        if len(set(layout.values())) < len(layout):
            raise tb.InputError("columns names one heading twice. Give each role its own column.")
        cost_heading = None
        if "reward" in layout and (self._is_cost or _COST.search(headings[layout["reward"]])):
            cost_heading = headings[layout["reward"]]
        return Layout(headings, layout, cost_heading)

    def missing(self, source: str, rows: Iterable[Sequence[str]]) -> tb.InputError:
        """The error for a table in which none of `rows` has all the headings."""
        stripped = ([cell.strip() for cell in row] for row in rows)
        closest = max(stripped, key=lambda row: (len(self._candidates(row)), len(row)), default=[])
        found = self._candidates(closest)
        role = next(role for role in self._required if role not in found)
        taken = {place for places in found.values() for place in places}
        others = [cell for place, cell in enumerate(closest) if cell and place not in taken]
        shown = [cell[:_HEADING_SHOWN] for cell in closest if cell]
        if role in self._given:
            heading = self._given[role]
            hint = suggest(heading, shown) if shown else "It is empty."
            return tb.InputError(f"{source} has no column {heading!r}, for columns.{role}. {hint}")

        message = f"{source} has no column {role}."
        if similar := nearest(role, others):
            message += f" Rename {similar!r} if that is it."
        message += f" It needs {listing(self._required)}"
        if shown:
            message += f"; it has {listing(shown)}"
        return tb.InputError(
            f'{message}. Name other headings as in columns = {{ {role} = "its heading" }}.'
        )

    def _candidates(self, headings: Sequence[str]) -> dict[str, list[int]]:
        """The places that each role may have. A role's own name goes before its synonyms."""
        letters = list(map(_letters, headings))
        found = {}
        for role, heading in self._given.items():
            found[role] = _places(headings, [heading]) or _places(letters, [_letters(heading)])
        for places in found.values():
            for place in places:
                letters[place] = ""

        bare = [_letters(_bare(heading)) for heading in headings]
        bare = [short if whole else "" for short, whole in zip(bare, letters, strict=True)]
        for role, synonyms in _SYNONYMS.items():
            if role not in self._given:
                own = [_letters(role)]
                found[role] = (
                    _places(letters, own) or _places(bare, own) or _places(bare, synonyms.split())
                )
        return {role: places for role, places in found.items() if places}


def _checked(columns: Mapping[str, object]) -> dict[str, str]:
    if not isinstance(columns, Mapping):
        raise tb.InputError('columns must map roles to headings, as in {"next_state": "dest"}.')
    roles = [*_SYNONYMS, "cost"]
    for role in columns:
        if role not in roles:
            raise tb.InputError(
                f"columns has the key {role!r}, but its keys are roles and its values the table's "
                f"headings. {suggest(str(role), roles)}"
            )
    if "cost" in columns and "reward" in columns:
        raise tb.InputError("columns has both cost and reward. A table has one of them.")
    return {role: str(heading).strip() for role, heading in columns.items()}


def _places(headings: Sequence[str], wanted: Sequence[str]) -> list[int]:
    return [place for place, heading in enumerate(headings) if heading and heading in wanted]


def _bare(heading: str) -> str:
    return _BRACKETS.sub("", heading)


def _letters(heading: str) -> str:
    """A heading without its letter case, spaces and punctuation."""
    spelt = _PRIME.sub(r"\1prime", unicodedata.normalize("NFC", heading))
    return re.sub(r"[\W_]", "", spelt.casefold())
