"""Maximising over several arguments: each in turn, and together where that would crawl or stall."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from attrs import evolve, frozen

import tensorbell as tb
from tensorbell.toolkit import Indices, Mask
from tensorbell_hjb._search.line import anchor_of
from tensorbell_hjb._search.local import WIDE, climb, step
from tensorbell_hjb._search.scan import DENSE, SPARSE, maximise, scan_points
from tensorbell_hjb._search.surface import Surface

_MOST_SWEEPS = 30
_SETTLED = 16.0  # in tolerances: a sweep that gains less is the last
_LEAST_CURVATURE = 1e-6  # of the Hessian with a unit diagonal: less is lost in its differences
_STEP_SHARES = np.array([[1.0], [0.5], [0.125]])


class Summit(NamedTuple):
    """The best point of each entry, its height and gain, and each argument's `Maxima.escapes`."""

    points: tb.Vector
    heights: tb.Vector
    gains: tb.Vector
    escapes: Indices


def improve(surface: Surface, start: tb.Vector, present: tb.Vector) -> tuple[tb.Vector, tb.Vector]:
    """One cheap move along each argument, up from `present`: the points, and what they gain."""
    points = start.copy()
    heights = present
    for axis in range(len(points)):
        points[axis], heights = step(surface.line(points, axis), points[axis], heights)
    gains = heights - present
    if len(points) > 1:
        gains += _newton_step(surface, points)
    return points, gains


def ascend(surface: Surface, start: tb.Vector, counts: Sequence[int]) -> Summit:
    """A point that no change of one argument betters, nor a small change of several.

    `counts` has the points of each argument's scan. An entry without a maximum gets one sweep.
    """
    size = start.shape[1]
    summit = Summit(start.copy(), np.empty(size), np.zeros(size), np.zeros(start.shape, np.intp))
    entries = np.arange(size)
    part = surface
    for _ in range(_MOST_SWEEPS):
        points = summit.points[:, entries]
        gains = np.zeros(len(entries))
        is_sharp = np.zeros(points.shape, np.bool_)
        for axis, count in enumerate(counts):
            maxima = maximise(part.line(points, axis), points[axis], count)
            points[axis] = maxima.points
            is_sharp[axis] = maxima.is_sharp
            summit.escapes[axis, entries] = maxima.escapes
            gains += maxima.gains
        if len(points) == 1:
            return Summit(points, maxima.heights, gains, summit.escapes)
        gains += _newton_step(part, points)
        gains += _follow_ridges(part, points, is_sharp)
        summit.points[:, entries] = points
        summit.heights[entries] = part.heights(points)
        summit.gains[entries] += gains
        has_maximum = ~summit.escapes[:, entries].any(axis=0)
        entries = entries[has_maximum & (gains > _SETTLED * part.tolerance)]
        if not len(entries):
            break
        part = surface.subset(entries)
    return summit


def landmarks(surface: Surface) -> list[tb.Vector]:
    """The middle of the box, and every combination of its middles and ends, or of 0 for none."""
    options = []
    for lower, upper, unit in zip(surface.lower, surface.upper, surface.units, strict=True):
        anchor = anchor_of(lower, upper)
        if np.isinf(upper[0]):
            options.append([anchor + unit, anchor])
        elif np.isinf(lower[0]):
            options.append([anchor - unit, anchor])
        else:
            options.append([(lower + upper) / 2, lower, upper])
    return [np.array(combination) for combination in itertools.product(*options)]


def resting_points(surface: Surface) -> list[tb.Vector]:
    """The landmarks and the point nearest 0, and the kinks along each argument through them.

    To stay in place may take several arguments at once: one ends the noise, another the drift.
    """
    bases = [*landmarks(surface), np.clip(0.0, surface.lower, surface.upper)]
    found = list(bases)
    for base, axis in itertools.product(bases, range(len(surface.lower))):
        for kink in surface.line(base, axis).kinks:
            points = base.copy()
            np.copyto(points[axis], kink, where=~np.isnan(kink))
            found.append(points)
    return list({points.tobytes(): points for points in found}.values())


def admissible(surface: Surface, start: tb.Vector) -> tuple[tb.Vector, Mask]:
    """`start`, with an allowed point in place of a forbidden one; and where none was found."""
    points = start.copy()
    is_forbidden = surface.heights(points) == -np.inf
    if not is_forbidden.any():
        return points, is_forbidden
    bases = [start, *landmarks(surface)] if len(start) > 1 else [start]
    for count, base, axis in itertools.product((SPARSE, DENSE), bases, range(len(start))):
        entries = np.flatnonzero(is_forbidden)
        if not len(entries):
            break
        moved = base[:, entries]
        line = surface.subset(entries).line(moved, axis)
        trials = np.vstack([line.kinks, scan_points(line.lower, line.upper, line.unit, count)])

        distances = np.abs(trials - moved[axis])
        distances[(line.curves(trials) == -np.inf) | np.isnan(trials)] = np.inf
        is_found = np.isfinite(distances).any(axis=0)
        moved[axis] = trials[distances.argmin(axis=0), np.arange(len(entries))]
        points[:, entries[is_found]] = moved[:, is_found]
        is_forbidden[entries[is_found]] = False
    return points, is_forbidden


