"""Where a formula changes branch: the roots of its comparisons, each found on its own."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from attrs import frozen

from tensorbell._base.arrays import Indices, Vector
from tensorbell._base.errors import InputError

MAX_ROOTS = 100_000
"""The most roots that one switch may have, beyond one between each two samples."""

_Values: TypeAlias = Mapping[str, Vector | float]
_SAMPLES = 2049  # of an interval, before any search
_SECTIONS = np.linspace(0, 1, 17)  # each round of a search looks at these shares of a bracket
_ROOT_ROUNDS = 16  # 16^16 takes any bracket to the resolution of doubles
_PEAK_ROUNDS = 9  # 8^9 of a sample's width: a smooth peak is flat to rounding within that
_SAME_ROOT = 1e-11  # of the interval's scale: roots this near differ only by rounding


@frozen(eq=False)
class Switch:
    """A place in a formula that chooses a branch, by the sign or the integer part of a level.

    Attributes
    ----------
    level : callable
        Computes the level from the values of the names: for a comparison, the difference of its
        two sides.
    names : frozenset of str
        The names that the level reads.
    jumps : bool
        Whether the formula may jump there. If not, the place only helps to find a jump: a narrow
        pulse lies round the root of an `abs` or of a square.
    at_integers : bool
        Whether the branch changes at every integer, as for `floor`, and not only at 0.
    """

    level: Callable[[_Values], Vector]
    names: frozenset[str]
    jumps: bool = True
    at_integers: bool = False


class Crossings(NamedTuple):
    """Where a switch changes branch: on which `line`, and between which two near positions."""

    line: Indices
    below: Vector
    above: Vector


@frozen(eq=False)
class LineSwitch:
    """A switch as it is seen along numbered lines.

    Parameters
    ----------
    switch : Switch
    values : callable
        Given the numbers of lines and a position on each, the values of the names there.
    """

    switch: Switch
    values: Callable[[Indices, Vector], _Values]

    def level(self, line: Indices, position: Vector) -> Vector:
        """The level at some places.

        Parameters
        ----------
        line, position : ndarray
            The number of a line, and a position on it, for each place.

        Returns
        -------
        ndarray
        """
        with np.errstate(all="ignore"):
            return np.broadcast_to(self.switch.level(self.values(line, position)), position.shape)

    def branch(self, line: Indices, position: Vector) -> Vector:
        """A number for the branch that is taken at some places. A root has its own.

        Parameters
        ----------
        line, position : ndarray
            The number of a line, and a position on it, for each place.

        Returns
        -------
        ndarray
        """
        level = self.level(line, position)
        branch = np.floor(level) + np.ceil(level) if self.switch.at_integers else np.sign(level)
        return np.where(np.isnan(branch), np.inf, branch)


def find_crossings(
    switches: Sequence[LineSwitch], line: Indices, position: Vector
) -> list[Crossings]:
    """Find where each switch changes branch, along many lines at once.

    The crossings of each switch become samples for the next. So with inner switches first, as
    `Formula.switches` has them, a pulse such as `abs(x) < 1e-9` is found between any samples.

    Parameters
    ----------
    switches : sequence of LineSwitch
    line, position : ndarray
        The samples, sorted by line and then by position.

    Returns
    -------
    list of Crossings
        For each switch. A crossing that two switches share has the same ends in both.

    Raises
    ------
    InputError
        If a switch has too many roots to list.
    """
    found = []
    resolution = np.spacing(np.abs(position).max(initial=0.0)) / len(_SECTIONS)
    for switch in switches:
        branch = switch.branch(line, position)
        (before,) = np.nonzero((branch[1:] != branch[:-1]) & (line[1:] == line[:-1]))
        brackets = Crossings(line[before], position[before], position[before + 1])
        crossings = _narrowed(switch, brackets, resolution)
        found.append(crossings)
        if len(before):
            line = np.concatenate([line, crossings.line, crossings.line])
            position = np.concatenate([position, crossings.below, crossings.above])
            order = np.lexsort((position, line))
            line = line[order]
            position = position[order]
    return found


def _narrowed(switch: LineSwitch, brackets: Crossings, resolution: float) -> Crossings:
    """Cut the brackets into sections again and again, and keep all in which the branch changes."""
    line, below, above = brackets
    most = MAX_ROOTS + len(line)
    for _ in range(_ROOT_ROUNDS):
        is_narrow = above - below <= np.maximum(np.spacing(np.abs(below)), resolution)
        if is_narrow.all():
            break
        cuts = _sections(below, above)
        cuts[is_narrow, 1:] = above[is_narrow, None]
        branch = switch.branch(np.repeat(line, len(_SECTIONS)), cuts.ravel()).reshape(cuts.shape)
        bracket, section = np.nonzero(branch[:, 1:] != branch[:, :-1])
        if len(bracket) > 2 * most:  # a root that is met exactly has a crossing on either side
            raise InputError(f"It changes branch more than {MAX_ROOTS:,} times.")
        line = line[bracket]
        below = cuts[bracket, section]
        above = cuts[bracket, section + 1]
    return Crossings(line, below, above)


def _sections(below: Vector, above: Vector) -> Vector:
    cuts: Vector = below[:, None] + (above - below)[:, None] * _SECTIONS
    cuts[:, -1] = above
    return cuts


def find_roots(
    switches: Sequence[Switch], name: str, lower: float, upper: float, values: _Values
) -> Vector:
    """The sorted places in an interval of `name` at which one of the switches may jump."""

    def values_at(_: Indices, position: Vector) -> _Values:
        return {**values, name: position}

    along = [LineSwitch(switch, values_at) for switch in switches]
    even = np.linspace(lower, upper, _SAMPLES)
    samples = functools.reduce(np.union1d, [_peaks(switch, even) for switch in along], even)
    found = find_crossings(along, np.zeros(len(samples), np.intp), samples)
    roots = [np.empty(0)]
    misses = [np.empty(0)]
    for switch, crossings in zip(along, found, strict=True):
        if switch.switch.jumps:
            ends = np.concatenate([crossings.below, crossings.above])
            level = switch.level(np.tile(crossings.line, 2), ends)
            roots.append(ends)
            misses.append(np.abs(level - np.round(level) if switch.switch.at_integers else level))
    same = _SAME_ROOT * max(abs(lower), abs(upper))
    return _best_of_each_cluster(np.concatenate(roots), np.concatenate(misses), same)


def _peaks(switch: LineSwitch, samples: Vector) -> Vector:
    """The level's local extrema: round one, it may cross and come back between two samples."""
    with np.errstate(all="ignore"):
        slope = np.sign(np.diff(switch.level(np.zeros(len(samples), np.intp), samples)))
    (before,) = np.nonzero((slope[:-1] != 0) & (slope[:-1] * slope[1:] <= 0))
    if len(before) == 0:
        return np.empty(0)
    below = samples[before]
    above = samples[before + 2]
    rows = np.arange(len(before))
    for _ in range(_PEAK_ROUNDS):
        cuts = _sections(below, above)
        level = switch.level(np.zeros(cuts.size, np.intp), cuts.ravel()).reshape(cuts.shape)
        best = np.argmax(slope[before, None] * level, axis=1).clip(1, len(_SECTIONS) - 2)
        below = cuts[rows, best - 1]
        above = cuts[rows, best + 1]
    return (below + above) / 2


def _best_of_each_cluster(roots: Vector, misses: Vector, same: float) -> Vector:
    """Of roots that lie within `same` of the next, the one at which the level misses least."""
    order = np.argsort(roots)
    roots = roots[order]
    cluster = np.cumsum(np.diff(roots, prepend=-np.inf) > same)
    ranking = np.lexsort((misses[order], cluster))
    _, first = np.unique(cluster[ranking], return_index=True)
    return roots[ranking[first]]
