"""The protocol of policy evaluation."""

from typing import Protocol

from attrs import frozen

from tensorbell._algebra.equation import Equation
from tensorbell._algebra.matrix import LinearSolve
from tensorbell._base.arrays import Vector


@frozen(eq=False)
class Evaluation:
    """The result of policy evaluation.

    Parameters
    ----------
    value : Vector
        The policy's value.
    finished : bool
        Whether the iteration has converged, so that more steps would only change its rounding.
    steps : int
        How many steps it took.
    change : float, optional
        The relative size of the last step, if that is known.
    error : Vector, optional
        A bound on each state's error, for a method whose accuracy is proved without a residual.
    """

    value: Vector
    finished: bool
    steps: int
    change: float = 0.0
    error: Vector | None = None


class TensorEquationSolver(Protocol):
    """Solves one policy's equation, which `[solver]` selects.

    A plain iteration is enough. Before the engine calls it, it sets aside the states whose value
    is exactly 0, proves that a solution exists, and finds a safe start. A solver whose sweeps
    each gain little may set the attribute `converges_linearly = True`: the engine then gives it a
    tolerance that follows `rtol`, where it would otherwise ask for a single Newton step.
    """

    def solve(
        self, equation: Equation, guess: Vector | None, tolerance: float, linear: LinearSolve, /
    ) -> Evaluation:
        """Evaluate a policy.

        Parameters
        ----------
        equation : Equation
            The policy's equation.
        guess : Vector or None
            Where to start. The engine always gives one. It must not be changed.
        tolerance : float
            The relative error that may be left. 0 asks for convergence, and infinity allows a
            single Newton step. Doing more is always allowed.
        linear : LinearSolve
            The configured linear solver.

        Returns
        -------
        Evaluation
            The solution: the largest nonnegative one, unless the equation is linear.

        Raises
        ------
        SolveError
            If the iteration does not converge.
        """
