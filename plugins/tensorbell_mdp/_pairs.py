"""State-action pairs: checked, in the order of their states, and sharing the caller's arrays."""

from __future__ import annotations

import unicodedata
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from attrs import evolve, field, frozen
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

import tensorbell as tb
from tensorbell.toolkit import Indices, Mask, real_array, row_states, suggest

_TOLERANCE = 1e-4


@frozen(eq=False, slots=False)
class Pairs:
    """State i has the rows `starts[i]` to `starts[i + 1]`.

    A row adds up to 1 less its chance of ending the process. `excess` is the most by which
    rounding takes one over 1. `labels` name sets of states.
    """

    transitions: sparse.csr_array
    rewards: tb.Vector
    starts: Indices
    actions: NDArray[np.generic] | None = None
    names: Sequence[str] | None = None
    ending: Mask | None = None
    excess: float = 0.0
    notes: tuple[str, ...] = ()
    labels: Mapping[str, Indices] = field(factory=dict)

    @classmethod
    def of(
        cls,
        transitions: object,
        rewards: ArrayLike,
        states: ArrayLike,
        actions: ArrayLike | None = None,
        names: Sequence[str] | None = None,
        *,
        ending: tb.Vector | None = None,
        distinct: bool = True,
    ) -> Pairs:
        """`ending` is each pair's chance of ending. `distinct` refuses a repeated action."""
        matrix = as_matrix(transitions, "transitions")
        gains, owners = real_array(rewards, "rewards"), np.asarray(states)
        count, size = matrix.shape
        labels = None if actions is None else np.asarray(actions)
        for key, array in {"rewards": gains, "states": owners, "actions": labels}.items():
            if array is not None and array.shape != (count,):
                raise tb.InputError(
                    f"{key} has shape {array.shape}, but transitions has {count:,} rows. Give one "
                    "for each state-action pair."
                )
        if not count or not size or owners.dtype.kind not in "iu":
            raise tb.InputError("Give at least one pair, and its state as an integer from 0.")
        if names is not None and (len(names) != size or len(set(names)) != size):
            raise tb.InputError(
                f"state_names must have {size:,} different names, one for each state."
            )
        is_sorted = bool((owners[1:] >= owners[:-1]).all())
        for pair in (0, count - 1) if is_sorted else (owners.argmin(), owners.argmax()):
            if not 0 <= owners[pair] < size:
                raise tb.InputError(
                    f"states[{pair}] is {owners[pair]}, out of range. States run from 0 to "
                    f"{size - 1}."
                )
        if not is_sorted:
            order = np.argsort(owners, kind="stable")
            matrix, gains, owners = matrix[order], gains[order], owners[order]
            labels, ending = (None if a is None else a[order] for a in (labels, ending))
        starts = np.searchsorted(owners, np.arange(size + 1))
        texts = None if names is None else list(map(str, names))
        pairs = cls(matrix, np.ascontiguousarray(gains), starts, labels, texts)
        if distinct:
            pairs._require_distinct()
        return pairs._normalised(ending)

    @property
    def size(self) -> int:
        return len(self.starts) - 1

    def name(self, state: int) -> str:
        return str(state) if self.names is None else self.names[state]

    def number(self, name: object) -> int:
        """A state's number, from its name; where states have none, from its number."""
        text = unicodedata.normalize("NFC", str(name).strip())
        if self.names is None:
            if text.isdecimal() and int(text) < self.size:
                return int(text)
            hint = f" {suggest(text, self.labels)}" if self.labels and not text.isdecimal() else ""
            raise tb.InputError(
                f"There is no state {text!r}. States run from 0 to {self.size - 1}.{hint}"
            )
        if text not in self._numbers:
            raise tb.InputError(f"There is no state {text!r}. {suggest(text, self.names[:10_000])}")
        return self._numbers[text]

    def labelled(self, name: object) -> Indices | int:
        """The states with this label, or else the state of this name."""
        return self.labels[str(name)] if name in self.labels else self.number(name)

    def actions_of(self, pairs: Indices) -> NDArray[np.generic]:
        """The action of one pair for each state; for a pair of -1, the action -1 or ""."""
        if self.actions is None:
            return np.where(pairs < 0, -1, pairs - self.starts[:-1])
        if self.actions.dtype.kind in "iu":
            return np.where(pairs < 0, -1, self.actions[pairs].astype(np.int64))
        return np.where(pairs < 0, "", self.actions[pairs].astype(np.str_))

    def require_no_infinite_gain(self, sense: tb.Sense) -> None:
        pair = int(self.rewards.argmax() if sense == "max" else self.rewards.argmin())
        if self.rewards[pair] == (best := np.inf if sense == "max" else -np.inf):
            raise tb.InputError(
                f'The reward of {self._describe(pair)} is {best}. With sense = "{sense}" a '
                f"reward must be finite, or {-best} to forbid the action."
            )

    @cached_property
    def _numbers(self) -> dict[str, int]:
        return {
            unicodedata.normalize("NFC", name.strip()): k for k, name in enumerate(self.names or ())
        }

    def _describe(self, pair: int) -> str:
        state = int(np.searchsorted(self.starts, pair, side="right")) - 1
        action = pair - self.starts[state] if self.actions is None else self.actions[pair]
        return f"state {self.name(state)}, action {action}"

    def _require_distinct(self) -> None:
        if self.actions is None:
            return
        codes: NDArray[Any] = self.actions
        if codes.dtype.kind not in "iu":
            codes = np.unique(codes, return_inverse=True)[1]
        within = np.ones(len(codes) + 1, np.bool_)
        within[self.starts] = False
        if (codes[1:] > codes[:-1]).all(where=within[1:-1]):
            return
        order = np.lexsort((codes, row_states(self.starts)))
        if len(twice := np.flatnonzero((codes[order[1:]] == codes[order[:-1]]) & within[1:-1])):
            raise tb.InputError(
                f"The pair of {self._describe(order[twice[0]])} is repeated. "
                "Give each pair one row."
            )

    def _normalised(self, ending: tb.Vector | None) -> Pairs:
        """The pairs with rows that add up to 1, or an error. Forbidden rows may hold anything."""
        if np.isnan(self.rewards[pair := int(self.rewards.argmin())]):
            raise tb.InputError(f"The reward of {self._describe(pair)} is NaN. Give a number.")
        matrix, notes = self._edges(), self.notes
        sums = matrix @ np.ones(self.size)
        if ending is not None:
            sums += ending
        excess = float(sums.max()) - 1
        if not max(excess, 1 - sums.min()) <= 1e-13:
            sums[np.isinf(self.rewards)] = 1
            notes += self._judge_sums(sums)
            scaled = np.repeat(sums, np.diff(matrix.indptr))
            np.divide(matrix.data, scaled, out=scaled)
            matrix = sparse.csr_array((scaled, matrix.indices, matrix.indptr), matrix.shape)
            excess = 0.0
        ends = None if ending is None else ending > 0
        return evolve(self, transitions=matrix, ending=ends, excess=max(excess, 0), notes=notes)

    def _edges(self) -> sparse.csr_array:
        """The transitions, once they are known to be positive and to lead to states."""
        matrix, last = self.transitions, self.size - 1
        if matrix.indices.view(f"u{matrix.indices.itemsize}").max(initial=0) > last:
            raise tb.InputError(f"A next state is out of range. States run from 0 to {last}.")
        if matrix.data.min(initial=1) > 0:
            return matrix
        allowed = np.repeat(np.isfinite(self.rewards), np.diff(matrix.indptr))
        if len(wrong := np.flatnonzero(~(matrix.data >= 0) & allowed)):
            pair = int(np.searchsorted(matrix.indptr, wrong[0], side="right")) - 1
            fault = "negative" if matrix.data[wrong[0]] < 0 else "NaN"
            raise tb.InputError(
                f"A probability of {self._describe(pair)} is {fault}: {matrix.data[wrong[0]]}. "
                "Probabilities lie between 0 and 1."
            )
        matrix = matrix.copy()
        matrix.data[~allowed] = 0
        matrix.eliminate_zeros()  # a stored zero is not an edge
        return matrix

    def _judge_sums(self, sums: tb.Vector) -> tuple[str, ...]:
        """Refuse sums that are far from 1; give a note if they are off by more than rounding."""
        pair = int(np.abs(sums - 1).argmax())
        name, total = self._describe(pair), sums[pair]
        if not abs(total - 1) <= _TOLERANCE * (1 + 1e-9):
            raise tb.InputError(
                f"The probabilities of {name} add up to {total:.10g}. They must add up to 1, "
                f"within {_TOLERANCE:g}."
            )
        note = f"Probabilities were rescaled to add up to 1; those of {name} came to {total:.10g}."
        return (note,) if abs(total - 1) > 1e-9 else ()


def as_matrix(given: object, what: str) -> sparse.csr_array:
    """A CSR matrix of doubles, which shares the arrays of one that is so already."""
    array: Any = given if sparse.issparse(given) else real_array(given, what)
    if np.ndim(array) != 2 or array.dtype.kind == "c":
        raise tb.InputError(
            f"{what} has shape {np.shape(array)}. "
            "It must be a real matrix, with a column for each state."
        )
    return sparse.csr_array(array, dtype=np.float64)
