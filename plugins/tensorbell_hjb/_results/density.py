"""The picture of a distribution on a grid: the density of each variable, and of the first two."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

import tensorbell as tb
from tensorbell_hjb._grid.cells import borders
from tensorbell_hjb._grid.grid import Grid

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_PANEL_INCHES = (4.6, 3.8)
_UNSEEN = 1e-5  # this much mass at each end is left out of the view
_MARGIN = 0.05  # of the view's width
_ATOM = 0.005  # a node with more mass than this, and far more than its neighbours, is marked
_ATOM_RATIO = 3
_BULK = 0.9  # the colours span the densities below which this much of the mass lies


def draw_density(figure: Figure, grid: Grid, mass: tb.Vector) -> None:
    """`mass` has the grid's shape, with a last axis for regimes."""
    for axis in grid.periodic:  # the first node's cell has a half at each end
        mass = mass.take(np.arange(grid.shape[axis]) % grid.intervals[axis], axis)
        np.moveaxis(mass, axis, 0)[[0, -1]] /= 2
    count = len(grid.axes) + (len(grid.axes) > 1)
    figure.set_size_inches(_PANEL_INCHES[0] * count + 1, _PANEL_INCHES[1])
    panels = figure.subplots(1, count, squeeze=False)[0]
    for axis, (name, nodes) in enumerate(grid.axes.items()):
        others = tuple(other for other in range(len(grid.axes)) if other != axis)
        _draw_marginal(panels[axis], name, nodes, mass.sum(axis=others))
    if len(grid.axes) > 1:
        _draw_joint(panels[-1], grid, mass.sum(axis=tuple(range(2, mass.ndim))))
        panels[-1].set(xlim=panels[0].get_xlim(), ylim=panels[1].get_xlim())


def _draw_marginal(axes: Axes, name: str, nodes: tb.Vector, mass: tb.Vector) -> None:
    """A curve for each regime. An atom, as on a borrowing limit, is a marker with its mass."""
    widths = np.diff(borders(nodes))
    for regime, masses in enumerate(mass.T):
        colour = f"C{regime}"
        density = masses / widths
        beside = np.pad(density, 1)
        is_atom = (masses > _ATOM) & (density > _ATOM_RATIO * np.maximum(beside[:-2], beside[2:]))
        label = f"regime {regime}" if mass.shape[1] > 1 else None
        axes.plot(nodes, np.where(is_atom, np.nan, density), color=colour, label=label)
        for x, atom in zip(nodes[is_atom], masses[is_atom], strict=True):
            axes.plot(x, 0, "o", color=colour, clip_on=False, label=f"mass {atom:.3g} at {x:.4g}")
    below = np.cumsum(mass.sum(axis=1))
    first, last = below.searchsorted([_UNSEEN, 1 - _UNSEEN])
    left = nodes[max(first - 1, 0)]
    right = nodes[min(last + 1, len(nodes) - 1)]
    margin = _MARGIN * (right - left)
    axes.set(xlabel=name, ylabel="density", xlim=(left - margin, right + margin), ylim=(0, None))
    axes.grid(alpha=0.3)
    if axes.get_legend_handles_labels()[0]:
        axes.legend()


def _draw_joint(axes: Axes, grid: Grid, mass: tb.Vector) -> None:
    (x_name, x), (y_name, y), *_ = grid.axes.items()
    density = mass / np.outer(np.diff(borders(x)), np.diff(borders(y)))
    rising = density.argsort(axis=None)
    top = density.flat[rising[np.cumsum(mass.flat[rising]).searchsorted(_BULK)]]
    mesh = axes.pcolormesh(borders(x), borders(y), density.T, vmax=top, rasterized=True)
    axes.figure.colorbar(mesh, ax=axes, label="density", extend="max")
    axes.set(xlabel=x_name, ylabel=y_name)
