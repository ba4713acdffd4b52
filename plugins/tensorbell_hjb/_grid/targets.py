"""Small targets for stopping, between a grid and a coarser version of it.

A stopping region recedes by one node in each policy iteration. So a start must neither lose a
target, nor wall it in with nodes that stop at a penalty.
"""

from __future__ import annotations

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import Mask
from tensorbell_hjb._grid.grid import Grid


def with_lost_targets(
    coarse: Grid, obstacle: tb.Vector, fine: Grid, fine_obstacle: tb.Vector, sense: tb.Sense
) -> tb.Vector:
    """The coarse `obstacle`, with each payoff that beats a whole cell moved to the nearest node."""
    better = np.maximum if sense == "max" else np.minimum
    best_around = fine.extremes_from(coarse, obstacle, better)
    (lost,) = np.nonzero(better(fine_obstacle, best_around) != best_around)
    kept = obstacle.copy()
    better.at(kept, fine.nearest_in(coarse, lost), fine_obstacle[lost])
    return kept


def is_plainly_worse(
    fine: Grid, obstacle: tb.Vector, coarse: Grid, value: tb.Vector, sense: tb.Sense
) -> Mask:
    """Where the fine `obstacle` is worse than the coarse `value` at every corner of the cell."""
    if sense == "max":
        return obstacle < fine.extremes_from(coarse, value, np.minimum)
    return obstacle > fine.extremes_from(coarse, value, np.maximum)
