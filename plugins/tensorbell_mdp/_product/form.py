"""The arrays of a process in product form, and the two halves of its Bellman update."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from attrs import frozen
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

import tensorbell as tb
from tensorbell.toolkit import EPSILON, Indices, Mask, largest, real_array, require_memory
from tensorbell_mdp._model.validation import as_matrix, checked_pairs

_BLOCK = 100_000  # rewards to compare at a time, so that their sums stay in the processor's cache
_DENSE = 0.05  # above this share of nonzero entries, a dense product is the faster
# Roundings in an update beside those of its sum: the discount, the reward and the residual.
_OTHER_ROUNDINGS = 8
_NEGLIGIBLE = 1e-12  # in single precision, smaller probabilities make slow, subnormal products
_BYTES_PER_ENTRY = 24.0


@frozen(eq=False, slots=False)
class ProductForm:
    """The state is (x, y), the action is the next x, and y moves by itself.

    Values and policies have the shape (x, y). A *continuation* has the shape (y, next x): it is
    the discounted value that is expected after each action, whatever the present x.

    Attributes
    ----------
    rewards
        By (x, y, next x). The worse infinity forbids an action.
    shocks
        The transition matrix of y.
    discount, sense
        Those of the objective.
    best_rewards
        Each state's best reward.
    notes
        What the user should know about how the input was read.
    """

    rewards: tb.Vector
    shocks: sparse.csr_array
    discount: float
    sense: tb.Sense
    best_rewards: tb.Vector
    notes: tuple[str, ...]

    @classmethod
    def checked(
        cls, rewards: ArrayLike, shocks: object, discount: float, sense: tb.Sense
    ) -> ProductForm:
        """Check a caller's arrays. Rewards that are doubles are not copied."""
        rewards = real_array(rewards, "rewards")
        matrix = as_matrix(shocks, "shocks")
        is_square = rewards.ndim == 3 and rewards.shape[0] == rewards.shape[2]
        if not (is_square and rewards.size and matrix.shape == (rewards.shape[1],) * 2):
            raise tb.InputError(
                f"rewards has shape {rewards.shape} and shocks {matrix.shape}. They must be "
                "(x, y, next x) and (y, next y)."
            )
        try:
            chain = checked_pairs(matrix, None, np.arange(matrix.shape[0]))
        except tb.InputError as error:
            raise tb.InputError(f"shocks: {str(error).replace(', action 0', '')}") from None
        best = rewards.max(axis=2) if sense == "max" else rewards.min(axis=2)
        notes = tuple(f"shocks: {note.replace(', action 0', '')}" for note in chain.notes)
        form = cls(rewards, chain.transitions, discount, sense, best, notes)
        is_wrong = np.isnan(best) | (best == -form.worst)
        if is_wrong.any():
            x, y = np.argwhere(is_wrong)[0]
            raise tb.InputError(
                f'A reward of state ({x}, {y}) is {best[x, y]}. With sense = "{sense}" a reward '
                f"must be finite, or {form.worst} to forbid the action."
            )
        return form

    @property
    def shape(self) -> tuple[int, ...]:
        """That of a value."""
        return self.best_rewards.shape

    @property
    def worst(self) -> float:
        """The reward of a forbidden action."""
        return -np.inf if self.sense == "max" else np.inf

    @property
    def annuity(self) -> float:
        """What a reward of 1 at every later step is worth."""
        return self.discount / (1 - self.discount)

    @cached_property
    def rounding(self) -> float:
        """The error of an update, relative to its terms, with that in the sums of `shocks`."""
        longest_row = int(np.diff(self.shocks.indptr).max())
        deviation = largest(self.shocks @ np.ones(self.shape[1]) - 1)
        return (longest_row + _OTHER_ROUNDINGS) * EPSILON + deviation

    def continuation(self, value: tb.Vector, doomed: Mask | None = None) -> tb.Vector:
        """That of a finite value. An action that may lead to a `doomed` state is worth `worst`."""
        expected = np.asarray(self._discounted_shocks @ value.T)
        if doomed is not None and self.discount and doomed.any():
            expected[self.shocks @ doomed.T.astype(np.float64) > 0] = self.worst
        return expected

    def rough_continuation(self, value: NDArray[np.float32]) -> NDArray[np.float32]:
        """That of a value of about size 1, in single precision."""
        return np.asarray(self._rough_shocks @ value.T)

    def greedy(self, continuation: tb.Vector) -> Indices:
        """The first best action of each state."""
        count = len(self.rewards)
        height = max(_BLOCK // continuation.size, 1)
        sums = np.empty((min(height, count), *continuation.shape))
        policy = np.empty(self.shape, np.intp)
        find_best = np.argmax if self.sense == "max" else np.argmin
        for first in range(0, count, height):
            block = self.rewards[first : first + height]
            np.add(block, continuation, out=sums[: len(block)])
            find_best(sums[: len(block)], axis=2, out=policy[first : first + height])
        return policy

    def rewards_of(self, policy: Indices) -> tb.Vector:
        """What each state is paid, under one policy or under each of a schedule."""
        x, y = np.indices(self.shape, sparse=True)
        return self.rewards[x, y, policy]

    def places(self, policy: Indices) -> Indices:
        """Where each state's action is in a flattened continuation."""
        return policy + self.shape[0] * np.arange(self.shape[1])

    def worth(self, policy: Indices, continuation: tb.Vector) -> tb.Vector:
        """Each state's reward and continuation."""
        return self.rewards_of(policy) + continuation.take(self.places(policy))

    @property
    def chain_entries(self) -> int:
        """How many entries a policy's `chain` has."""
        return self.shape[0] * self.shocks.nnz

    def chain(self, policy: Indices) -> sparse.csr_array:
        """The transitions of one policy, between flattened states. An action of -1 has none."""
        what = f"A chain with {self.chain_entries:,} transitions"
        require_memory(_BYTES_PER_ENTRY * self.chain_entries, what, "Use fewer states.")
        count, width = self.shape
        shocks = self.shocks
        lengths = np.tile(np.diff(shocks.indptr), count)
        next_states = np.repeat(width * np.maximum(policy, 0).ravel(), lengths)
        next_states += np.tile(shocks.indices, count)
        probabilities = np.tile(shocks.data, count)
        probabilities[np.repeat(policy.ravel() < 0, lengths)] = 0
        starts = np.append(0, np.cumsum(lengths))
        matrix = sparse.csr_array((probabilities, next_states, starts), (policy.size,) * 2)
        matrix.eliminate_zeros()
        return matrix

    def number(self, point: object) -> int:
        """The flattened number of a state, which is given as (x, y) or as "x,y"."""
        parts = point.strip("() ").split(",") if isinstance(point, str) else np.ravel([point])
        texts = [str(part).strip() for part in parts]
        if len(texts) == 2 and all(map(str.isdecimal, texts)):
            x, y = map(int, texts)
            if x < self.shape[0] and y < self.shape[1]:
                return x * self.shape[1] + y
        raise tb.InputError(
            f"There is no state {point!r}. Give (x, y), with x from 0 to {self.shape[0] - 1} "
            f"and y from 0 to {self.shape[1] - 1}."
        )

    @property
    def fast_shocks(self) -> tb.Vector | sparse.csr_array:
        """`shocks`, as a dense array if that multiplies faster."""
        if self.shocks.nnz > _DENSE * self.shape[1] ** 2:
            return self.shocks.toarray()
        return self.shocks

    @cached_property
    def _discounted_shocks(self) -> tb.Vector | sparse.csr_array:
        return self.discount * self.fast_shocks

    @cached_property
    def _rough_shocks(self) -> NDArray[np.float32]:
        shocks: Any = self._discounted_shocks
        rough: NDArray[np.float32] = (shocks * (shocks > _NEGLIGIBLE)).astype(np.float32)
        return rough
