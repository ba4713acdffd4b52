"""From a caller's arrays to sound pairs. Arrays that are in order already are not copied."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from attrs import evolve
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

import tensorbell as tb
from tensorbell.toolkit import Indices, real_array, row_states
from tensorbell_mdp._model.pairs import Pairs

# How far the sum of a pair's probabilities may be from 1.
_SUM_ROUNDING = 1e-13  # up to here the rows are used as they are
_SUM_UNREMARKABLE = 1e-9  # up to here they are rescaled without a note
_SUM_TOLERANCE = 1e-4  # up to here with a note, as for a table typed to four decimals


def checked_pairs(
    transitions: object,
    rewards: ArrayLike | None,
    states: ArrayLike,
    actions: ArrayLike | None = None,
    names: Sequence[str] | None = None,
    *,
    ending: tb.Vector | None = None,
    distinct: bool = True,
) -> Pairs:
    """Check the pairs, sort them by state, and make their probabilities add up to 1.

    `ending` is each pair's probability of ending the process. `distinct` refuses an action that
    a state has twice.
    """
    matrix = as_matrix(transitions, "transitions")
    count, size = matrix.shape
    has_rewards = rewards is not None
    # Rewards that are left out take no memory.
    rewards = real_array(rewards, "rewards") if has_rewards else np.broadcast_to(0.0, count)
    states = np.asarray(states)
    if actions is not None:
        actions = np.asarray(actions)
    _require_one_for_each_pair(count, rewards=rewards, states=states, actions=actions)
    if not count or not size or states.dtype.kind not in "iu":
        raise tb.InputError("Give at least one pair, and its state as an integer from 0.")
    if names is not None:
        if len(names) != size or len(set(names)) != size:
            raise tb.InputError(
                f"state_names must have {size:,} different names, one for each state."
            )
        names = list(map(str, names))

    order = None
    starts = _starts_if_sorted(states, size)
    if starts is None:
        _require_in_range(states, size, extremes=(int(states.argmin()), int(states.argmax())))
        order = np.argsort(states, kind="stable")
        matrix = matrix[order]
        rewards = rewards[order]
        states = states[order]
        if actions is not None:
            actions = actions[order]
        if ending is not None:
            ending = ending[order]
        starts = _starts_if_sorted(states, size)
        assert starts is not None

    if has_rewards:
        rewards = np.ascontiguousarray(rewards)
    pairs = Pairs(matrix, rewards, starts, actions, names, has_rewards=has_rewards, order=order)
    if distinct:
        _require_distinct_actions(pairs)
    if has_rewards:
        _require_no_nan_reward(pairs)
    return _normalised(pairs, ending)


def as_matrix(given: object, what: str) -> sparse.csr_array:
    """A CSR matrix of doubles, which shares the arrays of one that is so already."""
    array: Any = given if sparse.issparse(given) else real_array(given, what)
    if np.ndim(array) != 2 or array.dtype.kind == "c":
        raise tb.InputError(
            f"{what} has shape {np.shape(array)}. "
            "It must be a real matrix, with a column for each state."
        )
    return sparse.csr_array(array, dtype=np.float64)


def require_no_infinite_gain(pairs: Pairs, sense: tb.Sense) -> None:
    """Refuse a reward that is infinitely good. An infinitely bad one forbids its action."""
    if sense == "max":
        pair = int(pairs.rewards.argmax())
        infinite_gain = np.inf
    else:
        pair = int(pairs.rewards.argmin())
        infinite_gain = -np.inf
    if pairs.rewards[pair] == infinite_gain:
        raise tb.InputError(
            f'The reward of {pairs.describe(pair)} is {infinite_gain}. With sense = "{sense}" a '
            f"reward must be finite, or {-infinite_gain} to forbid the action."
        )


def _require_one_for_each_pair(count: int, **arrays: NDArray[Any] | None) -> None:
    for key, array in arrays.items():
        if array is not None and array.shape != (count,):
            raise tb.InputError(
                f"{key} has shape {array.shape}, but transitions has {count:,} rows. Give one "
                "for each state-action pair."
            )


def _starts_if_sorted(states: Indices, size: int) -> Indices | None:
    """Each state's first pair, and then the number of pairs; None if the states are not in order.

    It takes a few passes over the pairs, where a binary search for each state would cost as much
    as all the other checks together.
    """
    if (states[1:] < states[:-1]).any():
        return None
    count = len(states)
    _require_in_range(states, size, extremes=(0, count - 1))
    is_boundary = np.ones(count + 1, np.bool_)
    np.not_equal(states[1:], states[:-1], out=is_boundary[1:-1])
    boundaries = np.flatnonzero(is_boundary)
    if len(boundaries) == size + 1:
        return boundaries
    # A state without pairs starts where the next one does.
    starts = np.zeros(size + 1, np.intp)
    starts[1:][states[boundaries[:-1]]] = boundaries[1:]
    return np.maximum.accumulate(starts, out=starts)


def _require_in_range(states: Indices, size: int, extremes: tuple[int, int]) -> None:
    """`extremes` are the pairs with the smallest and the largest state."""
    for pair in extremes:
        if not 0 <= states[pair] < size:
            raise tb.InputError(
                f"states[{pair}] is {states[pair]}, out of range. States run from 0 to {size - 1}."
            )


def _require_distinct_actions(pairs: Pairs) -> None:
    if pairs.actions is None:
        return
    codes: NDArray[Any] = pairs.actions
    if codes.dtype.kind not in "iu":
        codes = np.unique(codes, return_inverse=True)[1]
    continues_state = np.ones(len(codes) + 1, np.bool_)
    continues_state[pairs.starts] = False
    same_state = continues_state[1:-1]  # of each pair and the next
    if (codes[1:] > codes[:-1]).all(where=same_state):
        return  # the usual case, which needs no sorting
    order = np.lexsort((codes, row_states(pairs.starts)))
    same_action = codes[order[1:]] == codes[order[:-1]]
    repeated = np.flatnonzero(same_state & same_action)
    if len(repeated):
        raise tb.InputError(
            f"The pair of {pairs.describe(order[repeated[0]])} is repeated. Give each pair one row."
        )


def _require_no_nan_reward(pairs: Pairs) -> None:
    pair = int(pairs.rewards.argmin())  # argmin finds a NaN if there is one
    if np.isnan(pairs.rewards[pair]):
        raise tb.InputError(f"The reward of {pairs.describe(pair)} is NaN. Give a number.")


def _normalised(pairs: Pairs, ending: tb.Vector | None) -> Pairs:
    """The pairs with rows that add up to 1, or an error. Forbidden rows may hold anything."""
    matrix = _positive_transitions(pairs)
    sums = matrix @ np.ones(pairs.size)
    if ending is not None:
        sums += ending
    excess = float(sums.max()) - 1
    shortfall = 1 - sums.min()
    if max(excess, shortfall) <= _SUM_ROUNDING:
        return evolve(pairs, transitions=matrix, ending=ending, excess=max(excess, 0))

    sums[np.isinf(pairs.rewards)] = 1
    notes = _check_sums(pairs, sums)
    scaled = np.repeat(sums, np.diff(matrix.indptr))
    np.divide(matrix.data, scaled, out=scaled)
    matrix = sparse.csr_array((scaled, matrix.indices, matrix.indptr), matrix.shape)
    if ending is not None:
        ending = ending / sums
    return evolve(pairs, transitions=matrix, ending=ending, notes=notes)


def _positive_transitions(pairs: Pairs) -> sparse.csr_array:
    """The transitions with only positive entries stored, so that each is an edge of the graph."""
    matrix = pairs.transitions
    last = pairs.size - 1
    # As unsigned integers, negative indices are huge: one pass checks both ends of the range.
    unsigned = matrix.indices.view(f"u{matrix.indices.itemsize}")
    if unsigned.max(initial=0) > last:
        raise tb.InputError(f"A next state is out of range. States run from 0 to {last}.")
    if matrix.data.min(initial=1) > 0:
        return matrix
    allowed = np.repeat(np.isfinite(pairs.rewards), np.diff(matrix.indptr))
    wrong = np.flatnonzero(~(matrix.data >= 0) & allowed)
    if len(wrong):
        pair = int(np.searchsorted(matrix.indptr, wrong[0], side="right")) - 1
        probability = matrix.data[wrong[0]]
        fault = "negative" if probability < 0 else "NaN"
        raise tb.InputError(
            f"A probability of {pairs.describe(pair)} is {fault}: {probability}. "
            "Probabilities lie between 0 and 1."
        )
    matrix = matrix.copy()
    matrix.data[~allowed] = 0
    matrix.eliminate_zeros()
    return matrix


def _check_sums(pairs: Pairs, sums: tb.Vector) -> tuple[str, ...]:
    """Refuse sums that are far from 1; return a note if they are off by more than rounding."""
    worst = int(np.abs(sums - 1).argmax())
    name = pairs.describe(worst)
    total = sums[worst]
    deviation = abs(total - 1)
    # The margin lets a sum that is exactly at the tolerance pass, however it was rounded.
    if not deviation <= _SUM_TOLERANCE * (1 + _SUM_UNREMARKABLE):
        raise tb.InputError(
            f"The probabilities of {name} add up to {total:.10g}. They must add up to 1, "
            f"within {_SUM_TOLERANCE:g}."
        )
    if deviation <= _SUM_UNREMARKABLE:
        return ()
    return (f"Probabilities were rescaled to add up to 1; those of {name} came to {total:.10g}.",)
