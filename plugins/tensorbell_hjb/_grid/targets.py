"""Small targets for stopping, between a grid and a coarser version of it.

A stopping region recedes by one node in each policy iteration. So a start must neither lose a
target, nor wall it in with nodes that stop at a penalty.
"""

from __future__ import annotations

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import Mask
from tensorbell_hjb._grid.grid import Grid
from tensorbell_hjb._model.payoffs import better, gain_sign


def with_lost_targets(
    coarse: Grid, obstacle: tb.Vector, fine: Grid, fine_obstacle: tb.Vector, sense: tb.Sense
) -> tb.Vector:
    """The coarse `obstacle`, with each payoff that beats a whole cell moved to the nearest node."""
    pick = better(sense)
    best_around = fine.extremes_from(coarse, obstacle, pick)
    (lost,) = np.nonzero(pick(fine_obstacle, best_around) != best_around)
    if not len(lost):
        return obstacle
    kept = obstacle.copy()
    pick.at(kept, fine.nearest_in(coarse, lost), fine_obstacle[lost])
    return kept


def corrected_stops(
    stops: Mask, fine: Grid, obstacle: tb.Vector, coarse: Grid, value: tb.Vector, sense: tb.Sense
) -> Mask:
    """The `stops` of the nearest coarse nodes, but for where the coarse `value` plainly decides.

    It does where the fine `obstacle` is worse than it is at all corners of the cell, or as good as
    it is at the best one.
    """
    sign = gain_sign(sense)
    payoff = sign * obstacle
    lowest = fine.extremes_from(coarse, sign * value, np.minimum)
    highest = fine.extremes_from(coarse, sign * value, np.maximum)
    return (stops & (payoff >= lowest)) | ((payoff >= highest) & (payoff > lowest))
