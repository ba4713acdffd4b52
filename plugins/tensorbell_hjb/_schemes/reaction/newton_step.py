"""One step of Newton's method on an equation with a reaction term, made safe far from a root.

Where the Jacobian is not an M-matrix, a plain step heads for an unstable root, such as the trivial
one. A term in false time then joins the diagonal (pseudo-transient continuation), so that the value
moves as it would under a growing horizon.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import in_units_of, is_m_matrix, largest, least, multiply, plus_diagonal
from tensorbell_hjb._generator.interventions.product import Intervening
from tensorbell_hjb._generator.products import GridProduct
from tensorbell_hjb._generator.reaction import Reaction

_LINEAR_RTOL = 1e-6
_FULL_SHIFT = 1.1  # times the negative row sums: with this every row is strictly dominant
_LEAST_SHIFT = 1e-9
_LEAST_RATE = 1e-9  # of the diagonal: a smaller row sum leaves the matrix as good as singular
# A step below this share of the value is not damped. One in false time must be free to pass the
# point where the Jacobian is singular, at which damping would stall.
_SMALL = 1e-3
_SMALL_IN_FALSE_TIME = 0.5
_CONTRACTION = 0.75  # the most that the next correction may be of this one
_DAMPING = 0.25
_MOST_DAMPINGS = 40
TOWARDS_ZERO = 0.01  # the factor on a value that the step would take out of the reward's domain


class Step(NamedTuple):
    """The next value; whether the Jacobian was an M-matrix; and its diagonal, without the slope."""

    value: tb.Vector
    is_stable: bool
    diagonal: tb.Vector


class NewtonSteps:
    """Takes one step after another, and remembers how much false time the last one needed."""

    def __init__(self, linear: tb.LinearSolve) -> None:
        self._linear = linear
        self._shift = _FULL_SHIFT

    def take(self, frozen: GridProduct, policy: tb.Policy, reaction: Reaction) -> Step:
        """The step for one policy of an equation whose reward is held at the reaction's value."""
        value = reaction.value
        residual, held = frozen.equation(policy).linearize(value)
        is_running = np.ones(len(value), np.bool_)
        if frozen.stopping is not None:
            is_running = policy[:, -1] == 0
        if isinstance(frozen, Intervening):
            is_running &= ~frozen.intervenes(policy)
        jacobian = plus_diagonal(held, np.where(is_running, -reaction.slope, 0.0))
        is_stable = is_m_matrix(jacobian, self._linear)
        if not residual.any():
            return Step(value, is_stable, held.diagonal())
        if not is_stable:
            jacobian = self._stabilised(jacobian, largest(residual) / (largest(value) or 1.0))
        linear = _accurate_in_each_node(value, self._linear)
        try:
            correction = -linear(jacobian, residual, _LINEAR_RTOL)
        except tb.LinearSolveError:
            if is_stable:
                raise
            raise keeps_rising() from None
        if not np.isfinite(correction).all():
            raise tb.ConvergenceError("The iteration overflowed.")
        correction[frozen.fixed] = 0

        def next_correction(target: tb.Vector) -> float:
            remainder = np.where(is_running, reaction.remainder(target), 0.0)
            if not np.isfinite(remainder).all():
                return np.inf
            return largest(linear(jacobian, remainder, _LINEAR_RTOL))

        undamped = (_SMALL if is_stable else _SMALL_IN_FALSE_TIME) * largest(value)
        target = _damped(reaction, correction, next_correction, undamped)
        return Step(target, is_stable, held.diagonal())

    def _stabilised(self, jacobian: tb.Matrix, speed: float) -> tb.Matrix:
        """The M-matrix with about the least false time. `speed` serves rows whose sum is 0."""
        row_sums = multiply(jacobian, np.ones(jacobian.shape[0]))
        least_rates = np.maximum(speed, _LEAST_RATE * jacobian.diagonal())
        rates = np.where(row_sums == 0, least_rates, np.maximum(-row_sums, 0.0))

        def shifted(share: float) -> tb.Matrix:
            return plus_diagonal(jacobian, share * rates)

        share = self._shift
        if least(row_sums) < 0:
            while share > _LEAST_SHIFT and is_m_matrix(shifted(share / 2), self._linear):
                share /= 2
            if share == self._shift:
                while share < _FULL_SHIFT and not is_m_matrix(shifted(share), self._linear):
                    share *= 2
        self._shift = share
        return shifted(share)


def keeps_rising() -> tb.ConvergenceError:
    """The error for an iteration that never comes to a stable value."""
    return tb.ConvergenceError(
        "The reward kept rising with U faster than it is discounted, so the value may be infinite."
    )


def _damped(
    reaction: Reaction,
    correction: tb.Vector,
    next_correction: Callable[[tb.Vector], float],
    undamped: float,
) -> tb.Vector:
    """The longest step over which the tangent holds, by Deuflhard's natural monotonicity test."""
    value = reaction.value
    full = reaction.kept_in_domain(value + correction, TOWARDS_ZERO)
    target = full
    size = largest(correction)
    for dampings in range(1, _MOST_DAMPINGS):
        if size <= undamped and np.isfinite(reaction.at(target)).all():
            return target
        if next_correction(target) <= _CONTRACTION * size:
            return target
        size *= _DAMPING
        shorter = value + _DAMPING**dampings * correction
        if np.array_equal(shorter, value):
            break
        target = reaction.kept_in_domain(shorter, TOWARDS_ZERO)
    return full  # on a kink no step passes the test


def _accurate_in_each_node(value: tb.Vector, linear: tb.LinearSolve) -> tb.LinearSolve:
    """An error beyond a small value's own size could change its sign."""
    if least(value) < 0 < value.max() or not value.any():
        return linear
    size = np.abs(value)
    return in_units_of(np.maximum(size, size.min(where=size > 0, initial=np.inf)), linear)
