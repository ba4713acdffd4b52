"""Where a jump lands from the nodes of a grid, as probabilities of nodes and of leaving."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from attrs import define, field, frozen
from scipy import sparse

import tensorbell as tb
from tensorbell.toolkit import Indices, Mask, require_memory, row_states
from tensorbell_hjb._grid.grid import Grid
from tensorbell_hjb._grid.landing import Landing
from tensorbell_hjb._grid.laws import Law
from tensorbell_hjb._grid.points import Points
from tensorbell_hjb._model.function import Scope, restricted
from tensorbell_hjb._model.jumps import Density, ParsedJump
from tensorbell_hjb._model.parsing import ParsedModel
from tensorbell_hjb._model.payoffs import worst
from tensorbell_tensors import Moves, Terms

_BINS_FACTOR = 1.5  # the bins of one density, over that power of the intervals which they follow
_BLOCK_OUTCOMES = 1 << 15  # are landed at once, so that their arrays stay in the cache
_SHARE_ROUNDING = 1e-10  # a landing point that gives a node less is meant to be on the next
_BYTES_PER_ENTRY = 110.0  # of the matrix, with its copies in a solve


class Outcomes(NamedTuple):
    """Outcomes of jumps: the number of the start of each, its probability and its target."""

    start: Indices
    probability: tb.Vector
    targets: Points


class GridJump:
    """One jump on one grid, whose densities are integrated as finely as suits that grid."""

    def __init__(self, model: ParsedModel, jump: ParsedJump, grid: Grid) -> None:
        self.model = model
        self.jump = jump
        self.grid = grid
        self._nodes = Points.nodes(grid)
        bins = _count_bins(model, jump, grid)
        self._laws = [Law(variable, bins) for variable in jump.random]
        self._outcomes = math.prod(
            2 * bins if isinstance(variable, Density) else len(variable.values)
            for variable in jump.random
        )
        self._corners = 2 ** len(jump.to.keys() & grid.axes)

    def outcomes(self, node: Indices, scope: Scope) -> Iterator[tuple[Indices, Outcomes]]:
        """Blocks of a list of nodes, over which the arrays in `scope` run, with their outcomes."""
        block_size = max(_BLOCK_OUTCOMES // self._outcomes, 1)
        for first in range(0, len(node), block_size):
            block = np.arange(first, min(first + block_size, len(node)))
            start = np.arange(len(block))
            probability = np.ones(len(block))
            own_scope = restricted(scope, block)
            for law in self._laws:
                earlier, values, chances = law.outcomes(own_scope, len(start))
                start = start[earlier]
                probability = probability[earlier] * chances
                own_scope = restricted(own_scope, earlier) | {law.name: values}
            starts = self._nodes.take(node[block][start])
            targets = starts.moved(self.model, self.jump.to, own_scope)
            yield block, Outcomes(start, probability, targets)

    def matrix(self, scope: Scope, wanted: Mask, time: float) -> JumpMatrix:
        """Land the jumps of the `wanted` choices and nodes. The arrays in `scope` list those."""
        grid = self.grid
        (rows,) = np.nonzero(wanted.ravel())
        entries = len(rows) * min(self._outcomes * self._corners, grid.size)
        remedy = "Use fewer intervals, control points or random variables."
        require_memory(_BYTES_PER_ENTRY * entries, f"The matrix of {self.jump.key}", remedy)

        node = rows % grid.size
        lengths = np.zeros(wanted.size + 1, np.intp)
        leaving = np.zeros(wanted.size)
        blocks = [sparse.csr_array((0, grid.size))]
        beyond = [Outcomes(rows[:0], np.empty(0), self._nodes.take(rows[:0]))]
        for block, outcomes in self.outcomes(node, scope):
            start, probability, targets = outcomes
            self._require_finite(targets, node[block][start])
            landing = Landing.of(self.model, targets, time)
            row = rows[block]
            blocks.append(_mean_weights(landing.weights(grid), outcomes, node[block]))
            lengths[row + 1] = np.diff(blocks[-1].indptr)
            leaving[row] = np.bincount(start, probability * landing.is_known, len(block))
            (outside,) = np.nonzero(landing.is_beyond)
            beyond.append(
                Outcomes(row[start[outside]], probability[outside], targets.take(outside))
            )

        data = np.concatenate([block.data for block in blocks])
        index_type = np.int32 if len(data) < 2**31 else np.int64  # the first multiplies faster
        columns = np.concatenate([block.indices for block in blocks]).astype(index_type)
        starts = np.cumsum(lengths).astype(index_type)
        moves = Moves(sparse.csr_array((data, columns, starts), (wanted.size, grid.size)))
        all_beyond = Outcomes(
            np.concatenate([part.start for part in beyond]),
            np.concatenate([part.probability for part in beyond]),
            Points.joined([part.targets for part in beyond]),
        )
        return JumpMatrix(self, moves, leaving.reshape(wanted.shape), all_beyond, wanted)

    def _require_finite(self, targets: Points, node: Indices) -> None:
        is_finite = np.isfinite(targets.position)
        if not is_finite.all():
            axis, first = np.unravel_index(is_finite.argmin(), is_finite.shape)
            function = self.jump.to[list(self.grid.axes)[axis]]
            raise tb.InputError(
                f"{function.key} is {targets.position[axis, first]} for a jump from "
                f"{self.grid.describe(node[first])}. It must be a finite number for every outcome, "
                "wherever the rate is positive."
            )


@define(eq=False)
class _LastConstant:
    time: float | None = None
    constant: tb.Vector | None = None


@frozen(eq=False)
class JumpMatrix:
    """`E[U(to)] = moves.weights @ U + staying U + constant`, for each choice and node.

    Attributes
    ----------
    moves
        The probability of each other node, after linear interpolation.
    leaving
        The probability of landing beyond a Dirichlet side.
    beyond
        The outcomes that land beyond any side. Their starts are rows of `moves`.
    is_covered
        The rows that were computed. In the others the state stays.
    """

    jump: GridJump
    moves: Moves
    leaving: tb.Vector
    beyond: Outcomes
    is_covered: Mask
    _last: _LastConstant = field(factory=_LastConstant, init=False)

    @property
    def staying(self) -> tb.Vector:
        """The probability that is left to the node itself."""
        return np.asarray(1 - self.leaving - self.moves.totals)

    def constant(self, time: float) -> tb.Vector:
        """What the sides' conditions at `time` add to the mean. It is infinite if one forbids."""
        model = self.jump.model
        last = self._last
        is_timed = any("t" in side.function.names for side in model.sides)
        if last.constant is None or (is_timed and time != last.time):
            last.time = time
            last.constant = self._constant(time)
        return last.constant

    def terms(self, rate: tb.Vector, time: float) -> Terms:
        """The jump's share of the rows, for a rate of the shape (choices, nodes)."""
        terms: Terms = {self.moves: rate}
        if self.leaving.any():
            terms["slack"] = rate * self.leaving
        constant = self.constant(time)
        if constant.any():
            terms["rhs"] = rate * np.where(rate > 0, constant, 0.0)
        return terms

    def _constant(self, time: float) -> tb.Vector:
        model = self.jump.model
        grid = self.jump.grid
        row, probability, targets = self.beyond
        values = Landing.of(model, targets, time).constant
        is_valid = np.isfinite(values) | (values == worst(model.sense))
        if not is_valid.all():
            first = is_valid.argmin()
            position = zip(grid.axes, targets.position[:, first], strict=True)
            raise tb.InputError(
                f"model.boundary is {values[first]} at "
                + ", ".join(f"{name} = {x:.6g}" for name, x in position)
                + f", where {self.jump.jump.key} lands from {grid.describe(row[first] % grid.size)}"
                ". A side's formula must hold wherever a jump can land beyond it."
            )
        total = np.bincount(row, probability * values, self.leaving.size)
        return np.asarray(total, np.float64).reshape(self.leaving.shape)


