"""Policy improvement for a decision process, with action elimination.

The score of a row (a state-action pair) is its Q-value, signed so that the greatest is the best.
From one value to the next, no score rises by more than the discount factor times the value's
greatest rise. So a row that was far enough behind when it was last scored need not be scored again.
"""

from typing import NamedTuple

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import EPSILON, Indices, largest
from tensorbell_numba._base.compile import in_threads, kernel
from tensorbell_numba._base.csr import Csr, csr_arrays, row_times
from tensorbell_tensors import ChoiceTable, MarkovRows

# The rounding in a score grows with its number of successors, which the estimate ignores. A wide
# margin costs only the scoring of a few more rows.
_ELIMINATION_SAFETY_FACTOR = 1000


class Actions(NamedTuple):
    """The rows of a decision process. State i has those from `starts[i]` to `starts[i + 1]`."""

    rewards: tb.Vector
    starts: Indices
    discount: float
    sign: float  # 1 to maximise the value, -1 to minimise it


class ScoreBounds(NamedTuple):
    """Row r now scores at most `baselines[r] + total_rise + margin`."""

    baselines: tb.Vector  # each row's last score, less the `total_rise` of that time
    total_rise: float  # the sum, over all improvements so far, of the most that a score could rise
    margin: float  # for the rounding in both


def _tie_tolerance(table: ChoiceTable, value: tb.Vector) -> float:
    """The gain up to which two rows are tied: the rounding in both, whose diagonals are 1."""
    return 2 * largest(table.rounding(value))


def _elimination_rounding(tie_tolerance: float, rise: float, total_rise: float) -> float:
    """What one improvement adds to the margin of `ScoreBounds`."""
    rounding_in_rises = 8 * EPSILON * (abs(total_rise) + abs(rise))
    return _ELIMINATION_SAFETY_FACTOR * (tie_tolerance + rounding_in_rises)


class Improvement:
    """Improves the policies of one table, and remembers bounds on the scores between calls."""

    def __init__(self, table: ChoiceTable, rows: MarkovRows) -> None:
        sign = 1.0 if table.sense == "max" else -1.0
        self._table = table
        self._leaks = rows.leaks
        self._transitions = csr_arrays(rows.transitions)
        self._actions = Actions(table.rhs, table.starts, rows.discount, sign)
        # At a value of 0, the scores are the signed rewards.
        self._last_value = np.zeros(rows.size)
        self._bounds = ScoreBounds(sign * table.rhs, total_rise=0.0, margin=0.0)

    def best(self, value: tb.Vector, policy: tb.Policy) -> tb.Best:
        """The best choices at `value`, and their residual. Where they tie, `policy` is kept."""
        tie_tolerance = _tie_tolerance(self._table, value)
        self._advance_bounds(value, tie_tolerance)
        improved = np.array(policy)
        residual = np.empty(len(value))
        in_threads(
            _improve,
            len(value),
            len(self._transitions.data),
            self._transitions,
            self._actions,
            self._bounds,
            tie_tolerance,
            value,
            improved,
            residual,
            load=self._actions.starts,
        )
        return tb.Best(improved, residual)

    def _advance_bounds(self, value: tb.Vector, tie_tolerance: float) -> None:
        """Make the bounds on the scores hold at `value`."""
        change = np.subtract(value, self._last_value, out=self._last_value)
        rise = float(change.max() if self._actions.sign > 0 else -change.min())
        self._last_value[:] = value
        # If probabilities may add up to less than 1, a fall of the value need not lower a score.
        expected_rise = max(rise, 0.0) if self._leaks else rise
        total_rise = self._bounds.total_rise + self._actions.discount * expected_rise
        margin = self._bounds.margin + _elimination_rounding(tie_tolerance, rise, total_rise)
        self._bounds = ScoreBounds(self._bounds.baselines, total_rise, margin)


@kernel
def _improve(
    start: int,
    stop: int,
    transitions: Csr,
    actions: Actions,
    bounds: ScoreBounds,
    tie_tolerance: float,
    value: tb.Vector,
    policy: Indices,
    residual: tb.Vector,
) -> None:
    """Improve `policy` in place, write its residual, and renew the baselines of the rows scored."""
    indptr, indices, probabilities = transitions
    rewards, starts, discount, sign = actions
    baselines, total_rise, margin = bounds
    headroom = total_rise + margin
    for state in range(start, stop):
        # The current row is usually the best, so scoring it first eliminates the most.
        current_row = starts[state] + policy[state]
        expected_value = row_times(indptr, indices, probabilities, current_row, value)
        current_score = sign * (rewards[current_row] + discount * expected_value)
        baselines[current_row] = current_score - total_rise
        best_row = current_row
        best_score = current_score
        for row in range(starts[state], starts[state + 1]):
            if baselines[np.uintp(row)] > best_score - headroom and row != current_row:
                expected_value = row_times(indptr, indices, probabilities, row, value)
                score = sign * (rewards[np.uintp(row)] + discount * expected_value)
                baselines[np.uintp(row)] = score - total_rise
                if score > best_score:
                    best_row = row
                    best_score = score
        residual[state] = value[state] - sign * best_score
        if best_score - current_score > tie_tolerance:
            policy[state] = best_row - starts[state]
