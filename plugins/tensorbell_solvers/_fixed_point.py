"""Jacobi's iteration for a tensor equation."""

import math

import numpy as np
from attrs import frozen

import tensorbell as tb
from tensorbell.toolkit import EPSILON, largest, positive_direction
from tensorbell_solvers._start import on_support

_CHECK = 5000


@frozen
class FixedPoint(tb.Options):
    """Solves each row for its own unknown, again and again. For strongly dominant tensors."""

    max_sweeps: int = tb.option(1_000_000, "Most sweeps on one policy's equation.", least=1)

    def solve(
        self,
        equation: tb.Equation,
        guess: tb.Vector | None,
        tolerance: float,
        linear: tb.LinearSolve,
    ) -> tb.Evaluation:
        def method(equation: tb.Equation, start: tb.Vector) -> tb.Evaluation:
            positive_direction(equation.tensor, linear)  # without one, the sweeps diverge
            return self._sweep(equation, start)

        return on_support(equation, guess, method)

    def _sweep(self, equation: tb.Equation, value: tb.Vector) -> tb.Evaluation:
        degree, earlier = equation.degree, math.inf
        diagonal = equation.tensor.entries().diagonal()
        # A term that falls as its unknown rises would overshoot, so its slope joins the diagonal.
        falling = [term for term in equation.lower_order if term.order < 1]
        for sweep in range(1, self.max_sweeps + 1):
            slope = diagonal - sum(term.jacobian(value).diagonal() for term in falling)
            power = value**degree
            step = equation.residual(value) / slope
            if equation.is_linear:
                value, change = value - step, largest(step) / (largest(value) or 1e-300)
            else:
                value = np.maximum(power - step, EPSILON * power) ** (1 / degree)
                change = largest(step / (power + (EPSILON * largest(power) if degree == 1 else 0)))
            if change <= 4 * degree * EPSILON:
                return tb.Evaluation(value, True, sweep)
            if sweep % _CHECK == 0:
                if change < earlier < math.inf:
                    needed = _CHECK * math.log(EPSILON / change) / math.log(change / earlier)
                    if needed > 10 * self.max_sweeps:
                        break
                earlier = change
        raise tb.ConvergenceError(
            f"The fixed-point solver needs more than max_sweeps = {self.max_sweeps:,}: the tensor "
            'is barely dominant, as on a fine grid. Use solver.name = "newton".'
        )