def _newton_step(surface: Surface, points: tb.Vector) -> tb.Vector:
    """Move all the arguments that are inside their ranges at once, in place; return the gain."""
    count, size = points.shape
    lines = [surface.line(points, axis, with_kinks=False) for axis in range(count)]
    spacing = np.array([WIDE * line.length(row) for line, row in zip(lines, points, strict=True)])
    is_free = (surface.lower < points) & (points < surface.upper)
    spacing *= is_free
    identity = np.eye(count)
    pairs = list(itertools.combinations(range(count), 2))
    directions = np.array([*identity, *(identity[i] + identity[j] for i, j in pairs)]).T
    present = surface.heights(points)
    above, below = (
        _heights(surface, points[:, None] + sign * directions[:, :, None] * spacing[:, None])
        for sign in (1, -1)
    )
    bends = 2 * present - above - below
    is_free &= np.isfinite(bends[:count]) & (bends[:count] > surface.tolerance)

    scale = np.where(is_free, bends[:count] ** -0.5, 0.0)
    hessian = np.tile(identity, (size, 1, 1))
    for bend, (i, j) in zip(bends[count:], pairs, strict=True):
        mixed = (bend - bends[i] - bends[j]) / 2 * scale[i] * scale[j]
        hessian[:, i, j] = hessian[:, j, i] = np.where(np.isfinite(mixed), mixed, 0.0)
    hessian[np.linalg.det(hessian) < _LEAST_CURVATURE**count] = identity
    slope = np.where(is_free, (above - below)[:count] / 2 * scale, 0.0)
    move = np.linalg.solve(hessian, slope.T[:, :, None])[:, :, 0].T * scale * spacing

    trials = points[:, None] + _STEP_SHARES * move[:, None]
    for axis, line in enumerate(lines):
        trials[axis] = np.clip(trials[axis], *line.reach(points[axis]))
    heights = _heights(surface, trials)
    gains = heights.max(axis=0) - present
    entries = np.flatnonzero(gains > surface.tolerance)
    points[:, entries] = trials[:, heights.argmax(axis=0)[entries], entries]
    return np.where(gains > surface.tolerance, gains, 0.0)


def _heights(surface: Surface, trials: tb.Vector) -> tb.Vector:
    heights = np.fmax(surface.objective.heights(list(trials)), -np.inf)
    return np.broadcast_to(heights, trials.shape[1:])


def _follow_ridges(surface: Surface, points: tb.Vector, is_sharp: Mask) -> tb.Vector:
    """Climb along kinks, in place, and return the gain.

    On a kink that runs across the axes, such as a budget that binds, no single argument can gain.
    So one moves, and the one that has the kink is maximised again at each trial.
    """
    gains = np.zeros(points.shape[1])
    for follower, leader in itertools.permutations(range(len(points)), 2):
        entries = np.flatnonzero(is_sharp[follower])
        if not len(entries):
            continue
        part = surface.subset(entries)
        start = points[:, entries]
        ridge = _Ridge(part, start, leader, follower)
        line = evolve(part.line(start, leader, with_kinks=False), curves=ridge)
        peaks = climb(line, start[leader], *line.reach(start[leader]))
        gain = peaks.heights - part.heights(start)
        is_better = gain > part.tolerance
        moved, _ = ridge.follow(peaks.points[None])
        points[:, entries[is_better]] = moved[:, is_better]
        gains[entries[is_better]] += gain[is_better]
    return gains


@frozen(eq=False)
class _Ridge:
    """The `Curves` along the argument `leader`, with the argument `follower` at its best."""

    surface: Surface
    points: tb.Vector
    leader: int
    follower: int

    def __call__(self, trials: tb.Vector) -> tb.Vector:
        return self.follow(trials)[1].reshape(trials.shape)

    def subset(self, entries: Indices) -> _Ridge:
        return evolve(self, surface=self.surface.subset(entries), points=self.points[:, entries])

    def follow(self, trials: tb.Vector) -> tuple[tb.Vector, tb.Vector]:
        """The points and the heights of all trials, one row after another."""
        entries = np.tile(np.arange(trials.shape[1]), len(trials))
        points = self.points[:, entries]
        points[self.leader] = trials.ravel()
        line = self.surface.subset(entries).line(points, self.follower)
        maxima = maximise(line, points[self.follower], SPARSE)
        points[self.follower] = maxima.points
        return points, maxima.heights
