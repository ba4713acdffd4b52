"""The cells between the nodes of one variable, and those round its nodes."""

from __future__ import annotations

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import Indices


def cell_of(nodes: tb.Vector, x: tb.Vector | float) -> tuple[Indices, tb.Vector]:
    """For each coordinate: the node at which its cell starts, and how far along the cell it is.

    Beyond an end the cell is the outermost, and the share is below 0 or above 1.
    """
    below = np.asarray(nodes[1:-1].searchsorted(x, side="right"))
    start = nodes[below]
    return below, (x - start) / (nodes[below + 1] - start)


def midpoints(nodes: tb.Vector) -> tb.Vector:
    """Where the nearest node changes. Searching them for a coordinate gives that node."""
    return (nodes[1:] + nodes[:-1]) / 2


def borders(nodes: tb.Vector) -> tb.Vector:
    """The ends of the stretches that are nearest to each node, those of the domain included."""
    return np.concatenate([nodes[:1], midpoints(nodes), nodes[-1:]])
