"""From the `bellman` model to a table of choices on which policy iteration is safe."""

from __future__ import annotations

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
from tensorbell_tensors._bellman import Bellman, BellmanFiles
from tensorbell_tensors._formats import DenseTensor
from tensorbell_tensors._table import ChoiceTable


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
    def refuse(rows: Indices, fault: str, remedy: str) -> None:
        if len(rows):
            rows = np.unique(rows)
            choices = rows - model.starts[states[rows]]
            names = [
                f"{s} (choice {c})" if len(states) > model.tensor.size else s
                for s, c in zip(states[rows], choices, strict=True)
            ]
            raise tb.InputError(f"Rows {listing(names)}, counted from 0, have {fault}. {remedy}")

    tensor = model.tensor
    if isinstance(tensor, DenseTensor):
        flat = tensor.array.reshape(len(states), -1)
        refuse(
            np.flatnonzero(~np.isfinite(tensor.apply(np.ones(tensor.size)))),
            "an entry that is not finite",
            "Check the tensor.",
        )
        positive, allowed = flat > 0, _diagonal(model) > 0
        is_z = np.count_nonzero(positive) == np.count_nonzero(allowed)
        wrong = states[:0] if is_z else np.flatnonzero(positive.sum(axis=1) > allowed)
    else:
        rest = tensor.select(tensor.values > 0).split(states)[1]
        rest = tensor.split(states)[1] if len(rest.values) else rest  # repeated entries may cancel
        wrong = rest.indices[0, rest.values > 0]
    refuse(
        wrong,
        "a positive entry off the diagonal",
        "The theory needs a Z-tensor: such entries must be 0 or negative.",
    )
    for term in model.lower_order:
        refuse(
            term.indices[0, term.values < 0],
            "a negative lower-order entry",
            "Those tensors are subtracted, and must be nonnegative.",
        )
    if tensor.order > 2:
        refuse(
            np.flatnonzero(model.rhs < 0),
            "a negative right side",
            "Above order 2 it must be nonnegative, or a positive solution may not exist or be "
            "unique.",
        )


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
    try:
        return engine.solve(
            ChoiceTable(tensor, table.rhs[rows], starts, diagonal, tuple(lower), start=start)
        )
    except tb.NoSolutionError as error:
        raise no_solution(np.flatnonzero(kept)[list(error.rows)]) from None
