"""Parts of rows whose neighbours vary by node and by choice.

A `Moves` is a key of `Terms`, as an offset is. The array under it holds a rate, and together they
add `rate[c, i] Σ_j weights[c, i, j] (u[i] - u[j])` to the row of node i under choice c. Either may
be the same for all choices. Such a term has no share in the row sum, which stays under "slack".

| To state | The weights are | The rate is |
|---|---|---|
| a wide stencil | those of each node's own neighbours | 1 |
| a jump | the probabilities of landing on each node | its intensity, which a choice may set |
| an impulse | those that interpolate at each choice's target | any positive scale of its row |

What a jump takes from outside the grid is not a move: it adds to "slack" and "rhs". A group of
terms may have any number of `Moves`, since each is a key of its own.

The equation of a policy then has a `tensorbell.WideStencil`, whose `links` are the chosen moves and
whose `band` is all the rest. A policy set of another kind, such as one with alternatives to
continuing, uses `Moves.differences` to compare its choices and `Moves.chosen` to assemble them.
"""

from __future__ import annotations

import numpy as np
from attrs import field, frozen
from scipy import sparse

import tensorbell as tb
from tensorbell.toolkit import Indices, row_states, weighted_differences


@frozen(eq=False)
class Moves:
    """The neighbours of each node under each choice, with their weights.

    Parameters
    ----------
    weights : csr_array, shape (choices * nodes, nodes)
        Row `c * nodes + i` has the nonnegative weights of node i under choice c. Columns may be
        unsorted or repeated. A node must not be its own neighbour; `of` and `to` see to that.

    Attributes
    ----------
    totals : ndarray, shape (choices, nodes)
        The sum of each row's weights.

    Examples
    --------
    On four nodes, the first choice moves to node 0, and the second to nodes 2 and 3 alike.

    >>> import numpy as np
    >>> from tensorbell_tensors import Moves
    >>> targets = np.array([[[0, 0]], [[2, 3]]])
    >>> moves = Moves.to(targets, np.full((1, 4, 1), 0.5))
    >>> moves.differences(np.array([0.0, 1.0, 2.0, 4.0])).tolist()
    [[0.0, 1.0, 2.0, 4.0], [-3.0, -2.0, -1.0, 1.0]]
    """

    weights: sparse.csr_array
    totals: tb.Vector = field(init=False, repr=False)

    @totals.default
    def _sum_rows(self) -> tb.Vector:
        sums = np.asarray(self.weights @ np.ones(self.size), np.float64)
        return sums.reshape(-1, self.size)

    @classmethod
    def of(cls, weights: sparse.csr_array) -> Moves:
        """Take moves from a matrix, without its zeros and without any from a node to itself.

        Parameters
        ----------
        weights : csr_array, shape (choices * nodes, nodes)
            As for the constructor. It is not modified.

        Returns
        -------
        Moves
        """
        kept = weights.astype(np.float64, copy=True)
        nodes = row_states(kept.indptr.astype(np.intp)) % kept.shape[1]
        kept.data[kept.indices == nodes] = 0
        kept.eliminate_zeros()
        return cls(kept)

    @classmethod
    def to(cls, targets: Indices, weights: tb.Vector) -> Moves:
        """Take moves from the same number of neighbours for every node.

        Parameters
        ----------
        targets : ndarray of int
            The neighbours. One of weight 0 is ignored, but must still be a node.
        weights : ndarray
            Their weights. The two broadcast together to the shape (choices, nodes, neighbours).

        Returns
        -------
        Moves
        """
        targets, weights = np.broadcast_arrays(targets, weights)
        choices, nodes, _ = targets.shape
        is_move = (weights != 0) & (targets != np.arange(nodes)[:, None])
        starts = np.zeros(choices * nodes + 1, np.intp)
        np.cumsum(np.count_nonzero(is_move, axis=2), out=starts[1:])
        parts = weights[is_move], targets[is_move], starts
        return cls(sparse.csr_array(parts, (choices * nodes, nodes), dtype=np.float64))

    @property
    def size(self) -> int:
        """The number of nodes."""
        return self.weights.shape[1]

    @property
    def choices(self) -> int:
        """The number of choices; 1 if the moves are the same for all."""
        return self.weights.shape[0] // self.size

    def differences(self, value: tb.Vector) -> tb.Vector:
        """Compute `Σ_j weights[c, i, j] (value[i] - value[j])`, which the rate multiplies.

        Parameters
        ----------
        value : ndarray, shape (nodes,)
            A value for each node.

        Returns
        -------
        ndarray, shape (choices, nodes)
        """
        own = np.tile(value, self.choices)
        return weighted_differences(self.weights, own, value).reshape(-1, self.size)

    def variations(self, value: tb.Vector) -> tb.Vector:
        """Compute `differences` with each term's absolute value, which sizes their rounding.

        Parameters
        ----------
        value : ndarray, shape (nodes,)
            A value for each node.

        Returns
        -------
        ndarray, shape (choices, nodes)
        """
        weights = self.weights
        rows = row_states(weights.indptr.astype(np.intp))
        flows = weights.data * np.abs(value[rows % self.size] - value[weights.indices])
        totals = np.bincount(rows, flows, weights.shape[0])
        return np.asarray(totals, np.float64).reshape(-1, self.size)

    def chosen(
        self, choice: Indices, rate: tb.Vector, nodes: Indices | None = None
    ) -> sparse.csr_array:
        """Select one choice's weights for each node, and multiply them by its rate.

        Parameters
        ----------
        choice, rate : ndarray
            An entry for each of `nodes`.
        nodes : ndarray of int, optional
            By default all, in order.

        Returns
        -------
        csr_array
            A row for each of `nodes`. Its indices may be shared with `weights`: do not change them.
        """
        rows = self.weights
        if self.choices > 1:
            own = np.arange(self.size) if nodes is None else nodes
            rows = rows[choice * self.size + own]
        elif nodes is not None:
            rows = rows[nodes]
        scaled = rows.data * np.repeat(rate, np.diff(rows.indptr))
        return sparse.csr_array((scaled, rows.indices, rows.indptr), rows.shape)
