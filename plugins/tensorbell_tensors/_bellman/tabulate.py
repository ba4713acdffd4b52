"""From the `bellman` model to a table of choices on which policy iteration is safe."""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np
from attrs import evolve, frozen

import tensorbell as tb
from tensorbell.toolkit import (
    EPSILON,
    Indices,
    Mask,
    OperatorRows,
    checked_policy,
    graph_of,
    no_solution,
    restricted_operator,
    row_states,
    steer,
    support,
)
from tensorbell_tensors._bellman.inputs import Tensor, Term
from tensorbell_tensors._bellman.signs import check_signs
from tensorbell_tensors._bellman.units import Scaled, note_underflow, solve_in_any_units
from tensorbell_tensors._operators.probes import diagonal_bound
from tensorbell_tensors._policy_sets.table.policy_set import ChoiceTable

# A row sum below this share of the diagonal may be nothing but the rounding of the sum.
_ROW_SUM_ROUNDING = 16 * EPSILON
# Neither the diagonal of an operator without entries nor its way of summing is known exactly, so
# it is allowed this many times the rounding error.
_UNKNOWN_ROUNDING = 4


class _Rows(Protocol):
    """A `Bellman` model."""

    @property
    def tensor(self) -> Tensor: ...
    @property
    def rhs(self) -> tb.Vector: ...
    @property
    def starts(self) -> Indices: ...
    @property
    def lower_order(self) -> tuple[Term, ...]: ...


@frozen
class Tabulate:
    """Checks that the theory applies, and sets aside the states whose value is exactly 0."""

    def pose(self, model: _Rows) -> ChoiceTable:
        """The model's rows as a table of choices."""
        tensor = model.tensor
        states = row_states(model.starts)
        if isinstance(tensor, OperatorRows):
            diagonal = _UNKNOWN_ROUNDING * diagonal_bound(tensor, states)
        else:
            diagonal = np.abs(tensor.diagonal(states))
        return ChoiceTable(tensor, model.rhs, model.starts, diagonal, model.lower_order)

    def solve(self, model: _Rows, engine: tb.Engine) -> tb.Solution:
        """The largest nonnegative solution; at order 2, the only one."""
        start = _starting_value(model, engine)
        table = self.pose(model)
        states = row_states(model.starts)
        check_signs(table, states, engine)
        if model.tensor.order == 2:
            table = _with_dominance(table, states)
        if model.rhs.min() < 0:
            return solve_in_any_units(table, engine, start).in_given_units()
        positive = np.ones(model.tensor.size, np.bool_)
        if model.rhs.min() == 0:
            rows = support(model.tensor, model.lower_order, model.rhs, states)
            positive = rows >= 0
            if model.tensor.order > 2:
                table = _starting_from(table, rows)
        if positive.all() or model.tensor.order == 2:
            found = solve_in_any_units(table, engine, start).in_given_units()
            found = _with_exact_zeros(found, positive)
        else:
            found = _solve_on_support(table, positive, engine, start)
        note_underflow(found.value, np.flatnonzero(positive), model.tensor.order - 1, engine)
        return found

    def restricted(self, model: _Rows, policy: object) -> GivenChoices:
        """The scheme that takes only the rows of `policy`."""
        return GivenChoices(checked_policy(policy, self.pose(model)))


class _ChosenRows(NamedTuple):
    """A model with one row for each state."""

    tensor: Tensor
    rhs: tb.Vector
    starts: Indices
    lower_order: tuple[Term, ...]


@frozen(eq=False)
class GivenChoices:
    """`Tabulate` under a given policy, whose states of value 0 are its own."""

    policy: tb.Policy

    def pose(self, model: _Rows) -> ChoiceTable:
        """The policy's equation."""
        return Tabulate().pose(self._chosen(model))

    def solve(self, model: _Rows, engine: tb.Engine) -> tb.Solution:
        """The policy's value."""
        return evolve(Tabulate().solve(self._chosen(model), engine), policy=self.policy)

    def _chosen(self, model: _Rows) -> _ChosenRows:
        rows = model.starts[:-1] + self.policy.astype(np.intp)
        lower = tuple(term.take(rows) for term in model.lower_order)
        starts = np.arange(len(rows) + 1)
        return _ChosenRows(model.tensor.take(rows), model.rhs[rows], starts, lower)


