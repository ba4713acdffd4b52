"""Accuracy beyond what one Bellman residual can prove, for a discount factor close to 1.

A value is stored to a relative error of ε, which leaves residuals of that size. They bound the
error only by ε / (1 - discount), and hide gains that add up to as much. But the *correction* to a
value is itself the value of a decision process: the same one, with each row's advantage as its
reward. Advantages can be summed from differences of the value, with errors as small against the
rewards as ε. This is iterative refinement of the whole Bellman equation.
"""

from contextlib import suppress

import numpy as np
from attrs import evolve

import tensorbell as tb
from tensorbell.toolkit import EPSILON
from tensorbell_tensors import ChoiceTable, MarkovRows

_MOST_ROUNDS = 24
_RESIDUAL_ROUNDING = 64 * EPSILON  # of the value: what one solve can prove, times 1 - discount
# Where one solve can prove only an accuracy between these, it is asked for no more. The engine
# would turn to elimination, which fills in on a large process. Beyond, nothing else is left.
_LOOSE_ACCURACY = (1e-6, 0.25)
_OTHER_ROUNDINGS = 6  # in an advantage, beside those of its sum over successors


def solve_sharply(table: ChoiceTable, engine: tb.Engine, start: tb.Vector | None) -> tb.Solution:
    """The solution, corrected for as long as it misses `rtol` and the enclosure narrows."""
    if engine.rtol == 0:  # it asks only for what one solve allows
        return engine.solve(table, start=start)
    found = _solve(table, engine, start)
    if found.bracket is not None and found.bracket.meets(found.value, engine.rtol):
        return found
    with suppress(tb.SolveError):  # what has been proved so far stands
        for _ in range(_MOST_ROUNDS):
            corrected = _corrected(table, found, engine)
            error = _worst_error(corrected)
            last_error = _worst_error(found)
            if error < last_error:
                found = corrected
            if error <= engine.rtol or not error < last_error / 2:
                break
    return found


def _solve(table: ChoiceTable, engine: tb.Engine, start: tb.Vector | None = None) -> tb.Solution:
    provable = _RESIDUAL_ROUNDING / table.slack if table.slack > 0 else np.inf
    is_loose = _LOOSE_ACCURACY[0] < provable < _LOOSE_ACCURACY[1]
    return engine.solve(table, rtol=max(provable, engine.rtol) if is_loose else None, start=start)


def _worst_error(found: tb.Solution) -> float:
    if found.bracket is None:
        return np.inf
    return float(found.bracket.relative_errors(found.value).max())


def _corrected(table: ChoiceTable, found: tb.Solution, engine: tb.Engine) -> tb.Solution:
    """Values rise with rewards, so the least and the greatest advantages enclose the correction."""
    rows = table.tensor
    assert isinstance(rows, MarkovRows)
    advantages = table.rhs - rows.apply_by_differences(found.value)
    roundings = np.diff(rows.transitions.indptr) + _OTHER_ROUNDINGS
    errors = EPSILON / 2 * roundings * (np.abs(table.rhs) + rows.differences_size(found.value))
    low = _solve(evolve(table, rhs=advantages - errors, start=found.policy), engine)
    high = _solve(evolve(table, rhs=advantages + errors, start=low.policy), engine)
    if low.bracket is None or high.bracket is None:
        return found

    middle = (low.value + high.value) / 2
    value = found.value + middle
    last_place = EPSILON * (np.abs(value) + np.abs(low.value) + np.abs(high.value))
    below = np.maximum(middle - low.value + low.bracket.below, 0) + last_place
    above = np.maximum(high.value - middle + high.bracket.above, 0) + last_place
    policy = low.policy if table.sense == "max" else high.policy  # which attains that bound
    scale = _scale(table, policy, engine)
    return tb.Solution(value, policy, tb.Bracket(below, above, sharp=True, scale=scale))


def _scale(table: ChoiceTable, policy: tb.Policy, engine: tb.Engine) -> tb.Vector | float:
    """Where rewards of both signs may cancel, a lower bound on the value with absolute rewards."""
    rows = table.rows(policy)
    rewards = table.rhs[rows]
    if not rewards.min() < 0 < rewards.max():
        return 0.0
    starts = np.arange(len(rows) + 1)
    chain = ChoiceTable(table.tensor.take(rows), np.abs(rewards), starts, 1.0, slack=table.slack)
    absolute = engine.solve(chain, rtol=_LOOSE_ACCURACY[1])
    if absolute.bracket is None:
        return 0.0
    return np.maximum(absolute.value - absolute.bracket.below, 0)
