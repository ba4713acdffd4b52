"""Policy improvement for values whose differences are lost to rounding.

Where a chain takes 1e16 steps to end, neighbouring states have the same value in doubles, and all
their choices seem to tie. Yet the right ones may multiply the value many times over. Values
relative to a much visited state are small, and GTH elimination gives them with all their digits.
"""

import numpy as np
from scipy import sparse

from tensorbell._algebra.chains.elimination import gth_solve, gth_visits
from tensorbell._algebra.chains.rates import rates_of
from tensorbell._algebra.equation import Equation
from tensorbell._base.arrays import EPSILON, Policy, Vector
from tensorbell._iteration.exact_evaluation import without_power
from tensorbell._iteration.state import Context, Iterate
from tensorbell._protocols import Best

_MOST_LEVELS = 8  # each costs two eliminations
_SAME_LEVEL = 1e-6  # beyond this relative distance from an anchor, a state needs its own
_CLEAR_GAIN = 64 * EPSILON  # of the terms in a row


def break_false_ties(context: Context, iterate: Iterate, best: Best) -> Best:
    """The clear gains of `best`; if there are none, those that relative values show."""
    value = iterate.value
    equation = without_power(iterate.equation, value)
    rates = rates_of(equation)
    if rates is None or rates_of(without_power(context.policies.equation(best.policy))) is None:
        return best
    # A switch that rounding alone suggests can lose a large share of the value.
    improved = _true_gains(context, iterate, best.policy, value)
    if improved is not iterate.policy:
        return Best(improved, best.residual)
    unexamined = np.abs(value)
    for _ in range(_MOST_LEVELS):
        start = int(unexamined.argmax())
        anchor = _most_visited(*rates, start)
        relative = _relative_values(equation, value[anchor], *rates, anchor)
        # The policy set sees no common level, so it misjudges choices that differ in row sums.
        proposed = context.policies.best(relative, iterate.policy).policy
        improved = _true_gains(context, iterate, proposed, relative)
        if improved is not iterate.policy:
            return Best(improved, best.residual)
        unexamined[np.abs(value - value[start]) <= _SAME_LEVEL * unexamined[start]] = 0
        if not unexamined.any():
            break
    return Best(iterate.policy, best.residual)


def _most_visited(weights: sparse.csr_array, row_sums: Vector, start: int) -> int:
    mass = np.zeros(len(row_sums))
    mass[start] = 1
    departure_rates = row_sums + weights.sum(axis=1)
    return int((gth_visits(weights, row_sums, mass) * departure_rates).argmax())


def _relative_values(
    equation: Equation, level: float, weights: sparse.csr_array, row_sums: Vector, anchor: int
) -> Vector:
    """The values less the anchor's. They solve the equation of the chain that ends there."""
    rhs = equation.rhs - level * row_sums
    rhs[anchor] = 0
    ending = row_sums.copy()
    ending[anchor] = 1
    moving = weights.copy()
    moving.data[moving.indptr[anchor] : moving.indptr[anchor + 1]] = 0
    return gth_solve(moving, ending, rhs)


def _true_gains(context: Context, iterate: Iterate, proposed: Policy, relative: Vector) -> Policy:
    """The proposed choices where, by the relative values, they gain more than rounding."""
    old = _residual(iterate.equation, iterate.value, relative)
    new = _residual(context.policies.equation(proposed), iterate.value, relative)
    if old is None or new is None:
        return iterate.policy
    old_residual, old_terms = old
    new_residual, new_terms = new
    gain = -new_residual if context.policies.sense == "max" else new_residual
    gains = gain > 2 * np.abs(old_residual) + _CLEAR_GAIN * (old_terms + new_terms)
    if not gains.any():
        return iterate.policy
    improved = iterate.policy.copy()
    improved[gains] = proposed[gains]
    return improved


def _residual(equation: Equation, value: Vector, relative: Vector) -> tuple[Vector, Vector] | None:
    """Each row's residual, with differences from the relative values; and the size of its terms."""
    equation = without_power(equation, value)
    rates = rates_of(equation)
    if rates is None:
        return None
    weights, row_sums = rates
    outflow = weights.sum(axis=1) * relative
    ending = row_sums * value
    residual = ending + outflow - weights @ relative - equation.rhs
    terms = np.abs(ending) + np.abs(outflow) + weights @ np.abs(relative) + np.abs(equation.rhs)
    return residual, terms
