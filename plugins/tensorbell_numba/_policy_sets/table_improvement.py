"""Policy improvement for a decision process, with action elimination.

The score of a row (a state-action pair) is its Q-value, signed so that the greatest is the best.
From one value to the next, no score rises by more than the discount factor times the value's
greatest rise. So a row that was far enough behind when it was last scored need not be scored again.

A row's *advantage* is its score less the state's signed value. It is summed from differences of the
value, so a row that seldom leaves its state keeps its digits. Close calls are decided as in
`tensorbell_tensors`: by each row's own rounding, and after division by its diagonal.
"""

from typing import NamedTuple

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import EPSILON, Indices, largest
from tensorbell_numba._base.compile import in_threads, inlined, kernel
from tensorbell_numba._base.csr import Csr, CsrIndices, csr_arrays
from tensorbell_numba._policy_sets.table_assembly import row_sums_of
from tensorbell_tensors import ChoiceTable, MarkovRows

# These are the rules for ties of `ChoiceTable`.
_ROW_ROUNDING = 2 * EPSILON  # of a residual, over the sum of its terms' absolute values
_NOISE = 16.0  # a row is solved if its residual is at most this many rounding errors
_LEAST_DIAGONAL = 1e-300

# The rounding in a score grows with its number of successors, which the estimate ignores. A wide
# margin costs only the scoring of a few more rows.
_ELIMINATION_SAFETY_FACTOR = 1000

# Among so few, eliminating by a rival's score saves less than waiting for it costs.
_FEW_ACTIONS = 16


class Actions(NamedTuple):
    """The rows of a decision process. State i has those from `starts[i]` to `starts[i + 1]`."""

    rewards: tb.Vector
    row_sums: tb.Vector  # of each row, or just one for all
    starts: Indices
    discount: float
    sign: float  # 1 to maximise the value, -1 to minimise it


class ScoreBounds(NamedTuple):
    """Row r now scores at most `baselines[r] + total_rise + margin`."""

    baselines: tb.Vector  # each row's last score, less the `total_rise` of that time
    total_rise: float  # the sum, over all improvements so far, of the most that a score could rise
    margin: float  # for the rounding in both


def _widest_tie(value: tb.Vector) -> float:
    """A gain that is no tie in any row, unless rewards dwarf the value."""
    return 8 * _ROW_ROUNDING * largest(value)


def _elimination_rounding(tie_tolerance: float, rise: float, total_rise: float) -> float:
    """What one improvement adds to the margin of `ScoreBounds`."""
    rounding_in_rises = 8 * EPSILON * (abs(total_rise) + abs(rise))
    return _ELIMINATION_SAFETY_FACTOR * (tie_tolerance + rounding_in_rises)


class Improvement:
    """Improves the policies of one table, and remembers bounds on the scores between calls."""

    def __init__(self, table: ChoiceTable, rows: MarkovRows) -> None:
        sign = 1.0 if table.sense == "max" else -1.0
        self._leaks = rows.leaks
        self._transitions = csr_arrays(rows.transitions)
        self._actions = Actions(table.rhs, row_sums_of(rows), table.starts, rows.discount, sign)
        # At a value of 0, the scores are the signed rewards.
        self._last_value = np.zeros(rows.size)
        self._bounds = ScoreBounds(sign * table.rhs, total_rise=0.0, margin=0.0)

    def best(self, value: tb.Vector, policy: tb.Policy) -> tb.Best:
        """The best choices at `value`, and their residual. Where they tie, `policy` is kept."""
        tie_tolerance = _widest_tie(value)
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


@inlined
def _expected_rise(
    indptr: CsrIndices,
    indices: CsrIndices,
    data: tb.Vector,
    row: int | np.uintp,
    value: tb.Vector,
    own: float,
) -> float:
    """The mean, over a row's successors, of their value less the state's `own`."""
    rise = 0.0
    for k in range(np.uintp(indptr[row]), np.uintp(indptr[row + np.uintp(1)])):
        rise += data[k] * (value[np.uintp(indices[k])] - own)
    return rise


