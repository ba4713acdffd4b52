"""From a list of single transitions, as files have them, to state-action pairs."""

import itertools
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from attrs import evolve, frozen
from numpy.typing import NDArray
from scipy import sparse

import tensorbell as tb
from tensorbell.toolkit import Indices, Mask
from tensorbell_mdp._model.pairs import Pairs
from tensorbell_mdp._model.validation import checked_pairs

# A sum below this share of its terms' absolute values is only their rounding.
_CANCELLATION = 1e-15


@frozen(eq=False, kw_only=True)
class Transitions:
    """Arrays with an item for each transition. Those with one state and choice form a pair.

    `choices` are numbers that tell a state's pairs apart. `actions` are what the user calls
    them, and may repeat within a state: numbers, or places in `action_names` if there are any.
    """

    states: Indices
    choices: Indices
    actions: Indices
    action_names: Sequence[str] | None
    next_states: Indices
    probabilities: tb.Vector
    rewards: tb.Vector

    def as_pairs(self, size: int, names: Sequence[str] | None = None) -> Pairs:
        """The pairs of a process with `size` states."""
        pair, first = self._grouped()
        count = len(first)
        rewards = expected_rewards(pair, self.probabilities, self.rewards, count)
        matrix = sparse.csr_array((self.probabilities, (pair, self.next_states)), (count, size))
        actions: NDArray[np.generic] = self.actions[first]
        if self.action_names is not None:
            actions = np.array(self.action_names)[self.actions[first]]
        pairs = checked_pairs(matrix, rewards, self.states[first], actions, names, distinct=False)
        places = np.empty(count, np.intp)  # pairs count in the order of their first lines
        places[np.argsort(first, kind="stable")] = np.arange(count)
        return evolve(pairs, order=places)

    def _grouped(self) -> tuple[Indices, Indices]:
        """Each transition's pair, by state and then choice; and each pair's first transition."""
        # A pair's transitions usually stand together, so only the first of each run is sorted.
        runs = np.flatnonzero(_changes(self.states, self.choices))
        order = np.lexsort((self.choices[runs], self.states[runs]))
        sorted_runs = runs[order]
        starts_pair = _changes(self.states[sorted_runs], self.choices[sorted_runs])
        pair_of_run = np.empty(len(runs), np.intp)
        pair_of_run[order] = np.cumsum(starts_pair) - 1
        lengths = np.diff(runs, append=len(self.states))
        return np.repeat(pair_of_run, lengths), sorted_runs[starts_pair]


def _changes(states: Indices, choices: Indices) -> Mask:
    """Mark the first item, and each that differs from the one before it."""
    differs = np.ones(len(states), np.bool_)
    differs[1:] = (states[1:] != states[:-1]) | (choices[1:] != choices[:-1])
    return differs


class Numbering(defaultdict[str, int]):
    """A number for each name, from 0 in the order in which the names first come."""

    def __init__(self) -> None:
        super().__init__(itertools.count().__next__)

    def of(self, names: Sequence[str]) -> Indices:
        """The numbers of these names, of which the new ones are added."""
        return np.fromiter(map(self.__getitem__, names), np.intp, len(names))


def expected_rewards(
    pair: Indices, probabilities: tb.Vector, rewards: tb.Vector, count: int
) -> tb.Vector:
    """The mean reward of each of `count` pairs. One infinite reward makes its pair's infinite."""
    with np.errstate(invalid="ignore"):
        weighted = np.where(np.isfinite(rewards), probabilities * rewards, rewards)
        total = np.bincount(pair, weighted, count)
        magnitude = np.bincount(pair, np.abs(weighted), count)
        # Without a discount, an end component that pays 1e-17 in place of 0 is worth infinity.
        total[np.abs(total) < _CANCELLATION * magnitude] = 0
    weight = np.bincount(pair, probabilities, count)
    return total / np.where(weight > 0, weight, 1)
