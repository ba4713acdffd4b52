"""Four kinds of decision process to maximise, as (transitions, rewards, states, discount)."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order


def _rows(successors, chances, size):
    count, width = successors.shape
    starts = np.arange(count + 1, dtype=np.int32) * width
    matrix = sparse.csr_array(
        (chances.flatten(), successors.astype(np.int32).ravel(), starts), (count, size)
    )
    matrix.sum_duplicates()
    return matrix


def garnet(size=100_000, discount=0.99):
    """Ten actions with ten random successors each: it mixes fast, and any LU fills in."""
    random, count = np.random.default_rng(0), 10 * size
    moves = _rows(random.integers(0, size, (count, 10)), random.dirichlet(np.ones(10), count), size)
    return moves, random.random(count), np.arange(count) // 10, discount


def maze(side=300, discount=0.999, goal=(-1, -1)):
    """A slippery grid that is one fifth walls. A step costs 1 wherever the goal is in reach."""
    walls, size = np.random.default_rng(1).random((side, side)) < 0.2, side * side
    cells, (down, right) = np.arange(size), np.mod(goal, side)
    walls[max(down - 2, 0) : down + 3, max(right - 2, 0) : right + 3] = False
    places = np.array(np.divmod(cells, side))
    ahead = [
        np.clip(places + np.c_[[*step]], 0, side - 1) for step in [(-1, 0), (0, 1), (1, 0), (0, -1)]
    ]
    moved = np.array([np.where(walls[i, j], cells, i * side + j) for i, j in ahead]).T
    successors = np.stack([moved, np.roll(moved, -1, axis=1), np.roll(moved, 1, axis=1)], axis=2)
    successors[down * side + right] = end = down * side + right
    backward = sparse.csr_array(
        (np.ones(12 * size), (successors.ravel(), np.repeat(cells, 12))), (size, size)
    )
    rewards = np.zeros((size, 4))
    rewards[breadth_first_order(backward, end)[0][1:]] = -1
    moves = _rows(successors.reshape(-1, 3), np.tile([0.8, 0.1, 0.1], (4 * size, 1)), size)
    return moves, rewards.ravel(), np.repeat(cells, 4), discount


def queue(size=100_000, discount=0.9999):
    """A queue with a choice of three service rates: banded, and it mixes slowly."""
    states, service = np.arange(3 * size) // 3, np.tile([0.3, 0.4, 0.55], size)
    successors = np.clip(states[:, None] + [-1, 0, 1], 0, size - 1)
    moves = _rows(successors, np.c_[service, 0.65 - service, np.full(3 * size, 0.35)], size)
    return moves, -states / 100 - np.tile([0.0, 1.0, 4.0], size), states, discount


def savings(assets=1000, discount=0.96):
    """A household with two incomes and log utility: few states, and very many actions."""
    grid, switching = np.linspace(1e-10, 20, assets), np.array([[0.9, 0.1], [0.1, 0.9]])
    spent = np.add.outer(1.03 * grid, [0.0956, 0.956]).reshape(-1, 1) - grid
    states, saved = np.nonzero(spent > 0)
    moves = _rows(2 * saved[:, None] + [0, 1], switching[states % 2], 2 * assets)
    return moves, np.log(spent[states, saved]), states, discount


def shuffled(moves, rewards, states, discount):
    """The same process with its states numbered at random."""
    number = np.random.default_rng(2).permutation(moves.shape[1])
    order = np.argsort(number[states], kind="stable")
    moves = moves[order]
    moves = sparse.csr_array(
        (moves.data, number[moves.indices].astype(np.int32), moves.indptr), moves.shape
    )
    moves.sort_indices()
    return moves, rewards[order], number[states][order], discount
