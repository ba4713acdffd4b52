"""Pushes of many cells at once. Policy iteration alone would lengthen one by a cell at a time."""

from __future__ import annotations

import numpy as np
from scipy import sparse

import tensorbell as tb
from tensorbell_hjb._generator.interventions.offers import Offers
from tensorbell_hjb._model.payoffs import gain_sign

_MOST_FILL = 16  # entries for each node: a slanted push spreads over more nodes as it grows


def after_long_pushes(offers: Offers, value: tb.Vector) -> tb.Vector:
    """A value that one can reach from `value` with each push in turn, by repeated squaring.

    Along an axis it is the best over all lengths of the push.
    """
    sign = gain_sign(offers.model.sense)
    best = sign * value
    doublings = max(offers.grid.intervals).bit_length()
    for item, choice in zip(offers.interventions, offers.first_choices, strict=False):
        if not item.is_push:
            continue
        moves, reward = _one_cell(offers, int(choice))
        for _ in range(doublings):
            best = np.maximum(best, sign * reward + moves @ best)
            if moves.nnz > _MOST_FILL * len(value):
                break
            reward = reward + moves @ reward
            moves = moves @ moves
    return sign * best


def _one_cell(offers: Offers, choice: int) -> tuple[sparse.csr_array, tb.Vector]:
    """The stochastic matrix of a push, and its rewards. Where it is forbidden, one stays."""
    size = offers.grid.size
    decisions = offers.none()
    decisions[offers.is_open, 0] = choice
    rows = offers.rows(decisions)
    graph = rows.graph(size)
    reward = np.zeros(size)
    reward[rows.nodes] = rows.reward
    leaving = graph.sum(axis=1)
    is_taken = np.isfinite(reward) & (leaving > 0)
    scale = np.divide(1, leaving, out=np.zeros(size), where=is_taken)
    moves = sparse.diags_array(scale) @ graph + sparse.diags_array(1.0 * ~is_taken)
    return sparse.csr_array(moves), scale * np.where(is_taken, reward, 0.0)
