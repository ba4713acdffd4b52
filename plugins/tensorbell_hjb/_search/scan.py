"""The highest of several peaks: scan the whole range, then climb each peak that the scan shows."""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import Indices, Mask, require_memory
from tensorbell_hjb._search.line import Line, anchor_of, highest
from tensorbell_hjb._search.local import WIDE, climb

SPARSE = 17
"""The points of a scan along a function that is thought to have one peak; on a half-line, half."""
DENSE = 257
"""The points of a scan along a function that may have several."""

# Along an unbounded range, the logarithm of the distance is a polynomial on (-1, 1): most points
# lie within a factor of 1,000 of the unit, and the last at a factor of 1e30.
_NEAR = np.log(100.0)
_FAR = np.log(1e30)
_FAR_DEGREE = 15
_SAME_POINT = 1e-12
_BYTES_PER_TRIAL = 56.0  # the trials, their heights, and the temporary arrays of both
_MOST_PEAKS = 16  # that are climbed for one entry: those that the scan shows highest


class Maxima(NamedTuple):
    """The best point of each entry, with its height and its gain over the start.

    Attributes
    ----------
    is_sharp
        Whether the point lies on a kink that is no end.
    escapes
        -1 or 1 where the function rises for ever in that direction, and elsewhere 0. There the
        point is merely better than the start.
    """

    points: tb.Vector
    heights: tb.Vector
    gains: tb.Vector
    is_sharp: Mask
    escapes: Indices


def scan_points(lower: tb.Vector, upper: tb.Vector, unit: float, count: int) -> tb.Vector:
    """Rising rows of points across each range, with its finite ends."""
    is_open_below = np.isinf(lower[0])
    is_open_above = np.isinf(upper[0])
    if not is_open_below and not is_open_above:
        points = lower + (upper - lower) * np.linspace(0, 1, count)[:, None]
        points[-1] = upper
        return points
    distances = unit * _distances(count // 2 if count == SPARSE else count - 1)
    offsets = [-distances[::-1]] * int(is_open_below) + [np.zeros(1)]
    offsets += [distances] * int(is_open_above)
    return anchor_of(lower, upper) + np.concatenate(offsets)[:, None]


@functools.cache
def _distances(count: int) -> tb.Vector:
    even = np.linspace(-1, 1, count)
    return np.asarray(np.exp(_NEAR * even + (_FAR - _NEAR) * even**_FAR_DEGREE))


def has_several_peaks(line: Line) -> bool:
    """Whether a dense scan shows more than one peak for any entry."""
    heights = line.curves(scan_points(line.lower, line.upper, line.unit, DENSE))
    return bool(_is_peak(heights, line.tolerance).sum(axis=0).max() > 1)


def maximise(line: Line, start: tb.Vector, count: int = DENSE) -> Maxima:
    """The highest point of each entry, by a scan of `count` points. A tie keeps `start`."""
    need = _BYTES_PER_TRIAL * count * len(start)
    require_memory(need, "The scan of a continuous control", "Use fewer intervals.")
    trials = _with_kinks(line, scan_points(line.lower, line.upper, line.unit, count))
    heights = line.curves(np.vstack([start, trials]))
    present = heights[0]
    heights = heights[1:]
    columns = np.arange(len(start))
    is_missing = np.isnan(trials[len(trials) - 3 * len(line.kinks) :])
    heights[len(trials) - len(is_missing) :][is_missing] = -np.inf
    last = len(trials) - 1 - np.count_nonzero(is_missing, axis=0)
    far_rows = {-1: np.zeros_like(last), 1: last}

    is_peak = _is_peak(heights, line.tolerance)
    if np.count_nonzero(is_peak) > _MOST_PEAKS * len(start):
        is_peak &= heights >= np.sort(np.where(is_peak, heights, -np.inf), axis=0)[-_MOST_PEAKS]
    for direction in line.open_ends:
        is_peak[far_rows[direction], columns] = False
    rows, entries = np.divmod(np.flatnonzero(is_peak), len(start))
    left = trials[np.maximum(rows - 1, 0), entries]
    right = trials[np.minimum(rows + 1, last[entries]), entries]
    own = start[entries]
    is_own = (left <= own) & (own <= right) & (present[entries] >= heights[rows, entries])
    starts = np.where(is_own, own, trials[rows, entries])

    points, top = highest(trials, heights)
    is_sharp = np.zeros(len(start), np.bool_)
    if len(entries):
        peaks = climb(line.subset(entries), starts, left, right)
        np.maximum.at(top, entries, peaks.heights)
        wins = peaks.heights >= top[entries] - line.tolerance[entries]
        points[entries[wins]] = peaks.points[wins]
        is_sharp[entries[wins]] = peaks.is_sharp[wins]

    threshold = present + line.tolerance
    is_better = top > threshold
    escapes = np.zeros(len(start), np.intp)
    for direction in line.open_ends:
        far = heights[far_rows[direction], columns]
        escaping = np.flatnonzero(is_better & (far > threshold) & (far >= top - line.tolerance))
        escapes[escaping] = direction
        ahead = direction * (trials[:, escaping] - line.reach(start)[direction > 0][escaping])
        ahead[~((ahead >= 0) & (heights[:, escaping] > threshold[escaping]))] = np.inf
        nearest = ahead.argmin(axis=0)
        points[escaping] = trials[nearest, escaping]
        top[escaping] = heights[nearest, escaping]
    points = np.where(is_better, points, start)
    top = np.where(is_better, top, present)
    return Maxima(points, top, np.where(is_better, top - present, 0.0), is_sharp, escapes)


def _with_kinks(line: Line, points: tb.Vector) -> tb.Vector:
    """The points, each kink and its two sides, on which peaks may lie: rising, then NaN."""
    kinks = line.kinks
    if not len(kinks):
        return points
    aside = WIDE * line.length(kinks)
    merged = points
    for kink in kinks:  # in place of a point that differs from it by rounding
        merged = np.where(np.abs(merged - kink) <= _SAME_POINT * np.abs(kink), kink, merged)
    for row in (*kinks, *line.clip(kinks - aside), *line.clip(kinks + aside)):
        merged = _inserted(merged, row)
    # A point that comes twice would hide what lies beyond it.
    is_repeat = merged[1:] == merged[:-1]
    entries = np.flatnonzero(is_repeat.any(axis=0))
    repeating = merged[:, entries]
    repeating[1:][is_repeat[:, entries]] = np.nan
    merged[:, entries] = np.sort(repeating, axis=0)
    return merged


def _inserted(rising: tb.Vector, row: tb.Vector) -> tb.Vector:
    """Rising rows with one more point in each column, several times faster than by sorting."""
    merged = np.empty((len(rising) + 1, len(row)))
    merged[0] = row
    np.maximum(rising, row, out=merged[1:])
    np.fmin(merged[:-1], rising, out=merged[:-1])
    return merged


def _is_peak(heights: tb.Vector, tolerance: tb.Vector) -> Mask:
    """The points of a scan that are no lower than their neighbours, and clearly above one."""
    rises = np.diff(heights, axis=0)
    is_peak = heights > -np.inf
    is_peak[1:] &= rises > 0
    is_peak[:-1] &= rises <= 0
    np.abs(rises, out=rises)
    is_clear = rises > tolerance
    is_peak[1:-1] &= is_clear[:-1] | is_clear[1:]
    is_peak[0] &= is_clear[0] | (heights[0] >= heights.max(axis=0))
    is_peak[-1] &= is_clear[-1]
    return is_peak
