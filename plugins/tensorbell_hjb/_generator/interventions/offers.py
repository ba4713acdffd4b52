"""The interventions that are open at one time, and the best of them at each node.

`Decisions` have a row for each node. Their first column is 0 where one does not intervene, and else
numbers the choice: an intervention, with one combination of its listed controls. The other columns
hold its continuous controls.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
from attrs import evolve, frozen
from scipy import sparse

import tensorbell as tb
from tensorbell.toolkit import EPSILON, UNDERFLOW, Indices, Mask, largest, require_memory, walks
from tensorbell_hjb._generator.interventions.outcomes import AT_END, Entries, Outcome
from tensorbell_hjb._generator.interventions.search import Gains, search
from tensorbell_hjb._grid.grid import Grid
from tensorbell_hjb._model.interventions import Intervention
from tensorbell_hjb._model.parsing import ParsedModel
from tensorbell_hjb._model.payoffs import gain_sign

Decisions: TypeAlias = tb.Vector

_ROUNDINGS = 4 * EPSILON  # of the terms in a row: a smaller gain is a tie
_DECISIVE = 1e100  # beside a value of this size, no reward counts
_BYTES_PER_ENTRY = 400.0


class Rows(NamedTuple):
    """The rows `Σ share (u[node] - u[corner]) - reward` of the nodes that intervene.

    `origins`, `corners` and `shares` list the positive weights on other nodes.
    """

    nodes: Indices
    reward: tb.Vector
    origins: Indices
    corners: Indices
    shares: tb.Vector

    def graph(self, size: int) -> sparse.csr_array:
        """The weights, with a row and a column for every node of the grid."""
        return sparse.csr_array((self.shares, (self.origins, self.corners)), shape=(size, size))

    def surplus(self, value: tb.Vector) -> tb.Vector:
        """Minus the residual of each row."""
        flows = self.shares * (value[self.corners] - value[self.origins])
        return np.asarray(self.reward + np.bincount(self.origins, flows, len(value))[self.nodes])


@frozen(eq=False, slots=False)
class Offers:
    """Interventions at one time. They start where it `is_open`, and land on no `closed` node."""

    model: ParsedModel
    grid: Grid
    interventions: Sequence[Intervention]
    time: float
    is_open: Mask
    closed: Mask | None = None

    @cached_property
    def first_choices(self) -> Indices:
        """The number of each intervention's first choice, and then that of all choices."""
        return np.cumsum([1, *(item.combinations for item in self.interventions)])

    @cached_property
    def columns(self) -> int:
        """How many its `Decisions` have."""
        return 1 + max(len(item.ranges) for item in self.interventions)

    def none(self) -> Decisions:
        """The decision not to intervene, at every node."""
        return np.zeros((self.grid.size, self.columns), order="F")

    def obligatory(self) -> Mask:
        """The nodes at which a given policy intervenes."""
        found = np.zeros(self.grid.size, np.bool_)
        for entries in self._all_entries:
            region = entries.intervention.region
            if region is not None:
                is_taken = np.broadcast_to(region(entries.scope) != 0, entries.nodes.shape)
                found[entries.nodes[is_taken]] = True
        return found

    def avoiding(self, closed: Mask | None) -> Offers:
        """The same, with every choice forbidden that may land on one of these nodes."""
        return self if closed is None or not closed.any() else evolve(self, closed=closed)

    def taken(self, decisions: Decisions) -> Iterator[tuple[Entries, tb.Vector]]:
        """For each intervention that is taken: where, and the values of its continuous controls."""
        choice = decisions[:, 0].astype(np.intp)
        firsts = self.first_choices
        for item, first, following in zip(self.interventions, firsts, firsts[1:], strict=False):
            nodes = np.flatnonzero((first <= choice) & (choice < following))
            if len(nodes):
                entries = self.entries(item, nodes, choice[nodes] - first)
                yield entries, entries.within_ranges(decisions[nodes, 1 : 1 + len(item.ranges)].T)

    def rows(self, decisions: Decisions) -> Rows:
        """The rows of those decisions. A forbidden one has an infinite reward."""
        no_nodes = np.empty(0, np.intp)
        parts = [Rows(no_nodes, np.empty(0), no_nodes, no_nodes, np.empty(0))]
        for entries, points in self.taken(decisions):
            outcome = entries.outcome(list(points))
            *columns, nodes = np.broadcast_arrays(*outcome.corners, *outcome.shares, entries.nodes)
            corners = np.array(columns[: len(outcome.corners)])
            shares = np.array(columns[len(outcome.corners) :])
            is_move = (shares > 0) & (corners != nodes)
            origins = np.broadcast_to(nodes, corners.shape)[is_move]
            parts.append(Rows(nodes, outcome.reward, origins, corners[is_move], shares[is_move]))
        return Rows(*map(np.concatenate, zip(*parts, strict=True)))

    def tolerance(self, value: tb.Vector, *, in_norm: bool = False) -> tb.Vector:
        """The rounding error of a gain at each node, which that of the target adds to."""
        size = np.abs(value).reshape(self.grid.shape) + UNDERFLOW
        if in_norm:
            size = np.full_like(size, largest(size.ravel()))
        for axis, (name, nodes) in enumerate(self.grid.axes.items()):
            if any(name in item.motion for item in self.interventions):
                slope = np.gradient(value.reshape(self.grid.shape), axis=axis)
                cells_from_zero = largest(nodes) / np.gradient(nodes)
                size += np.abs(slope) * self.grid.along(axis, cells_from_zero)[0]
        return _ROUNDINGS * size.ravel()

    def best(
        self, value: tb.Vector, present: Decisions, tolerance: tb.Vector
    ) -> tuple[Decisions, tb.Vector]:
        """The best intervention at each node, and what it gains: -inf where there is none.

        The `present` one is kept unless another gains more by over the `tolerance`.
        """
        decisions = self.none()
        gain = np.full(self.grid.size, -np.inf)
        nodes = self._open_nodes
        if not len(nodes):
            return decisions, gain
        for place, entries in enumerate(self._all_entries):
            gains = Gains(entries, value, tolerance.take(entries.nodes))
            if entries.intervention.ranges:
                points, heights = self._searched(place, gains, present)
            else:
                outcome, stays = self._listed[place]
                heights = gains.of(outcome)
                heights[stays & ~gains.is_clear(heights)] = -np.inf
                points = np.empty((0, len(heights)))
            combination = heights.reshape(-1, len(nodes)).argmax(axis=0)
            chosen = combination * len(nodes) + np.arange(len(nodes))
            is_better = heights[chosen] > gain[nodes]
            chosen = chosen[is_better]
            improved = nodes[is_better]
            gain[improved] = heights[chosen]
            decisions[improved] = 0
            decisions[improved, 0] = self.first_choices[place] + combination[is_better]
            decisions[improved, 1 : 1 + len(points)] = points[:, chosen].T

        rows = self.rows(present)
        own = rows.surplus(value) * gain_sign(self.model.sense)
        margin = tolerance[rows.nodes] + _ROUNDINGS * np.abs(rows.reward)
        with np.errstate(invalid="ignore"):  # a forbidden one is never kept
            kept = rows.nodes[own + margin >= gain[rows.nodes]]
        decisions[kept] = present[kept]
        gain[rows.nodes] = np.maximum(gain[rows.nodes], own)
        return decisions, gain

    def towards(self, goal: Mask, through: Mask | None = None) -> tuple[Decisions, Mask]:
        """The interventions that are likeliest to land in `goal`, and where any may.

        The nodes of `through` may also get there by a chain, such as a push of many cells.
        """
        value = np.where(goal, gain_sign(self.model.sense) * _DECISIVE, 0.0)
        tolerance = np.full(len(goal), _ROUNDINGS * _DECISIVE)
        decisions, gain = self.best(value, self.none(), tolerance)
        arrives = ~goal & (gain > tolerance)
        if through is not None and (through & ~goal & ~arrives).any():
            nodes, choices = self._first_links(goal | arrives, through)
            decisions[nodes] = 0
            decisions[nodes, 0] = choices
            arrives[nodes] = True
        return decisions, arrives

    def _first_links(self, goal: Mask, through: Mask) -> tuple[Indices, Indices]:
        """The nodes with a chain of listed choices to `goal`, and the first of a shortest one."""
        links = [np.empty((3, 0), np.intp)]
        for place, (outcome, _) in self._listed.items():
            nodes = self._all_entries[place].nodes
            choices = self.first_choices[place] + np.arange(len(nodes)) // len(self._open_nodes)
            may_start = (through & ~goal)[nodes] & np.isfinite(outcome.reward)
            for corner, share in zip(outcome.corners, outcome.shares, strict=True):
                links.append(np.array([nodes, corner, choices])[:, may_start & (share > 0)])
        origins, corners, choices = np.hstack(links)
        graph = sparse.csr_array((np.ones(len(origins)), (origins, corners)), (len(goal),) * 2)
        is_first = walks(graph, goal)[origins] == corners
        return origins[is_first], choices[is_first]

    def _searched(
        self, place: int, gains: Gains, present: Decisions
    ) -> tuple[tb.Vector, tb.Vector]:
        """`search` at the entries whose ranges are not empty, with the ends marked as such."""
        entries = gains.entries
        lower, upper = entries.ends()
        points = np.zeros(lower.shape)
        first, following = self.first_choices[place : place + 2]
        own = present[entries.nodes].T
        np.copyto(points, own[1 : 1 + len(points)], where=(first <= own[0]) & (own[0] < following))
        points = np.clip(points, lower, upper)
        heights = np.full(len(entries.nodes), -np.inf)
        usable = np.flatnonzero((lower <= upper).all(axis=0))
        if len(usable):
            points[:, usable], heights[usable] = search(gains.subset(usable), points[:, usable])
        # An end that binds then follows its formula, to another grid, time or parameter.
        return np.select([points == lower, points == upper], [-AT_END, AT_END], points), heights

    def entries(self, item: Intervention, nodes: Indices, combinations: Indices) -> Entries:
        """One intervention from some nodes, each with a combination of its listed controls."""
        entries = Entries.of(self.model, self.grid, item, self.time, nodes, combinations)
        return entries if self.closed is None else evolve(entries, closed=self.closed)

    @cached_property
    def _open_nodes(self) -> Indices:
        """Regime by regime, so that those near in the list are alike."""
        nodes = np.flatnonzero(self.is_open)
        return nodes[np.argsort(nodes % self.grid.regimes, kind="stable")]

    @cached_property
    def _all_entries(self) -> list[Entries]:
        nodes = self._open_nodes
        found = []
        for item in self.interventions:
            need = _BYTES_PER_ENTRY * item.combinations * len(nodes)
            remedy = "Use fewer intervals, or leave out points so that a control is continuous."
            require_memory(need, f"Every choice of {item.key}", remedy)
            combinations = np.repeat(np.arange(item.combinations), len(nodes))
            found.append(self.entries(item, np.tile(nodes, item.combinations), combinations))
        return found

    @cached_property
    def _listed(self) -> dict[int, tuple[Outcome, Mask]]:
        """For each intervention without continuous controls: its outcomes, and which stay put."""
        found = {}
        for place, entries in enumerate(self._all_entries):
            if not entries.intervention.ranges:
                outcome = entries.outcome()
                found[place] = outcome, outcome.share_staying(entries.nodes) >= 1
        return found
