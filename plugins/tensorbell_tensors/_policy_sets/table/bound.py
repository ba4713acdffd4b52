"""The parts of a table's error bound, which needs no linear solve."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from attrs import evolve

import tensorbell as tb
from tensorbell.toolkit import Indices, largest, least, ranges
from tensorbell_tensors._operators.markov import MarkovRows
from tensorbell_tensors._policy_sets.table.rounding import row_rounding

_WORTH_NARROWING = 1e-5  # of the largest value: a wider bound is seldom the last
_SMALL = 1e-2  # of the largest value


def residual_range(
    residuals: tb.Vector, errors: tb.Vector, starts: Indices, sense: tb.Sense
) -> tuple[float, float]:
    """Bounds on the Bellman residual over all states, from each row's residual and its error."""
    optimum = np.minimum if sense == "max" else np.maximum
    low = optimum.reduceat(residuals - errors, starts[:-1])
    high = optimum.reduceat(residuals + errors, starts[:-1])
    return float(low.min()), float(high.max())


class SmallValues(NamedTuple):
    """Narrows the uniform bracket of a discounted process, where a value is 0 or all but 0.

    The two usual reasons for such a value are settled on those states' rows alone, which spares
    the engine's general bound. `sign` is 1 if the `rewards` are maximised, and else -1.
    """

    rows: MarkovRows
    rewards: tb.Vector
    sign: float

    def narrow(self, uniform: tb.Bracket, value: tb.Vector, policy: tb.Policy) -> tb.Bracket:
        """`uniform`, with no width at exact zeros, and with a scale where rewards cancel."""
        norm = largest(value)
        if not uniform.width < _WORTH_NARROWING * norm:
            return uniform
        bracket = uniform
        if np.count_nonzero(value) < len(value):
            bracket = self._with_exact_zeros(uniform, value)
        if not least(value) < 0 < value.item(value.argmax()):
            return bracket
        small = (np.abs(value) < _SMALL * norm).nonzero()[0]
        if len(small):
            rows = self.rows.starts[small] + policy[small].astype(np.intp)
            scale = np.zeros(len(value))
            scale[small] = self._scale(value, rows, uniform)
            bracket = evolve(bracket, scale=scale)
        return bracket

    def _with_exact_zeros(self, uniform: tb.Bracket, value: tb.Vector) -> tb.Bracket:
        """Leave the zeros unshifted, if the result is still a subsolution and a supersolution.

        That only helps the rows of other states, so the zeros' own rows decide.
        """
        is_shifted = value != 0
        below = uniform.below * is_shifted
        above = uniform.above * is_shifted
        zeros = np.flatnonzero(~is_shifted)
        counts = self.rows.starts[zeros + 1] - self.rows.starts[zeros]
        rows = ranges(self.rows.starts[zeros], counts)
        firsts = np.cumsum(counts) - counts
        transitions = self.rows.discount * self.rows.transitions[rows]
        rewards = self.rewards[rows]
        optimum = np.maximum if self.sign > 0 else np.minimum
        for side, bound in ((-1, value - below), (1, value + above)):
            error = 2 * row_rounding(transitions @ np.abs(bound), rewards, degree=1)
            updated = optimum.reduceat(rewards + transitions @ bound + side * error, firsts)
            if not (side * updated <= 0).all():
                return uniform
        return tb.Bracket(below, above)

    def _scale(self, value: tb.Vector, rows: Indices, uniform: tb.Bracket) -> tb.Vector:
        """A lower bound on these rows' values with absolute rewards: one step of their equation."""
        at_least = np.maximum(np.abs(value) - uniform.width, 0)
        later = self.rows.discount * (self.rows.transitions[rows] @ at_least)
        return np.asarray(np.abs(self.rewards[rows]) + later, np.float64)
