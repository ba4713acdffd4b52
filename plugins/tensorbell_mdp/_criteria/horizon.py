"""A finite horizon, by backward induction: one Bellman update for each decision.

An update adds up each row's own terms, `r + discount * P v`, and subtracts nothing else. So its
rounding error is small against those terms, whatever the values of other states and rows are.
"""

from __future__ import annotations

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import EPSILON, Indices, Mask, best_rows, largest, least, ranges
from tensorbell_mdp._model.induction import finite_part, require_schedule_fits, require_total_fits
from tensorbell_mdp._model.problem import DecisionProblem
from tensorbell_mdp._model.process import Process
from tensorbell_mdp._model.solution import MDPSolution

_BYTES_PER_ACTION = 32.0  # the schedule is held as a list, as an array, and by name
_TIE = 8 * EPSILON  # a smaller gain, relative to the state's value, may be only rounding
# A product that underflows is off by up to 2^-1075, and far fewer than 2^53 of them add up.
_UNDERFLOW = 2.0**-1022
_BELOW_ONE = 1 - EPSILON / 2
_MAX_STRIDED_CHOICES = 12  # up to here a pass for each choice is faster than a reduction by state
# Roundings in a row beside those of its sum: the discount, the reward, rescaled probabilities, and
# one that covers the terms of second order.
_OTHER_ROUNDINGS = 4
_FEW_TRANSITIONS = 10_000  # up to here, following each state's error costs little


def solve_finite_horizon(
    problem: DecisionProblem, engine: tb.Engine, start: tb.Vector | None
) -> MDPSolution:
    """Backward induction from the terminal values. Its only error is rounding."""
    if start is not None:
        engine.note("The start is not needed: backward induction does not iterate.")
    assert problem.horizon is not None
    length = problem.horizon.length
    process = Process.of(problem)
    require_schedule_fits(length, _BYTES_PER_ACTION * process.size)
    terminal = problem.terminal_values()
    require_total_fits(length * largest(process.rewards) + largest(terminal))
    if problem.goal is not None and terminal[problem.goal].any():
        engine.note(
            "The horizon.terminal of a goal counts only if the goal is entered at the very last "
            "step. For the probability of getting there within the horizon, use reach."
        )

    # Everything below is a gain, of which more is better. Only forbidden actions give -inf.
    only_forbidden = process.without_rows()
    completed = process.completed() if only_forbidden.any() else process
    gains = process.sign * completed.rewards
    gains[completed.starts[:-1][only_forbidden]] = -np.inf
    value = process.sign * terminal
    update = _Update(completed, gains, problem.discount)
    rounding = _Rounding(update, value, length, engine.rtol)
    certainty = None
    if problem.reach is not None and problem.timetable is None:
        certainty = _Certainty(completed, problem.reach)

    def pairs_of(rows: Indices) -> Indices:
        if completed is not process:
            rows = completed.source_of(rows)
        return process.source_of(rows)

    rows = completed.starts[:-1].copy()
    actions = problem.pairs.actions_of(pairs_of(rows))
    schedule = []  # from the last decision to the first
    for decision in range(length, 0, -1):
        row_values = update.row_values(gains, value)
        if problem.timetable is not None:
            is_open = np.append(problem.timetable[decision - 1], True)  # so is a stopping row
            row_values[~is_open[pairs_of(np.arange(len(gains)))]] = -np.inf
        if certainty is not None:
            certainty.settle(row_values)
        earlier_value = update.greatest(row_values)
        # An action is kept through ties. With `reach` it is then the one that needs fewest steps.
        improvable = _improvable(row_values[rows], earlier_value, certainty)
        if improvable.any():
            states = np.flatnonzero(improvable)
            rows[states] = update.best_rows_of(states, row_values)
            actions = problem.pairs.actions_of(pairs_of(rows))
        rounding.follow(value, row_values, earlier_value, rows)
        later_value = value
        value = earlier_value
        schedule.append(actions)
        engine.stage = f"decision {decision} of {length}"
        engine.report(process.size, 0, 0, None)

    if np.isinf(value).any():
        engine.note(
            f"The value is {problem.worst} where only forbidden actions are left, now or later."
        )
    enclosure = rounding.enclosure(value, None if certainty is None else certainty.states)
    value = process.sign * value + 0.0  # adding 0 turns -0.0 into 0.0
    if problem.reach is not None:
        np.minimum(value, 1, out=value)
    later = process.sign * later_value
    return MDPSolution(value, actions, enclosure, problem.pairs, np.array(schedule[::-1]), later)


def _improvable(current: tb.Vector, best: tb.Vector, certainty: _Certainty | None) -> Mask:
    """The states whose `current` row is worse than their `best` by more than rounding."""
    improvable = current < best - _TIE * np.abs(best)
    if certainty is not None:
        improvable |= certainty.states & (current < best)
    return improvable