def _starting_value(model: _Rows, engine: tb.Engine) -> tb.Vector | None:
    """The user's warm start. Where the equation has powers, only its size can matter."""
    start = engine.claim_start(model)
    if start is None:
        return None
    value = start.for_states(model.tensor.size)
    is_linear = model.tensor.order == 2 and not model.lower_order
    return value if is_linear else np.abs(value)


def _with_dominance(table: ChoiceTable, states: Indices) -> ChoiceTable:
    """For order 2: the least row sum, or else an initial policy that is weakly chained."""
    tensor = table.tensor
    row_sums = tensor.apply(np.ones(tensor.size))
    rounding = _ROW_SUM_ROUNDING * table.diagonal
    strict = row_sums > rounding
    if strict.all() or len(states) == tensor.size:
        return evolve(table, slack=float((row_sums - rounding).min()))
    dominant = row_sums >= -rounding
    if not isinstance(tensor, OperatorRows):
        return _starting_from(table, steer(graph_of(tensor.entries()), states, dominant, strict))
    if not strict.any():
        return table
    # With the strict rows as its sources, the support is the states that can reach one.
    candidates = np.flatnonzero(dominant)
    sources = strict[candidates].astype(np.float64)
    chosen = support(tensor.take(candidates), (), sources, states[candidates])
    return _starting_from(table, np.where(chosen < 0, -1, candidates[chosen]))


def _starting_from(table: ChoiceTable, rows: Indices) -> ChoiceTable:
    """The table whose initial policy takes these rows, or the first choice where one is -1."""
    policy = np.where(rows < 0, 0, rows - table.starts[:-1])
    return evolve(table, start=policy.astype(np.int32))


def _with_exact_zeros(found: tb.Solution, positive: Mask) -> tb.Solution:
    """The solution without the rounding errors of the states outside its support."""
    bracket = found.bracket
    if positive.all():
        return found
    if bracket is not None:
        below = np.where(positive, bracket.below, 0)
        above = np.where(positive, bracket.above, 0)
        bracket = evolve(bracket, below=below, above=above)
    return evolve(found, value=np.where(positive, found.value, 0), bracket=bracket)


def _solve_on_support(
    table: ChoiceTable, positive: Mask, engine: tb.Engine, start: tb.Vector | None
) -> tb.Solution:
    # Zero is the largest solution on the other states only if they form strong M-tensors, which
    # is so just if their equation has a solution for a positive right side.
    _solve_part(evolve(table, rhs=np.ones(len(table.rhs)), lower_order=()), ~positive, engine)
    value, below, above = np.zeros((3, len(positive)))
    policy = np.zeros(len(positive), np.int32)
    if positive.any():
        found = _solve_part(table, positive, engine, start).in_given_units()
        value[positive] = found.value
        policy[positive] = found.policy
        if found.bracket is None:
            return tb.Solution(value, policy, None)
        below[positive] = found.bracket.below
        above[positive] = found.bracket.above
    return tb.Solution(value, policy, tb.Bracket(below, above))


def _solve_part(
    table: ChoiceTable, kept: Mask, engine: tb.Engine, start: tb.Vector | None = None
) -> Scaled:
    """Solve on the states `kept`, with all others at 0."""
    rows = kept[row_states(table.starts)]
    part = ChoiceTable(
        restricted_operator(table.tensor, kept, rows),
        table.rhs[rows],
        np.append(0, np.cumsum(table.counts()[kept])),
        np.asarray(table.diagonal)[rows],
        tuple(restricted_operator(term, kept, rows) for term in table.lower_order),
        start=table.first()[kept],
    )
    try:
        return solve_in_any_units(part, engine, None if start is None else start[kept])
    except tb.NoSolutionError as error:
        raise no_solution(np.flatnonzero(kept)[list(error.rows)]) from None
