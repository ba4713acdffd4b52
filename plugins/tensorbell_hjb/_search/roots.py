"""The roots of many functions at once, by the Illinois variant of regula falsi."""

from __future__ import annotations

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import EPSILON
from tensorbell_hjb._search.line import Curves

_MOST_ROOTS = 4  # of one entry; any further ones are left to the search for kinks
_MOST_STEPS = 60


def roots(curves: Curves, trials: tb.Vector) -> tb.Vector:
    """Rows of the points where the sign changes between rising `trials`, filled up with NaN."""
    values = curves(trials)
    is_negative = values < 0
    is_positive = values > 0
    changes = (is_negative[:-1] & (values[1:] >= 0)) | (is_positive[:-1] & (values[1:] <= 0))
    entries, rows = np.divmod(np.flatnonzero(changes.T), len(changes))
    ranks = np.arange(len(entries)) - np.searchsorted(entries, entries)
    is_kept = ranks < _MOST_ROOTS
    entries = entries[is_kept]
    rows = rows[is_kept]
    ranks = ranks[is_kept]
    found = np.full((ranks.max(initial=-1) + 1, trials.shape[1]), np.nan)

    older = trials[rows, entries]
    older_value = values[rows, entries]
    newer = trials[rows + 1, entries]
    newer_value = values[rows + 1, entries]
    for _ in range(_MOST_STEPS):
        if not len(entries):
            break
        # From the end that is nearer 0, so that a wide bracket costs no digits.
        run = (newer - older) / (newer_value - older_value)
        is_newer_nearer = np.abs(newer_value) <= np.abs(older_value)
        point = np.where(is_newer_nearer, newer - newer_value * run, older - older_value * run)
        point = np.where(np.isfinite(run) & (run != 0), point, (older + newer) / 2)
        (value,) = curves.subset(entries)(point[None])
        found[ranks, entries] = point
        goes_on = np.abs(value * run) > EPSILON * np.abs(point) / 2
        goes_on &= point != newer

        has_crossed = (value < 0) != (newer_value < 0)
        older = np.where(has_crossed, newer, older)[goes_on]
        older_value = np.where(has_crossed, newer_value, older_value / 2)[goes_on]
        newer = point[goes_on]
        newer_value = value[goes_on]
        entries = entries[goes_on]
        ranks = ranks[goes_on]
    return found
