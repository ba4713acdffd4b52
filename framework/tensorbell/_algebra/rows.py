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
    counts = starts[1:] - firsts
    if len(counts) and not np.count_nonzero(counts != counts[0]):  # a table takes just one pass
        table = values.reshape(len(counts), -1)
        choices: Indices = table.argmax(axis=1) if sense == "max" else table.argmin(axis=1)
        return firsts + choices
    best = (np.maximum if sense == "max" else np.minimum).reduceat(values, firsts)
    attained: Indices = (values == best.repeat(counts)).nonzero()[0]
    if len(attained) == len(best):
        return attained
    return attained[attained.searchsorted(firsts)]


def group_maxima(values: Vector, groups: Indices) -> Vector:
    """The greatest value of each group, by its number; -inf for a number that has no values."""
    greatest = np.full(int(groups.max()) + 1, -np.inf)
    np.maximum.at(greatest, groups, values)
    return greatest


def first_greatest(values: Vector, groups: Indices) -> Indices:
    """Where each group's greatest value first stands.

    Parameters
    ----------
    values : ndarray
        NaN counts as the least.
    groups : ndarray of int
        The group of each value, counted from 0.
    """
    values = np.where(np.isnan(values), -np.inf, values)
    greatest = group_maxima(values, groups)
    candidates = np.flatnonzero(values == greatest[groups])
    first = np.full(len(greatest), len(values))
    np.minimum.at(first, groups[candidates], candidates)
    return first
