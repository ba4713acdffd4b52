"""Jacobi's iteration for a tensor equation."""

import math
from typing import ClassVar

import numpy as np
from attrs import frozen

import tensorbell as tb
from tensorbell.toolkit import EPSILON, has_safeguards, jacobian_of, largest, solve_safely

_SWEEPS_BETWEEN_FORECASTS = 5000
_HOPELESS = 10  # give up early if the forecast is this many times the limit
# The rate of convergence is measured over this many sweeps, since on a cycle it comes in bursts.
_SWEEPS_PER_RATE = 10
_SMALL = 1e-3  # larger steps do not yet show the final rate
_ROUNDING = 256 * EPSILON  # steps this small that no longer shrink are noise


@frozen
class FixedPoint(tb.Options):
    """Jacobi's iteration: each row is solved for its own unknown. For strongly dominant tensors.

    Parameters
    ----------
    max_sweeps : int, optional
        The most sweeps on one policy's equation.
    """

    max_sweeps: int = tb.option(1_000_000, "Most sweeps on one policy's equation.", least=1)

    converges_linearly: ClassVar[bool] = True
    """Every digit costs the same, so the engine gives it a tolerance on linear equations too."""

    @has_safeguards
    def solve(
        self,
        equation: tb.Equation,
        guess: tb.Vector | None,
        tolerance: float,
        linear: tb.LinearSolve,
    ) -> tb.Evaluation:
        """Evaluate a policy.

        Parameters
        ----------
        equation, guess, tolerance, linear
            As for `TensorEquationSolver.solve`.

        Returns
        -------
        Evaluation
            The solution: the largest nonnegative one, unless the equation is linear.

        Raises
        ------
        NoSolutionError
            If the tensor is not a strong M-tensor.
        ConvergenceError
            If the sweeps run out, or are forecast to.
        """
        return solve_safely(self._iterate, equation, guess, tolerance, linear)

    def _iterate(
        self, equation: tb.Equation, value: tb.Vector, tolerance: float, linear: tb.LinearSolve
    ) -> tb.Evaluation:
        diagonal = tb.SparseTensor.of(equation.tensor).diagonal()
        earlier_change = math.inf
        recent_change = math.inf
        for sweeps in range(1, self.max_sweeps + 1):
            value, change = _sweep(equation, diagonal, value)
            if change <= 4 * equation.degree * EPSILON:
                return tb.Evaluation(value, True, sweeps)
            if not math.isfinite(change):
                raise tb.ConvergenceError(
                    "The powers of the solution are beyond the range of a double. Rescale it."
                )
            if sweeps % _SWEEPS_PER_RATE == 0:
                if _error_left(change, recent_change) <= tolerance < math.inf:
                    return tb.Evaluation(value, False, sweeps, change)
                recent_change = change
            if sweeps % _SWEEPS_BETWEEN_FORECASTS == 0:
                if earlier_change <= change <= _ROUNDING:
                    return tb.Evaluation(value, True, sweeps)
                if _sweeps_left(change, earlier_change, tolerance) > _HOPELESS * self.max_sweeps:
                    break
                earlier_change = change
        raise tb.ConvergenceError(
            f"The fixed-point solver needs more than max_sweeps = {self.max_sweeps:,}: the tensor "
            'is barely dominant, as on a fine grid. Use solver.name = "newton".'
        )


def _sweep(equation: tb.Equation, diagonal: tb.Vector, value: tb.Vector) -> tuple[tb.Vector, float]:
    """The next iterate, and the relative size of the step in `value**degree`."""
    # A term that falls as its unknown rises would overshoot, so its slope joins the diagonal.
    slope = diagonal
    for term in equation.lower_order:
        if term.order < 1:
            slope = slope - jacobian_of(term, value).diagonal()
    step = equation.residual(value) / slope
    if equation.is_linear:
        return value - step, largest(step) / (largest(value) or 1e-300)
    if equation.degree == 1:
        scale = value + EPSILON * largest(value)
        return np.maximum(value - step, EPSILON * value), largest(step / scale)
    # The root of the whole power would be rounded by more than a small step changes it.
    with np.errstate(divide="ignore", invalid="ignore"):
        decrease = step / value**equation.degree
    factor = np.maximum(1 - decrease, _ROUNDING) ** (1 / equation.degree)
    return value * factor, largest(decrease)


def _error_left(change: float, recent_change: float) -> float:
    """The sum of all later steps, if they go on shrinking as the last few did."""
    if not change < min(recent_change, _SMALL) or recent_change == math.inf:
        return math.inf
    log_rate = math.log(change / recent_change) / _SWEEPS_PER_RATE
    return change / -math.expm1(log_rate)


def _sweeps_left(change: float, earlier_change: float, tolerance: float) -> float:
    """A forecast from the rate since the last one; 0 where there is no rate yet."""
    if not change < earlier_change < math.inf:
        return 0.0
    goal = tolerance if EPSILON < tolerance < math.inf else EPSILON
    periods = math.log(goal / change) / math.log(change / earlier_change)
    return _SWEEPS_BETWEEN_FORECASTS * periods
