"""Quadrature against many densities at once, each on a numbered line.

First the lines are cut into cells that resolve the densities. Runs of cells then make a few bins,
and each bin is replaced by the two points that share its first three moments: Gauss's rule for
that weight. So the number of points does not depend on how narrow or rough a density is.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import EPSILON, Indices, Mask

LineDensity: TypeAlias = Callable[[Indices, tb.Vector], tb.Vector]
"""The density at positions, which have a column for each of the numbers of lines."""

_GAUSS_NODES = 0.5 + np.sqrt(0.15) * np.array([[-1.0], [0.0], [1.0]])
_GAUSS_WEIGHTS = np.array([[5.0], [8.0], [5.0]]) / 18
_NEAR_ENDS = np.array([[1e-9], [1 - 1e-9]])  # of a cell: on an end, another branch may hold
_CELL_ERROR = 1e-9  # of the line's mass
_MOST_HALVINGS = 60
_MOST_CELLS = 4_000_000  # that are halved at once
_NARROWEST = 256 * EPSILON  # of a cell's distance from 0: below it, its nodes round to its ends
_DENSITY_POWER = 1 / 3  # bins are even in the integral of this power, and so follow the tails too


class Cells(NamedTuple):
    """Intervals on numbered lines."""

    line: Indices
    lower: tb.Vector
    upper: tb.Vector

    @classmethod
    def between(cls, line: Indices, position: tb.Vector) -> Cells:
        """The intervals between positions in any order, but for those that are only rounding."""
        order = np.lexsort((position, line))
        line = line[order]
        position = position[order]
        cells = cls(line[1:], position[:-1], position[1:])
        return cells.take((line[1:] == line[:-1]) & cells.is_wide())

    def take(self, which: Indices | Mask) -> Cells:
        """Some of the cells."""
        return Cells(self.line[which], self.lower[which], self.upper[which])

    def is_wide(self) -> Mask:
        """Which cells are wider than rounding."""
        return self.upper - self.lower > _NARROWEST * np.abs(self.lower)

    def at(self, shares: tb.Vector) -> tb.Vector:
        """The positions so far along each cell."""
        return self.lower + shares * (self.upper - self.lower)

    def halved(self) -> Cells:
        """The lower halves, and then the upper ones."""
        middle = (self.lower + self.upper) / 2
        return Cells(np.tile(self.line, 2), np.r_[self.lower, middle], np.r_[middle, self.upper])


class Atoms(NamedTuple):
    """Point masses, sorted by line."""

    line: Indices
    position: tb.Vector
    mass: tb.Vector


class Resolved(NamedTuple):
    """Sorted cells with their masses, and where halving has stopped short of resolving them."""

    cells: Cells
    mass: tb.Vector
    is_unresolved: Mask


def resolve(density: LineDensity, unchecked: LineDensity, cells: Cells, lines: int) -> Resolved:
    """Halve the cells until Gauss's and Simpson's rules agree in each.

    Simpson's rule looks at a cell's ends, and so sees a peak that is centred on one, however
    narrow. The density may be singular there, so those values come from `unchecked`.
    """
    finished = []
    finished_mass = np.zeros(lines)
    for halvings in range(_MOST_HALVINGS + 1):
        width = cells.upper - cells.lower
        inner = density(cells.line, cells.at(_GAUSS_NODES))
        ends = unchecked(cells.line, cells.at(_NEAR_ENDS))
        mass = width * (_GAUSS_WEIGHTS * inner).sum(axis=0)
        simpson = width * (ends.sum(axis=0) + 4 * inner[1]) / 6
        total = finished_mass + np.bincount(cells.line, mass, lines)
        is_rough = ~(np.abs(mass - simpson) <= _CELL_ERROR * total[cells.line])
        may_go_on = halvings < _MOST_HALVINGS and np.count_nonzero(is_rough) <= _MOST_CELLS
        is_done = ~(is_rough & cells.is_wide() & may_go_on)
        finished.append((*cells.take(is_done), mass[is_done], is_rough[is_done]))
        if is_done.all():
            break
        finished_mass += np.bincount(cells.line[is_done], mass[is_done], lines)
        cells = cells.take(~is_done).halved()
    line, lower, upper, mass, is_rough = map(np.concatenate, zip(*finished, strict=True))
    order = np.lexsort((lower, line))
    return Resolved(Cells(line, lower, upper).take(order), mass[order], is_rough[order])


def fine_atoms(density: LineDensity, cells: Cells) -> Atoms:
    """Three Gauss points in each cell."""
    position = cells.at(_GAUSS_NODES)
    mass = (cells.upper - cells.lower) * _GAUSS_WEIGHTS * density(cells.line, position)
    return Atoms(np.repeat(cells.line, len(position)), position.T.ravel(), mass.T.ravel())


def binned_atoms(density: LineDensity, resolved: Resolved, opens_bin: Mask, bins: int) -> Atoms:
    """Two points for each of so many `bins` of a line, and for each cell that `opens_bin`.

    Every line must have mass, and its first cell must open a bin. The borders move continuously
    with the density, so that the rule can be differentiated by a parameter.
    """
    cells = resolved.cells
    parent, border = _borders(resolved, bins)
    own = np.r_[np.arange(len(cells.line)), parent]
    lower = np.r_[cells.lower, border]
    order = np.lexsort((lower, own))
    own = own[order]
    lower = lower[order]
    upper = np.where(np.diff(own, append=-1) == 0, np.roll(lower, -1), cells.upper[own])
    bin_number = np.cumsum(np.r_[opens_bin, np.ones(len(parent), np.bool_)][order])
    pieces = Cells(cells.line[own], lower, upper)
    is_kept = upper > lower
    atoms = fine_atoms(density, pieces.take(is_kept))
    return _two_points_each(atoms, np.repeat(bin_number[is_kept], len(_GAUSS_NODES)))


def _borders(resolved: Resolved, bins: int) -> tuple[Indices, tb.Vector]:
    """The inner borders of each line's bins: the cell of each, and its position."""
    cells = resolved.cells
    width = cells.upper - cells.lower
    measure = resolved.mass**_DENSITY_POWER * width ** (1 - _DENSITY_POWER)
    totals = np.bincount(cells.line, measure)
    measure /= totals[cells.line]
    reached = np.cumsum(measure)  # line k runs from k to k + 1
    wanted = np.add.outer(np.arange(len(totals)), np.arange(1, bins) / bins).ravel()
    parent = reached.searchsorted(wanted)
    share = np.clip(1 - (reached[parent] - wanted) / measure[parent], 0, 1)
    return parent, cells.take(parent).at(share)


