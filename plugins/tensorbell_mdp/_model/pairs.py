"""State-action pairs, in the order of their states, and the names of states and actions."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from attrs import field, frozen
from numpy.typing import NDArray
from scipy import sparse

import tensorbell as tb
from tensorbell.toolkit import Indices, row_states, suggest

# Comparing a misspelt name with more names than this would delay the error noticeably.
_MAX_NAMES_COMPARED = 10_000
_PADDED = re.compile(r"(\+|-?0)\d{1,18}")


@frozen(eq=False, slots=False)
class Pairs:
    """A decision process with one row for each state-action pair. `checked_pairs` builds it.

    Attributes
    ----------
    transitions
        A row adds up to 1, less its probability of ending the process.
    rewards
        The expected reward of each pair. An infinite one forbids the action.
    starts
        State i has the rows `starts[i]` to `starts[i + 1]`.
    actions
        Each pair's action. None if each state counts its pairs from 0.
    names
        The states' names. None if they have only numbers.
    ending
        Each pair's probability of ending the process. None if none may.
    excess
        The maximum by which rounding takes a row's sum above 1.
    notes
        What the user should know about how the input was read.
    labels
        Named sets of states.
    has_rewards
        False if the rewards were left out, and are all 0 for that reason.
    order
        Each pair's place among the caller's. None if it is the same.
    cost_heading
        The heading of the table's rewards, if it calls them costs.
    """

    transitions: sparse.csr_array
    rewards: tb.Vector
    starts: Indices
    actions: NDArray[np.generic] | None = None
    names: Sequence[str] | None = None
    ending: tb.Vector | None = None
    excess: float = 0.0
    notes: tuple[str, ...] = ()
    labels: Mapping[str, Indices] = field(factory=dict)
    has_rewards: bool = True
    order: Indices | None = None
    cost_heading: str | None = None

    @property
    def size(self) -> int:
        """The number of states."""
        return len(self.starts) - 1

    def name(self, state: int) -> str:
        """A state's name, or its number as text."""
        if self.names is None:
            return str(state)
        return self.names[state]

    def number(self, name: object) -> int:
        """A state's number, from its name; where states have no names, from its number."""
        text = _canonical(str(name))
        if self.names is not None:
            if text in self._numbers:
                return self._numbers[text]
            if text in self._unpadded_numbers:
                return self._unpadded_numbers[text]
            hint = suggest(text, self.names[:_MAX_NAMES_COMPARED])
        else:
            if text.isdecimal() and int(text) < self.size:
                return int(text)
            hint = f"States run from 0 to {self.size - 1}."
            if self.labels and not text.isdecimal():
                hint += f" {suggest(text, self.labels)}"
        raise tb.InputError(f"There is no state {text!r}. {hint}")

    def labelled(self, name: object) -> Indices | int:
        """The states with this label, or else the state of this name."""
        if name in self.labels:
            return self.labels[str(name)]
        return self.number(name)

    def actions_of(self, pairs: Indices) -> NDArray[np.generic]:
        """The action of one pair for each state; for a pair of -1, the action -1 or ""."""
        if self.actions is None:
            places = pairs - self.starts[:-1]
            places[pairs < 0] = -1
            return places
        if self.actions.dtype.kind in "iu":
            return np.where(pairs < 0, -1, self.actions[pairs].astype(np.int64))
        return np.where(pairs < 0, "", self.actions[pairs].astype(np.str_, copy=False))

    def every_action(self) -> NDArray[Any]:
        """The action of each pair."""
        if self.actions is None:
            return np.arange(len(self.rewards)) - self.starts[row_states(self.starts)]
        return self.actions if self.actions.dtype.kind in "iu" else self.actions.astype(np.str_)

    def as_given(self, items: NDArray[Any]) -> NDArray[Any]:
        """An item for each pair, put back in the caller's order."""
        if self.order is None:
            return items
        given = np.empty_like(items)
        given[self.order] = items
        return given

    def describe(self, pair: int) -> str:
        """A pair's state and action, for a message."""
        state = int(np.searchsorted(self.starts, pair, side="right")) - 1
        action = pair - self.starts[state] if self.actions is None else self.actions[pair]
        return f"state {self.name(state)}, action {action}"

    def sizes(self) -> str:
        """How large the process is, in words."""
        pairs = len(self.rewards)
        return f"{self.size:,} states, {pairs:,} pairs, {self.transitions.nnz:,} transitions"

    @cached_property
    def _numbers(self) -> dict[str, int]:
        return {_canonical(name): number for number, name in enumerate(self.names or ())}

    @cached_property
    def _unpadded_numbers(self) -> dict[str, int]:
        """The states with names such as 007 or +7, by the plain integer if only one has it."""
        matches = ((_PADDED.fullmatch(name), number) for name, number in self._numbers.items())
        padded = [(str(int(match[0])), number) for match, number in matches if match]
        counts = Counter(plain for plain, _ in padded)
        return {plain: number for plain, number in padded if counts[plain] == 1}


def _canonical(name: str) -> str:
    """One spelling for names that look alike: an accent may be typed in two ways."""
    return unicodedata.normalize("NFC", name.strip())
