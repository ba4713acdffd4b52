"""Sets of states as a user gives them: by names, labels, numbers or a mask."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

import tensorbell as tb
from tensorbell.toolkit import Mask
from tensorbell_mdp._model.pairs import Pairs

Goal: TypeAlias = int | str | Sequence[int | str]
"""What a problem file can hold."""

States: TypeAlias = Goal | np.ndarray
"""What Python may give. Options are checked against plain classes, so the array has no dtype."""

# A list of more numbers than this is checked as an array, and not item by item.
_LONG_LIST = 100


def as_states(given: States | None) -> States | None:
    """Masks and long lists of numbers as arrays of their own; any other array as a list."""
    if isinstance(given, np.ndarray):
        given = np.atleast_1d(given)
    elif not isinstance(given, list | tuple | range):
        return given
    if len(given) and isinstance(given[0], int | np.integer | np.bool_):
        array = _as_vector(given)
        is_long = array.dtype.kind in "iu" and len(array) > _LONG_LIST
        if is_long or array.dtype.kind == "b":
            return array
    return list(given)


def _as_vector(items: object) -> NDArray[Any]:
    try:
        return np.array(items)
    except ValueError:  # a ragged list, which the check of each item will describe
        return np.empty(0)


def marked_states(pairs: Pairs, given: States, key: str) -> Mask:
    """Mark the states that the option `key` names."""
    if isinstance(given, int | str):
        given = [given]
    if isinstance(given, np.ndarray) and given.dtype.kind == "b":
        if given.shape != (pairs.size,):
            raise tb.InputError(
                f"{key} is a mask of shape {given.shape}, for {pairs.size:,} states. Give one "
                "truth value for each state, or a list of states."
            )
        return given

    marked = np.zeros(pairs.size, np.bool_)
    if isinstance(given, np.ndarray) and pairs.names is None:
        for extreme in (given.min(), given.max()):
            pairs.number(extreme)  # refuses one that is out of range
        marked[given] = True
        return marked
    for name in given:
        marked[pairs.labelled(name)] = True
    return marked
