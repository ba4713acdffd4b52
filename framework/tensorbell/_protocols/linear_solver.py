"""The protocol of a linear solver."""

from typing import Protocol

from tensorbell._algebra.matrix import Matrix
from tensorbell._base.arrays import Vector


class Factor(Protocol):
    """A factorisation or a preconditioner: a matrix that is ready to be solved."""

    def solve(self, rhs: Vector, rtol: float, /) -> Vector:
        """Solve for one right side.

        Parameters
        ----------
        rhs : Vector
            The right side, of either sign and any scale. It must not be changed.
        rtol : float
            The fraction of the residual that an iterative method may leave.

        Returns
        -------
        Vector
            x with `matrix @ x = rhs`.

        Raises
        ------
        LinearSolveError
            If the matrix is singular, or the iteration stalls.
        """


class LinearSolver(Protocol):
    """Solves M-matrix systems, which `[linear_solver]` selects."""

    def factor(self, matrix: Matrix, previous: Factor | None, /) -> Factor:
        """Prepare a matrix.

        Parameters
        ----------
        matrix : Matrix
            A square Z-matrix. It must not be changed.
        previous : Factor or None
            This solver's last factor of that size, which may be reused in part.

        Returns
        -------
        Factor
            What solves systems with `matrix`.

        Raises
        ------
        LinearSolveError
            If the matrix is singular, or does not suit the method.
        """
