"""From the `bellman` model to a table of choices on which policy iteration is safe."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from attrs import evolve, frozen

import tensorbell as tb
from tensorbell.toolkit import (
    EPSILON,
    Indices,
    Mask,
    graph_of,
    listing,
    no_solution,
    row_states,
    steer,
    support,
)
from tensorbell_tensors._bellman.files import BellmanFiles
from tensorbell_tensors._bellman.model import Bellman
from tensorbell_tensors._operators.formats import DenseTensor
from tensorbell_tensors._policy_sets.table import ChoiceTable

_NOT_Z = (
    "a positive entry off the diagonal. The theory needs a Z-tensor: such entries must be 0 or "
    "negative."
)
_NEGATIVE_TERM = (
    "a negative lower-order entry. Those tensors are subtracted, and must be nonnegative."
)
_NEGATIVE_SIDE = (
    "a negative right side. Above order 2 it must be nonnegative, or a positive solution may not "
    "exist or be unique."
)


@frozen
class Tabulate:
    """Checks that the theory applies, and sets aside the states whose value is exactly 0."""

    def pose(self, model: Bellman | BellmanFiles) -> ChoiceTable:
        model = model.loaded if isinstance(model, BellmanFiles) else model
        return ChoiceTable(
            model.tensor, model.rhs, model.starts, np.abs(_diagonal(model)), model.lower_order
        )

    def solve(self, model: Bellman | BellmanFiles, engine: tb.Engine) -> tb.Solution:
        model = model.loaded if isinstance(model, BellmanFiles) else model
        table, states = self.pose(model), row_states(model.starts)
        _require_signs(model, states)
        is_linear = model.tensor.order == 2
        table = _with_slack(table, states) if is_linear else table
        if model.rhs.min() != 0:
            return engine.solve(table)
        rows = support(model.tensor.entries(), model.lower_order, model.rhs, states)
        alive = rows >= 0
        if is_linear:
            found = engine.solve(table)
            return evolve(found, value=np.where(alive, found.value, 0))
        table = evolve(table, start=np.where(alive, rows - model.starts[:-1], 0).astype(np.int32))
        if alive.all():
            return engine.solve(table)
        # Zero is the largest solution on the other states only if they form strong M-tensors.
        _solve_part(evolve(table, rhs=np.ones(len(states)), lower_order=()), ~alive, engine)
        value, below, above = np.zeros((3, len(alive)))
        policy = np.zeros(len(alive), np.int32)
        if alive.any():
            found = _solve_part(table, alive, engine)
            value[alive], policy[alive] = found.value, found.policy
            if found.bracket is None:
                return tb.Solution(value, policy, None)
            below[alive], above[alive] = found.bracket.below, found.bracket.above
        return tb.Solution(value, policy, tb.Bracket(below, above))


def _diagonal(model: Bellman) -> tb.Vector:
    tensor, states = model.tensor, row_states(model.starts)
    if isinstance(tensor, DenseTensor):
        return np.asarray(tensor.array[(np.arange(len(states)), *[states] * (tensor.order - 1))])
    return tensor.diagonal(states)


def _require_signs(model: Bellman, states: Indices) -> None:
    for rows, fault in _wrong_signs(model, states):
        if len(rows := np.unique(rows)):
            names = [str(state) for state in states[rows]]
            if len(states) > model.tensor.size:
                choices = rows - model.starts[states[rows]]
                names = [f"{name} (choice {c})" for name, c in zip(names, choices, strict=True)]
            raise tb.InputError(f"Rows {listing(names)}, counted from 0, have {fault}")


def _wrong_signs(model: Bellman, states: Indices) -> Iterator[tuple[Indices, str]]:
    """Each fault that puts a model outside the theory, with the rows that have it."""
    tensor = model.tensor
    if isinstance(tensor, DenseTensor):
        sums = tensor.apply(np.ones(tensor.size))
        yield np.flatnonzero(~np.isfinite(sums)), "an entry that is not finite. Check the tensor."
        positive, allowed = tensor.array.reshape(len(states), -1) > 0, _diagonal(model) > 0
        if np.count_nonzero(positive) > np.count_nonzero(allowed):
            yield np.flatnonzero(positive.sum(axis=1) > allowed), _NOT_Z
    elif len(tensor.select(tensor.values > 0).split(states)[1].values):
        rest = tensor.split(states)[1]  # in which repeated entries may have cancelled
        yield rest.indices[0, rest.values > 0], _NOT_Z
    for term in model.lower_order:
        yield term.indices[0, term.values < 0], _NEGATIVE_TERM
    if tensor.order > 2:
        yield np.flatnonzero(model.rhs < 0), _NEGATIVE_SIDE


def _with_slack(table: ChoiceTable, states: Indices) -> ChoiceTable:
    """For order 2: the least row sum, or else a start that reaches a strict row."""
    sums, rounding = table.tensor.apply(np.ones(table.tensor.size)), 16 * EPSILON * table.diagonal
    if (sums > rounding).all() or len(states) == table.tensor.size:
        return evolve(table, slack=float((sums - rounding).min()))
    rows = steer(graph_of(table.tensor.entries()), states, sums >= -rounding, sums > rounding)
    return evolve(table, start=np.where(rows < 0, 0, rows - table.starts[:-1]).astype(np.int32))


def _solve_part(table: ChoiceTable, kept: Mask, engine: tb.Engine) -> tb.Solution:
    """Solve on the states `kept`, with all others at 0."""
    rows = kept[row_states(table.starts)]
    tensor, *lower = (
        term.entries().restrict(kept, rows) for term in (table.tensor, *table.lower_order)
    )
    starts = np.append(0, np.cumsum(table.counts()[kept]))
    diagonal, start = np.asarray(table.diagonal)[rows], table.first()[kept]
    part = ChoiceTable(tensor, table.rhs[rows], starts, diagonal, tuple(lower), start=start)
    try:
        return engine.solve(part)
    except tb.NoSolutionError as error:
        raise no_solution(np.flatnonzero(kept)[list(error.rows)]) from None
