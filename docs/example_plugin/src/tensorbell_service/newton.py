import numpy as np
from attrs import frozen

import tensorbell as tb

CONVERGED = 1e-10  # convergence is quadratic, so a step this small leaves only rounding


@frozen
class PlainNewton(tb.Options):
    """Newton's method in the unknowns x^(m-1), in which a tensor's equation is convex."""

    max_steps: int = tb.option(100, "Most steps on one policy's equation.", least=1)

    def solve(
        self,
        equation: tb.Equation,
        guess: tb.Vector | None,
        tolerance: float,
        linear: tb.LinearSolve,
    ) -> tb.Evaluation:
        assert guess is not None  # the engine always supplies one
        value = guess
        for steps in range(1, self.max_steps + 1):
            residual, jacobian = equation.linearize(value)
            step = linear(jacobian, residual, 1e-8)
            if equation.degree == 1:
                value = value - step
            else:
                value = value * (1 - equation.degree * step / value) ** (1 / equation.degree)
            if np.abs(step).max() <= CONVERGED * np.abs(value).max():
                return tb.Evaluation(value, finished=True, steps=steps)
        raise tb.ConvergenceError("Newton's method did not converge. Raise solver.max_steps.")