@kernel
def _improve(
    start: int,
    stop: int,
    transitions: Csr,
    actions: Actions,
    bounds: ScoreBounds,
    widest_tie: float,
    value: tb.Vector,
    policy: Indices,
    residual: tb.Vector,
) -> None:
    """Improve `policy` in place, write its residual, and renew the baselines of the rows scored."""
    indptr, indices, probabilities = transitions
    rewards, row_sums, starts, discount, sign = actions
    baselines, total_rise, margin = bounds
    has_own_sums = len(row_sums) > 1
    common_sum = row_sums[0]
    signed_discount = sign * discount
    widest_noise = _NOISE * widest_tie
    # The current row is usually the best, so scoring it first eliminates the most. In a loop of
    # its own, with no branch to mispredict, many successors' values are fetched at once.
    for state in range(np.uintp(start), np.uintp(stop)):
        own = value[state]
        current_row = np.uintp(starts[state]) + np.uintp(policy[state])
        rise = _expected_rise(indptr, indices, probabilities, current_row, value, own)
        lost = (row_sums[current_row] if has_own_sums else common_sum) * (sign * own)
        residual[state] = sign * rewards[current_row] - lost + signed_discount * rise
        baselines[current_row] = -np.inf  # so that the next loop passes it over

    close_calls = np.empty(stop - start, np.intp)
    close_count = 0
    for state in range(np.uintp(start), np.uintp(stop)):
        own = value[state]
        signed_own = sign * own
        offset = signed_own - total_rise  # from an advantage to a baseline
        first_row = np.uintp(starts[state])
        last_row = np.uintp(starts[state + np.uintp(1)])
        current_row = first_row + np.uintp(policy[state])
        held = residual[state]
        rival_row = current_row
        rival = -np.inf
        cutoff = held + offset - margin
        has_many = last_row - first_row > _FEW_ACTIONS
        for row in range(first_row, last_row):
            if baselines[row] > cutoff:
                rise = _expected_rise(indptr, indices, probabilities, row, value, own)
                lost = (row_sums[row] if has_own_sums else common_sum) * signed_own
                advantage = sign * rewards[row] - lost + signed_discount * rise
                baselines[row] = advantage + offset
                # Selections, here and below, because the processor could not predict a branch.
                is_better = advantage > rival
                rival_row = np.uintp(row) if is_better else rival_row
                rival = advantage if is_better else rival
                if has_many:
                    cutoff = max(cutoff, rival + offset - margin)
        baselines[current_row] = held + offset

        residual[state] = -sign * max(held, rival)
        switches = (rival - held > widest_tie) & ((rival > widest_tie) | (held < -widest_noise))
        is_close = (rival > held) | ((rival > 0) & (held <= widest_noise))
        policy[state] = (rival_row if switches else current_row) - first_row
        close_calls[close_count] = state
        close_count += is_close & (not switches)
    _decide(close_calls[:close_count], transitions, actions, value, policy, residual)


@inlined
def _measure(
    indptr: CsrIndices,
    indices: CsrIndices,
    data: tb.Vector,
    row: int,
    value: tb.Vector,
    state: int,
) -> tuple[float, float, float]:
    """Over a row's moves to other states: their probability, absolute value and rise in value."""
    moving = elsewhere = rise = 0.0
    for k in range(np.uintp(indptr[np.uintp(row)]), np.uintp(indptr[np.uintp(row + 1)])):
        probability = data[k] * (indices[k] != state)
        successor = value[np.uintp(indices[k])]
        moving += probability
        elsewhere += probability * abs(successor)
        rise += probability * (successor - value[state])
    return moving, elsewhere, rise


@kernel
def _decide(
    states: Indices,
    transitions: Csr,
    actions: Actions,
    value: tb.Vector,
    policy: Indices,
    residual: tb.Vector,
) -> None:
    """Settle the close calls of these states, by the rounding in each of their rows."""
    indptr, indices, probabilities = transitions
    rewards, row_sums, starts, discount, sign = actions
    most_rows = 0
    for state in states:
        most_rows = max(most_rows, starts[state + 1] - starts[state])
    advantage = np.empty(most_rows)
    rounding = np.empty(most_rows)
    diagonal = np.empty(most_rows)
    for state in states:
        count = starts[state + 1] - starts[state]
        current = best = policy[state]
        for choice in range(count):
            row = starts[state] + choice
            moving, elsewhere, rise = _measure(indptr, indices, probabilities, row, value, state)
            row_sum = row_sums[min(row, len(row_sums) - 1)]
            leaving = row_sum + discount * moving
            terms = leaving * abs(value[state]) + discount * elsewhere
            terms += abs(rewards[row]) if np.isfinite(rewards[row]) else 0.0
            advantage[choice] = sign * (rewards[row] - row_sum * value[state] + discount * rise)
            rounding[choice] = _ROW_ROUNDING * terms
            diagonal[choice] = max(leaving, _LEAST_DIAGONAL)
        for choice in range(count):
            if advantage[choice] > advantage[best]:
                best = choice

        tolerance = rounding[current] + rounding[best]
        switches = advantage[best] - advantage[current] > tolerance
        is_solved = abs(advantage[current]) <= _NOISE * rounding[current]
        if not is_solved or (switches and advantage[best] > tolerance):
            policy[state] = best if switches else current
            continue

        # Compare the rows by the change in value that each would bring.
        chosen = current
        to_beat = (advantage[current] + rounding[current]) / diagonal[current]
        greatest_change = -np.inf
        for choice in range(count):
            greatest_change = max(greatest_change, advantage[choice] / diagonal[choice])
            at_least = (advantage[choice] - rounding[choice]) / diagonal[choice]
            if at_least > to_beat:
                chosen = choice
                to_beat = at_least
        policy[state] = chosen
        if advantage[best] <= 0:  # else the error bound rests on the greatest gain as it stands
            kept = greatest_change * diagonal[current]
            residual[state] = -sign * (kept if chosen == current else advantage[chosen])
