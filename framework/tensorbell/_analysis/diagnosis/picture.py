"""The graph of a small tensor, with its strict and trapped rows marked."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from tensorbell._analysis.diagnosis.verdicts import Verdicts
from tensorbell._base.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_MOST_DRAWN = 60
# In points: the radius of one vertex, and the sum of the radii that fit round the circle.
_LARGEST_RADIUS = 14
_ALL_RADII = 450
_ARROW = {"arrowstyle": "-|>", "color": "0.35", "connectionstyle": "arc3,rad=0.15"}


def draw_graph(found: Verdicts, figure: Figure) -> None:
    """Draw the rows on a circle, with an arrow for each edge."""
    if found.size > _MOST_DRAWN:
        raise InputError(
            f"A graph of {found.size:,} rows is too large to draw; the limit is {_MOST_DRAWN}. "
            "Leave out --plot."
        )
    figure.set_size_inches(6, 6.2)
    axes = figure.add_subplot(aspect="equal", xlim=(-1.2, 1.2), ylim=(-1.2, 1.2))
    axes.axis("off")
    angles = 2 * np.pi * np.arange(found.size) / found.size
    x = np.sin(angles)
    y = np.cos(angles)
    radius = min(_LARGEST_RADIUS, _ALL_RADII / found.size)
    arrow = {**_ARROW, "shrinkA": radius, "shrinkB": radius}
    for i, j in zip(*found.graph.nonzero(), strict=True):
        if i != j:
            axes.annotate("", (x[j], y[j]), (x[i], y[i]), arrowprops=arrow)
    others = np.setdiff1d(np.arange(found.size), np.union1d(found.strict_rows, found.trapped_rows))
    kinds = [
        ("strict", found.strict_rows, "#8ecae6", "s"),
        ("reaches a strict row", others, "white", "o"),
        ("trapped", found.trapped_rows, "#f4a261", "o"),
    ]
    for label, rows, colour, marker in kinds:
        axes.scatter(
            x[rows],
            y[rows],
            (1.8 * radius) ** 2,
            colour,
            marker=marker,
            edgecolors="0.2",
            label=label,
            zorder=3,
        )
    for row in range(found.size):
        axes.text(
            x[row], y[row], str(row), ha="center", va="center", fontsize=min(11, radius), zorder=4
        )
    figure.legend(loc="outside lower center", ncols=3, frameon=False, markerscale=7 / radius)
