"""Rows that are the choices of states: state i has those from `starts[i]` to `starts[i + 1]`."""

import numpy as np

from tensorbell._base.arrays import Indices, Sense, Vector


def row_states(starts: Indices) -> Indices:
    """The state that each row belongs to.

    Parameters
    ----------
    starts : ndarray of int
        State i has the rows from `starts[i]` to `starts[i + 1]`.
    """
    return np.arange(len(starts) - 1).repeat(starts[1:] - starts[:-1])


def best_rows(values: Vector, starts: Indices, sense: Sense) -> Indices:
    """Each state's first row with its best value. Every state needs a row.

    Parameters
    ----------
    values : ndarray
        A number for each row.
    starts : ndarray of int
        State i has the rows from `starts[i]` to `starts[i + 1]`.
    sense : {"max", "min"}
        Whether the greatest value is the best, or the least.
    """
    firsts = starts[:-1]
    best = (np.maximum if sense == "max" else np.minimum).reduceat(values, firsts)
    attained: Indices = (values == best.repeat(starts[1:] - firsts)).nonzero()[0]
    if len(attained) == len(best):
        return attained
    return attained[attained.searchsorted(firsts)]
