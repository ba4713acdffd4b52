"""Climbing to the nearest peak: Newton's method where it is smooth, and zooming in elsewhere."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import EPSILON, Indices, Mask
from tensorbell_hjb._search.line import Line, highest

# Differences are taken over these shares of `Line.length`. The wide one gives the curvature. The
# narrow one gives the slope, and tells a kink from a smooth peak.
WIDE = 3e-4
_NARROW = 3e-6
_BOTH_SIDES = np.array([[-1.0], [1.0]])
_FIVE_POINTS = np.array([[0.0], [-WIDE], [WIDE], [-_NARROW], [_NARROW]])
_CLEAR_BEND = 4.0  # in tolerances: a smaller second difference is rounding
_KINK_BEND = 8 * (_NARROW / WIDE) ** 2  # of the wide second difference: more is not smooth
_NEWTON_STEPS = 8
_FAIR_SHARE = 0.5  # of the gain that a parabola predicts: with less, it is not to be trusted

# The trials of a geometric search, in lengths. The outer ones stand for as far as one may go.
_DOUBLINGS = 2.0 ** np.arange(-18, 3)
_DISTANCES = np.array([-np.inf, *-_DOUBLINGS[::-1], 0, *_DOUBLINGS, np.inf])[:, None]
_FEW_DISTANCES = np.array([-np.inf, -0.3, -0.03, 0, 0.03, 0.3, np.inf])[:, None]
_FEW_ENTRIES = 256
_NEIGHBOURS = np.array([[-1], [0], [1]])

_ZOOM_POINTS = (6, 62)  # few entries get more points, for then the calls cost most
_ZOOM_WORK = 2000
_FIRST_ZOOMS = 3
_MOST_ZOOMS = 200


class Peaks(NamedTuple):
    """A point for each entry, with its height; and whether it lies on a kink that is no end."""

    points: tb.Vector
    heights: tb.Vector
    is_sharp: Mask


def step(line: Line, start: tb.Vector, present: tb.Vector) -> tuple[tb.Vector, tb.Vector]:
    """One cheap move uphill from `start`, whose heights are `present`: the points and theirs."""
    length = line.length(start)
    # From a kink only the way up is sought, and the peak may be nearer than a wide difference.
    spacing = np.where((start == line.kinks).any(axis=0), _NARROW, WIDE) * length
    below, above = line.curves(line.clip(start + spacing * _BOTH_SIDES))
    rise = (above - below) / 2
    bend = above + below - 2 * present
    spacings_to_peak = -rise / bend
    move = spacing * spacings_to_peak
    predicted = rise * spacings_to_peak / 2
    if len(line.open_ends) == 1:  # a power of the distance is nearer a parabola in the logarithm
        distance = start - line.anchor
        move = distance * np.expm1(move / (distance - move))
    lowest, farthest = line.reach(start)
    points = np.fmin(np.fmax(start + move, lowest), farthest)
    (heights,) = line.curves(points[None])

    gain = heights - present
    is_trusted = (gain >= _FAIR_SHARE * predicted) & (predicted >= 0)
    is_trusted |= predicted * predicted <= line.tolerance**2
    origins = start
    for kink in line.kinks:
        is_in_the_way = (kink - start) * (kink - points) <= (2 * spacing) ** 2
        is_trusted &= ~is_in_the_way
        origins = np.where(is_in_the_way, kink, origins)
    is_uphill = np.maximum(below, above) > present + line.tolerance
    entries = np.flatnonzero(~is_trusted & (is_uphill | (origins != start)))
    if len(entries):
        reach = (lowest[entries], farthest[entries])
        found, top = _geometric_search(line.subset(entries), origins[entries], *reach)
        is_higher = top > heights[entries]
        points[entries[is_higher]] = found[is_higher]
        heights[entries[is_higher]] = top[is_higher]
    is_better = heights > present + line.tolerance
    return np.where(is_better, points, start), np.where(is_better, heights, present)


def _geometric_search(
    line: Line, origins: tb.Vector, lowest: tb.Vector, farthest: tb.Vector
) -> tuple[tb.Vector, tb.Vector]:
    """The best of trials at growing distances on both sides, refined by a parabola."""
    shares = _DISTANCES if len(origins) <= _FEW_ENTRIES else _FEW_DISTANCES
    trials = np.minimum(np.maximum(origins + line.length(origins) * shares, lowest), farthest)
    heights = line.curves(trials)
    columns = np.arange(len(origins))
    best = heights.argmax(axis=0)
    three = np.minimum(np.maximum(best, 1), len(trials) - 2) + _NEIGHBOURS
    places = three * len(origins) + columns
    points = trials.take(places)
    values = heights.take(places)
    first_slope, second_slope = (values[1:] - values[:-1]) / (points[1:] - points[:-1])
    first_middle, second_middle = (points[1:] + points[:-1]) / 2
    share = first_slope / (first_slope - second_slope)
    vertex = first_middle + share * (second_middle - first_middle)
    vertex = np.fmin(np.fmax(vertex, points[0]), points[2])
    (height,) = line.curves(vertex[None])
    best_trial = trials[best, columns]
    top = heights[best, columns]
    is_higher = height > top + line.tolerance
    return np.where(is_higher, vertex, best_trial), np.where(is_higher, height, top)


def climb(line: Line, start: tb.Vector, left: tb.Vector, right: tb.Vector) -> Peaks:
    """The peak between `left` and `right`, to rounding. It is no lower than `start`."""
    peaks = Peaks(start.copy(), np.full(len(start), -np.inf), np.zeros(len(start), np.bool_))
    left = left.copy()
    right = right.copy()
    entries = np.arange(len(start))
    for zooms in (_FIRST_ZOOMS, _MOST_ZOOMS):
        entries = _newton(line, peaks, entries, left, right)
        _zoom(line, peaks, entries, left, right, zooms)
    points = peaks.points[entries]
    peaks.is_sharp[entries] = (line.lower[entries] < points) & (points < line.upper[entries])
    return peaks


def _newton(
    line: Line, peaks: Peaks, entries: Indices, left: tb.Vector, right: tb.Vector
) -> Indices:
    """Raise `peaks` in place, at `entries`. Return those that are not shown to have arrived."""
    has_arrived = np.zeros(len(left), np.bool_)
    active = entries
    points = peaks.points[active]
    for _ in range(_NEWTON_STEPS):
        if not len(active):
            break
        part = line if len(active) == len(left) else line.subset(active)
        tolerance = part.tolerance
        length = part.length(points)
        heights = part.curves(part.clip(points + length * _FIVE_POINTS))
        present, below, above, just_below, just_above = heights
        is_kept = present >= peaks.heights[active] - tolerance
        peaks.points[active[is_kept]] = points[is_kept]
        peaks.heights[active[is_kept]] = present[is_kept]

        is_inside = (part.lower < points) & (points < part.upper)
        is_top = part.is_corner(points) & (heights.max(axis=0) <= present + tolerance)
        bend = above + below - 2 * present
        narrow_bend = just_above + just_below - 2 * present
        is_smooth = is_inside & np.isfinite(bend) & (bend < -_CLEAR_BEND * tolerance)
        is_smooth &= narrow_bend >= _KINK_BEND * bend - tolerance
        rise = (just_above - just_below) * (WIDE / _NARROW / 2)
        is_level = is_smooth & (rise * rise <= -2 * bend * tolerance)
        has_arrived[active] = is_kept & (is_top | is_level)
        peaks.is_sharp[active] = is_kept & is_top & is_inside & ~is_level

        points = points - WIDE * length * rise / bend
        goes_on = is_kept & is_smooth & ~is_level & ~is_top
        goes_on &= (left[active] < points) & (points < right[active])
        active = active[goes_on]
        points = points[goes_on]
    return entries[~has_arrived[entries]]


def _zoom(
    line: Line, peaks: Peaks, entries: Indices, left: tb.Vector, right: tb.Vector, rounds: int
) -> None:
    """Try even points between `left` and `right`, and close in on the best, all in place."""
    part = line
    for number in range(rounds):
        if not len(entries):
            return
        if number == 0 or len(entries) < len(part.lower):
            part = line.subset(entries)
        count = int(np.clip(_ZOOM_WORK // len(entries), *_ZOOM_POINTS))
        spacing = (right[entries] - left[entries]) / (count + 1)
        trials = left[entries] + spacing * np.arange(1.0, count + 1)[:, None]
        heights = part.curves(trials)
        points, top = highest(trials, heights)
        is_higher = top > peaks.heights[entries]
        points = np.where(is_higher, points, peaks.points[entries])
        top = np.maximum(top, peaks.heights[entries])
        peaks.points[entries] = points
        peaks.heights[entries] = top
        left[entries] = np.maximum(left[entries], points - spacing)
        right[entries] = np.minimum(right[entries], points + spacing)

        is_flat = heights.min(axis=0) >= top - part.tolerance
        resolution = EPSILON * np.maximum(np.abs(points), EPSILON * part.length(points))
        entries = entries[~is_flat & (spacing > resolution)]
