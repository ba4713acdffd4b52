"""End components taken out of their process, side by side."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from attrs import frozen
from scipy import sparse

import tensorbell as tb
from tensorbell.toolkit import EPSILON, Indices, Mask, row_states
from tensorbell_mdp._model.process import Process

# The relative uncertainty of a reward. It makes 0.1 + 0.2 - 0.3 a loop that breaks even.
REWARD_ROUNDING = 16 * EPSILON


@frozen(eq=False, slots=False)
class EndComponents:
    """Disjoint end components, as one process.

    Attributes
    ----------
    transitions, rewards
        A row for each state-action pair, in the order of their states.
    states
        The state of each row.
    labels
        The component of each state, counted from 0.
    """

    transitions: sparse.csr_array
    rewards: tb.Vector
    states: Indices
    labels: Indices

    @classmethod
    def of(cls, process: Process, rows: Indices, merged: Indices, label: Indices) -> EndComponents:
        """These `rows`, to be maximised, among states numbered anew in the order of `merged`."""
        origins = process.states[rows]
        kept, first, states = np.unique(merged[origins], return_index=True, return_inverse=True)
        part = process.transitions[rows]
        following = np.searchsorted(kept, merged[part.indices])
        transitions = sparse.csr_array((part.data, following, part.indptr), (len(rows), len(kept)))
        labels = np.unique(label[origins[first]], return_inverse=True)[1]
        return cls(transitions, process.sign * process.rewards[rows], states, labels)

    @cached_property
    def sizes(self) -> Indices:
        """The number of states in each component."""
        return np.bincount(self.labels)

    @cached_property
    def row_labels(self) -> Indices:
        """The component of each row."""
        return self.labels[self.states]

    @cached_property
    def entry_rows(self) -> Indices:
        """The row of each transition."""
        return row_states(self.transitions.indptr.astype(np.intp))

    def only(self, kept: Mask) -> tuple[EndComponents, Indices]:
        """The components that are `kept`, and the numbers that their rows have here."""
        rows = np.flatnonzero(kept[self.row_labels])
        return self._of_rows(rows), rows

    def each(self, kept: Mask) -> Iterator[tuple[int, EndComponents, Indices]]:
        """The `kept` components one by one: the label, the component, and its rows' numbers."""
        order = np.argsort(self.row_labels, kind="stable")
        starts = np.append(0, np.cumsum(np.bincount(self.row_labels)))
        for label in np.flatnonzero(kept).tolist():
            rows = order[starts[label] : starts[label + 1]]
            yield label, self._of_rows(rows), rows

    def _of_rows(self, rows: Indices) -> EndComponents:
        kept, states = np.unique(self.states[rows], return_inverse=True)
        part = self.transitions[rows]
        following = np.searchsorted(kept, part.indices)
        transitions = sparse.csr_array((part.data, following, part.indptr), (len(rows), len(kept)))
        labels = np.unique(self.labels[kept], return_inverse=True)[1]
        return EndComponents(transitions, self.rewards[rows], states, labels)

    def greatest(self, by_row: tb.Vector) -> tb.Vector:
        """Each component's greatest entry. NaN counts as infinite."""
        greatest = np.full(len(self.sizes), -np.inf)
        np.maximum.at(greatest, self.row_labels, np.where(np.isnan(by_row), np.inf, by_row))
        return greatest

    def shaped_rewards(self, bias: tb.Vector) -> tuple[tb.Vector, tb.Vector]:
        """Each row's reward plus its expected change of `bias`, and a bound on the rounding.

        Whatever the bias, every policy has the same gain with these rewards as with its own.
        """
        moves = self.transitions
        changes = moves.data * (bias[moves.indices] - bias[self.states[self.entry_rows]])
        shaped = self.rewards + np.bincount(self.entry_rows, changes)
        terms = np.abs(self.rewards) + np.bincount(self.entry_rows, np.abs(changes))
        return shaped, (REWARD_ROUNDING + EPSILON * np.diff(moves.indptr)) * terms
