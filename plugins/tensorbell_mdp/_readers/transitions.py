"""From a list of single transitions, as files have them, to state-action pairs."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from attrs import evolve, frozen
from numpy.typing import NDArray
from scipy import sparse

import tensorbell as tb
from tensorbell.toolkit import Indices
from tensorbell_mdp._model.pairs import Pairs
from tensorbell_mdp._model.validation import checked_pairs

# A sum below this share of its terms' absolute values is only their rounding.
_CANCELLATION = 1e-15


@frozen(eq=False, kw_only=True)
class Transitions:
    """Arrays with an item for each transition. Those with one state and choice form a pair.

    `choices` are numbers that tell a state's pairs apart. `actions` are what the user calls
    them, and may repeat within a state.
    """

    states: Indices
    choices: Indices
    actions: NDArray[np.generic]
    next_states: Indices
    probabilities: tb.Vector
    rewards: tb.Vector

    def as_pairs(self, path: Path, size: int, names: Sequence[str] | None = None) -> Pairs:
        """The pairs of a process with `size` states. An error names the file `path`."""
        order = np.lexsort((self.choices, self.states))
        starts_pair = np.diff([self.states[order], self.choices[order]], prepend=-1).any(axis=0)
        first = order[starts_pair]  # each pair's first transition
        pair = np.empty(len(order), np.intp)  # each transition's pair
        pair[order] = np.cumsum(starts_pair) - 1
        count = len(first)
        matrix = sparse.csr_array((self.probabilities, (pair, self.next_states)), (count, size))
        rewards = expected_rewards(pair, self.probabilities, self.rewards, count)
        states = self.states[first]
        actions = self.actions[first]
        try:
            pairs = checked_pairs(matrix, rewards, states, actions, names, distinct=False)
        except tb.InputError as error:
            raise tb.InputError(f"{path}: {error}") from None
        places = np.empty(count, np.intp)  # pairs count in the order of their first lines
        places[np.argsort(first)] = np.arange(count)
        return evolve(pairs, order=places)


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