def _two_points_each(atoms: Atoms, bin_number: Indices) -> Atoms:
    """For each bin that has mass, two points with its mass, mean, variance and skewness."""
    has_mass = atoms.mass > 0
    line, position, mass = (array[has_mass] for array in atoms)
    is_first = np.diff(bin_number[has_mass], prepend=-1) > 0
    (starts,) = np.nonzero(is_first)
    own_bin = np.cumsum(is_first) - 1
    total = np.add.reduceat(mass, starts)
    share = mass / total[own_bin]
    mean = np.add.reduceat(share * position, starts)
    deviation = position - mean[own_bin]
    squares = share * deviation**2
    variance = np.add.reduceat(squares, starts)
    third_moment = np.add.reduceat(squares * deviation, starts)

    is_spread = variance > 0
    shift = np.divide(third_moment, 2 * variance, out=np.zeros_like(mean), where=is_spread)
    reach = np.sqrt(variance + shift**2)
    tilt = np.divide(shift, reach, out=np.zeros_like(mean), where=is_spread)
    sides = np.array([-1.0, 1.0])
    points = (mean + shift)[:, None] + reach[:, None] * sides
    masses = total[:, None] * (1 - tilt[:, None] * sides) / 2
    return Atoms(np.repeat(line[starts], 2), points.ravel(), masses.ravel())