class _Update:
    """The two halves of a Bellman update: the value of each row, and each state's best."""

    def __init__(self, process: Process, gains: tb.Vector, discount: float) -> None:
        self.process = process
        self.gains = gains
        self.discount = discount
        counts = np.diff(process.starts)
        self._counts = counts
        self._choices = int(counts[0]) if (counts == counts[0]).all() else None

    def row_values(self, paid: tb.Vector, later: tb.Vector) -> tb.Vector:
        """`paid + discount * P later`."""
        if not self.discount:  # then not even an infinite value counts
            return paid.copy()
        values = np.asarray(self.process.transitions @ later)
        if self.discount != 1:
            values *= self.discount
        values += paid
        return values

    def greatest(self, row_values: tb.Vector) -> tb.Vector:
        """The maximum over the rows of each state."""
        choices = self._choices
        if choices is None or choices > _MAX_STRIDED_CHOICES:
            return np.maximum.reduceat(row_values, self.process.starts[:-1])
        greatest = row_values[::choices].copy()
        for choice in range(1, choices):
            np.maximum(greatest, row_values[choice::choices], out=greatest)
        return greatest

    def best_rows_of(self, states: Indices, row_values: tb.Vector) -> Indices:
        """The first best row of each of these states."""
        starts = self.process.starts
        if 2 * len(states) > self.process.size:  # picking their rows out would cost more
            return best_rows(row_values, starts, "max")[states]
        counts = self._counts[states]
        own_starts = np.append(0, np.cumsum(counts))
        rows = ranges(starts[states], counts)
        return rows[best_rows(row_values[rows], own_starts, "max")]


class _Certainty:
    """The states and rows that reach for sure in the steps so far, as the graph shows them.

    Probabilities that add up to 1 only within rounding could not tell. Those of 0 are exact anyway.
    """

    def __init__(self, process: Process, reach: Mask) -> None:
        self.states = reach
        self._process = process
        self._may_miss = process.ends & (process.rewards == 0)
        self._rows = np.empty(0, np.intp)
        self._is_growing = True

    def settle(self, row_values: tb.Vector) -> None:
        """Take one more step. Give the sure rows a probability of 1, and all others less."""
        process = self._process
        if self._is_growing:
            risk = process.transitions @ (~self.states).astype(np.float64)
            is_sure = (risk == 0) & ~self._may_miss
            states = process.having(is_sure) if process.sign > 0 else ~process.having(~is_sure)
            self._is_growing = not np.array_equal(states, self.states)
            self._rows = np.flatnonzero(is_sure)
            self.states = states
        np.clip(row_values, -_BELOW_ONE, _BELOW_ONE, out=row_values)
        row_values[self._rows] = process.sign


class _Rounding:
    """A running bound on each state's rounding error, and the scale to measure it against.

    Where all rewards have one sign nothing cancels, and each update adds the same relative error.
    With both signs, one bound serves a large process if no state's scale is too small for it.
    Otherwise, or if the bound misses `rtol`, the error of each state is followed, which takes two
    more products in each update.
    """

    def __init__(self, update: _Update, terminal: tb.Vector, length: int, rtol: float) -> None:
        self._update = update
        longest_row = int(np.diff(update.process.transitions.indptr).max())
        self._per_update = (longest_row + _OTHER_ROUNDINGS) * EPSILON / 2
        self._relative_error = length * self._per_update
        gains = finite_part(update.gains)
        has_both_signs = min(gains.min(), terminal.min()) < 0 < max(gains.max(), terminal.max())
        self._is_followed = has_both_signs or self._relative_error > rtol
        self._absolute_gains = np.abs(gains)
        self._rounding_of_gains = self._per_update * self._absolute_gains
        self._error = np.zeros_like(terminal)
        self._scale = np.abs(terminal) if has_both_signs else None
        self._uniform_error: float | None = None
        self._largest_gain = largest(gains)
        if has_both_signs and length > 2 and update.process.transitions.nnz > _FEW_TRANSITIONS:
            self._try_uniform_error(terminal, length, rtol)

    def _try_uniform_error(self, terminal: tb.Vector, length: int, rtol: float) -> None:
        """Follow one error for all states, if at its worst it meets `rtol` in each."""
        update = self._update
        least_scale = np.zeros_like(terminal)
        for _ in range(2):  # the least absolute rewards of any two decisions
            least_scale = -update.greatest(-update.row_values(self._absolute_gains, least_scale))
        weight = length if update.discount >= 1 else min(length, 1 / (1 - update.discount))
        largest_value = weight * self._largest_gain + largest(terminal)
        worst_error = weight * self._per_update * (self._largest_gain + largest_value)
        if worst_error <= rtol * least(least_scale):
            self._uniform_error = 0.0
            self._scale = least_scale

    def follow(
        self, later: tb.Vector, row_values: tb.Vector, value: tb.Vector, rows: Indices
    ) -> None:
        """Account for the update from `later` to `value`, in which the policy takes `rows`."""
        update = self._update
        if self._uniform_error is not None:
            terms = self._largest_gain + largest(finite_part(later))
            self._uniform_error = update.discount * self._uniform_error + self._per_update * terms
            return
        if not self._is_followed:
            return
        carried = self._error + self._per_update * np.abs(finite_part(later))
        row_errors = update.row_values(self._rounding_of_gains, carried)
        # A row's error counts only as far as it could make that row the best.
        row_errors += row_values - finite_part(value)[update.process.states]
        self._error = finite_part(update.greatest(row_errors))
        if self._scale is not None:
            self._scale = update.row_values(self._absolute_gains, self._scale)[rows]

    def enclosure(self, value: tb.Vector, exact: Mask | None) -> tb.Bracket:
        """That of the last `value`, whose states `exact` have no error."""
        error = self._error
        if self._uniform_error is not None:
            error = np.full_like(value, self._uniform_error)
        elif not self._is_followed:
            error = self._relative_error * np.abs(finite_part(value))
        if error.any():
            error = error + _UNDERFLOW
        if exact is not None:
            error[exact] = 0
        return tb.Bracket(error, error, scale=0.0 if self._scale is None else self._scale)