def _count_bins(model: ParsedModel, jump: ParsedJump, grid: Grid) -> int:
    """The bins of each density. They grow with the grid, so that refining shows their error too.

    That error is of fourth order in a bin's width where the value is smooth, so the square root
    of the intervals matches the grid's second order. Without volatility kinks last, and need more.
    """
    moved = [name for name in grid.axes if name in jump.to] or list(grid.axes)
    intervals = max(len(grid.axes[name]) - 1 for name in moved)
    densities = sum(isinstance(variable, Density) for variable in jump.random)
    if densities > 1:  # their outcomes multiply
        return math.ceil(math.pow(intervals, 1 / densities))
    is_smoothed = all(model.functions[f"volatility.{name}"].number != 0 for name in moved)
    power = 1 / 2 if is_smoothed else 2 / 3
    return math.ceil(_BINS_FACTOR * math.pow(intervals, power))


def _mean_weights(weights: sparse.csr_array, outcomes: Outcomes, node: Indices) -> sparse.csr_array:
    """The mean of the outcomes' `weights` for each start, without that start's own `node`."""
    count = len(outcomes.start)
    weights.data[weights.data < _SHARE_ROUNDING] = 0
    ends = outcomes.start.searchsorted(np.arange(len(node) + 1))
    mixing = sparse.csr_array((outcomes.probability, np.arange(count), ends), (len(node), count))
    mean = sparse.csr_array(mixing @ weights)
    mean.data[mean.indices == node[row_states(mean.indptr.astype(np.intp))]] = 0
    mean.eliminate_zeros()
    return mean
