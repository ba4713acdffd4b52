"""The best continuous controls at every node of a grid, given the value."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from attrs import define, evolve, field

import tensorbell as tb
from tensorbell.toolkit import EPSILON, Indices, Mask
from tensorbell_hjb._generator.continuous.hamiltonian import Actions, Hamiltonian
from tensorbell_hjb._generator.continuous.heights import Features, Heights
from tensorbell_hjb._generator.continuous.stencil import Parts
from tensorbell_hjb._search import joint
from tensorbell_hjb._search.line import anchor_of, surroundings
from tensorbell_hjb._search.scan import DENSE, SPARSE, has_several_peaks, scan_points
from tensorbell_hjb._search.surface import Surface
from tensorbell_tensors import Terms

_BLOCK = 8192  # entries that are searched at a time, so that memory does not grow with a scan
_ROUNDINGS = 16 * EPSILON  # of the Hamiltonian's terms
_SURVEYED = 32  # nodes at which a dense scan looks for several peaks
_GOLDEN_RATIO = (5**0.5 - 1) / 2  # its multiples spread over a grid of any shape
_UNIT_SAMPLES = 64


class Found(NamedTuple):
    """Better actions, what they gain, and for each control the direction in which it escapes.

    `is_infinite` marks the entries whose Hamiltonian is infinitely good.
    """

    actions: Actions
    gains: tb.Vector
    escapes: Indices
    is_infinite: Mask


@define(eq=False)
class Optimiser:
    """Searches one `Hamiltonian`, and remembers what does not depend on the value.

    `rugged` has the controls along which several peaks have been seen, on any grid at any time.
    """

    hamiltonian: Hamiltonian
    rugged: set[str]
    _kinks: tb.Vector | None = field(default=None, init=False)
    _start: tuple[Actions, Mask] | None = field(default=None, init=False)
    _last: tuple[Actions, Parts, Terms] | None = field(default=None, init=False)

    @property
    def can_step(self) -> bool:
        """Whether cheap local steps are likely to lead to the best actions."""
        return self.hamiltonian.combinations == 1 and not self.rugged

    def rows(self, actions: Actions) -> Terms:
        """What the actions add to the rows."""
        return self._evaluated(actions)[1]

    def measure(self, features: Features, actions: Actions) -> tuple[tb.Vector, tb.Vector]:
        """Each entry's Hamiltonian, and the sum of its absolute terms."""
        nodes = self.hamiltonian.nodes
        heights = np.zeros(len(nodes))
        sizes = np.zeros(len(nodes))
        for part, values in self._evaluated(actions)[0].items():
            term = values * features.at(part, nodes)[0]
            heights += term
            sizes += np.abs(term)
        return np.fmax(heights, -np.inf), np.where(sizes < np.inf, sizes, 0.0)

    def step(
        self, features: Features, actions: Actions, heights: tb.Vector, sizes: tb.Vector
    ) -> Found:
        """One cheap move uphill."""
        points = actions.points.copy()
        gains = np.zeros(len(sizes))
        for block, surface in _blocks(self._surface(features, actions, sizes)):
            points[:, block], gains[block] = joint.improve(
                surface, points[:, block], heights[block]
            )
        escapes = np.zeros(points.shape, np.intp)
        is_infinite = np.zeros(len(gains), np.bool_)
        return Found(Actions(actions.combinations, points), gains, escapes, is_infinite)

    def search(
        self, features: Features, actions: Actions, sizes: tb.Vector, *, is_rough: bool
    ) -> Found:
        """The best actions that a scan of each range shows. A tie keeps `actions`.

        A scan that `is_rough` is sparse, even along a control that has several peaks.
        """
        surface = self._surface(features, actions, sizes)
        counts = [SPARSE] * len(actions.points) if is_rough else self._survey(surface, actions)
        points = actions.points.copy()
        heights = np.empty(len(sizes))
        gains = np.empty(len(sizes))
        escapes = np.zeros(points.shape, np.intp)
        for block, part in _blocks(surface):
            summit = joint.ascend(part, points[:, block], counts)
            points[:, block], heights[block], gains[block], escapes[:, block] = summit

        combinations = actions.combinations.copy()
        for entries, others in self._other_combinations(actions.combinations):
            part = self._with_combinations(surface, features, entries, others)
            start, _ = joint.admissible(part, actions.points[:, entries])
            summit = joint.ascend(part, start, counts)
            top = heights + surface.tolerance
            np.maximum.at(top, entries, summit.heights)
            wins = summit.heights >= top[entries]
            wins &= summit.heights > (heights + surface.tolerance)[entries]
            winners = entries[wins]
            combinations[winners] = others[wins]
            points[:, winners] = summit.points[:, wins]
            gains[winners] += summit.heights[wins] - heights[winners]
            heights[winners] = summit.heights[wins]
            escapes[:, winners] = summit.escapes[:, wins]
        return Found(Actions(combinations, points), gains, escapes, heights == np.inf)

    def search_at(
        self, entries: Indices, features: Features, actions: Actions, sizes: tb.Vector
    ) -> Found:
        """As `search` at some entries only, if `can_step`. The others keep their actions."""
        points = actions.points.copy()
        heights = np.zeros(len(sizes))
        gains = np.zeros(len(sizes))
        escapes = np.zeros(points.shape, np.intp)
        if len(entries):
            for block, part in _blocks(self._surface(features, actions, sizes).subset(entries)):
                some = entries[block]
                summit = joint.ascend(part, points[:, some], [SPARSE] * len(points))
                points[:, some], heights[some], gains[some], escapes[:, some] = summit
        return Found(Actions(actions.combinations, points), gains, escapes, heights == np.inf)

    @np.errstate(all="ignore")
    def start(self) -> tuple[Actions, Mask]:
        """As `allowed`. An unbounded control starts where the state rests: that has its units."""
        if self._start is None:
            size = len(self.hamiltonian.nodes)
            anchors = np.array(list(map(anchor_of, self.hamiltonian.lower, self.hamiltonian.upper)))
            actions = Actions(np.zeros(size, np.intp), anchors)
            surface = self._surface(Features(self.hamiltonian, None), actions, np.zeros(size))
            points = joint.landmarks(surface)[0]
            for axis in range(len(points)):
                line = surface.line(points, axis)
                if not len(line.kinks):
                    continue
                rests = line.kinks[0]
                is_unbounded = np.abs(points[axis] - rests) > surroundings(rests)
                is_unbounded |= bool(line.open_ends)
                if is_unbounded.any():
                    is_allowed = line.curves(rests[None])[0] > -np.inf
                    np.copyto(points[axis], rests, where=is_unbounded & is_allowed)
            self._start = self.allowed(Actions(actions.combinations, points))
        return self._start

    @np.errstate(all="ignore")
    def allowed(self, actions: Actions) -> tuple[Actions, Mask]:
        """The nearest allowed actions that can be found, and the entries that have none."""
        hamiltonian = self.hamiltonian
        points = np.clip(actions.points, hamiltonian.lower, hamiltonian.upper)
        combinations = actions.combinations.copy()
        features = Features(hamiltonian, None)
        surface = self._surface(features, Actions(combinations, points), np.zeros(points.shape[1]))
        points, is_forbidden = joint.admissible(surface, points)
        for entries, others in self._other_combinations(actions.combinations, is_forbidden):
            part = self._with_combinations(surface, features, entries, others)
            moved, fails = joint.admissible(part, points[:, entries])
            combinations[entries[~fails]] = others[~fails]
            points[:, entries[~fails]] = moved[:, ~fails]
            is_forbidden[entries[~fails]] = False
        return Actions(combinations, points), is_forbidden

    @np.errstate(all="ignore")
    def samples(self) -> list[Actions]:
        """Actions of all kinds, which show where the state can go. The start is the first."""
        start, _ = self.start()
        size = len(start.combinations)
        features = Features(self.hamiltonian, None)
        samples = [start]
        for combination in range(self.hamiltonian.combinations):
            listed = np.full(size, combination)
            surface = self._surface(features, Actions(listed, start.points), np.zeros(size))
            if len(start.points) > 1:
                samples += [Actions(listed, points) for points in joint.resting_points(surface)]
            for axis in range(len(start.points)):
                line = surface.line(start.points, axis)
                trials = scan_points(line.lower, line.upper, line.unit, SPARSE)
                if line.open_ends:
                    rests = start.points[axis]
                    trials = np.array([line.anchor, (rests + line.anchor) / 2, *line.reach(rests)])
                kinks = np.where(np.isnan(line.kinks), start.points[axis], line.kinks)
                for row in (*trials, *kinks):
                    points = start.points.copy()
                    points[axis] = row
                    samples.append(Actions(listed, points))
        return samples

    def _evaluated(self, actions: Actions) -> tuple[Parts, Terms]:
        """Each policy is asked for several times: for its residual, its equation and its sizes."""
        if self._last is None or not all(map(np.array_equal, self._last[0], actions)):
            parts = self.hamiltonian.parts_of(actions)
            self._last = (actions, parts, self.hamiltonian.rows(parts))
        return self._last[1:]

    def _surface(self, features: Features, actions: Actions, sizes: tb.Vector) -> Surface:
        hamiltonian = self.hamiltonian
        lower = hamiltonian.lower
        upper = hamiltonian.upper
        objective = Heights(hamiltonian, features, hamiltonian.trial(actions.combinations), {})
        units = list(map(_unit, lower, upper, actions.points))
        surface = Surface(objective, lower, upper, units, _ROUNDINGS * sizes, self._kinks)
        if self._kinks is None and len(units) == hamiltonian.combinations == 1:
            self._kinks = surface.line(actions.points, 0).kinks
            return evolve(surface, kinks=self._kinks)
        return surface

    def _with_combinations(
        self, surface: Surface, features: Features, entries: Indices, combinations: Indices
    ) -> Surface:
        trial = self.hamiltonian.trial(combinations, entries)
        objective = Heights(self.hamiltonian, features, trial, {})
        return evolve(surface.subset(entries), objective=objective)

    def _other_combinations(
        self, present: Indices, where: Mask | None = None
    ) -> Iterator[tuple[Indices, Indices]]:
        """Blocks of entries, each with a combination other than its `present` one."""
        count = self.hamiltonian.combinations
        chosen = np.arange(len(present)) if where is None else np.flatnonzero(where)
        total = (count - 1) * len(chosen)
        for first in range(0, total, _BLOCK):
            shifts, places = np.divmod(np.arange(first, min(first + _BLOCK, total)), len(chosen))
            entries = chosen[places]
            yield entries, (present[entries] + shifts + 1) % count

    def _survey(self, surface: Surface, actions: Actions) -> list[int]:
        """How many points each control's scan needs, by a dense scan at a few nodes."""
        names = self.hamiltonian.names
        size = len(actions.combinations)
        entries = (np.arange(_SURVEYED) * _GOLDEN_RATIO % 1 * size).astype(np.intp)
        entries[1] = size - 1
        combinations = np.arange(_SURVEYED) % self.hamiltonian.combinations
        assert isinstance(surface.objective, Heights)
        part = self._with_combinations(surface, surface.objective.features, entries, combinations)
        for axis, name in enumerate(names):
            line = part.line(actions.points[:, entries], axis, with_kinks=False)
            if name not in self.rugged and has_several_peaks(line):
                self.rugged.add(name)
        return [DENSE if name in self.rugged else SPARSE for name in names]


def _blocks(surface: Surface) -> Iterator[tuple[slice, Surface]]:
    size = len(surface.tolerance)
    if size <= _BLOCK:
        yield slice(None), surface
        return
    count = -(-size // _BLOCK)
    for number in range(count):
        first = number * size // count
        end = (number + 1) * size // count
        yield slice(first, end), surface.subset(np.arange(first, end))


def _unit(lower: tb.Vector, upper: tb.Vector, points: tb.Vector) -> float:
    """A typical distance of the present actions from their anchor: the upper quartile, or 1."""
    every = slice(None, None, len(points) // _UNIT_SAMPLES | 1)
    distances = np.abs(points[every] - anchor_of(lower[every], upper[every]))
    distances = np.sort(distances[distances > 0])
    return float(distances[3 * len(distances) // 4]) if len(distances) else 1.0
