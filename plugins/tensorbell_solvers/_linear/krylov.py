"""Krylov solvers, for matrices whose factors would fill in."""

import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np
from attrs import frozen
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, gcrotmk

import tensorbell as tb
from tensorbell.toolkit import Cost, Watch, as_csr, largest, multiply, stored_entries, unwatched

_EXPECTED_STEPS = 12
_STEPS_IN_A_CYCLE = 10  # of BiCGSTAB, that cost as much as a cycle of GCROT
_GOLDEN_RATIO = (1 + 5**0.5) / 2


@frozen
class Krylov(tb.Options):
    """BiCGSTAB on the rows divided by their diagonal: large, well-mixed problems."""

    max_iterations: int = tb.option(5000, "Most iterations on one system.", least=1)

    def bids(self, matrix: tb.Matrix) -> Iterator[tuple[float, tb.LinearSolver]]:
        """Offer `auto` a priority for any matrix.

        Parameters
        ----------
        matrix : Matrix
            The matrix to solve with.
        """
        if isinstance(matrix, tb.ImplicitMatrix | sparse.csr_array):
            yield 50, self
        elif isinstance(matrix, tb.WideStencil):
            yield 70, self
        else:
            yield (70 if isinstance(matrix, tb.Stencil) and len(matrix.offsets) >= 6 else 90), self

    def cost(self, matrix: tb.Matrix, is_thorough: bool) -> Cost | None:
        """Estimate an iteration for `auto`. None if the cost of a product is unknown.

        Parameters
        ----------
        matrix : Matrix
            The matrix to solve with.
        is_thorough : bool
            Whether the estimate may search the matrix's graph.
        """
        if isinstance(matrix, tb.ImplicitMatrix):
            return None
        entries = stored_entries(matrix)
        product = (0.5 if isinstance(matrix, np.ndarray) else 1.3) * entries
        step = 5e4 + 2 * product + 16 * matrix.shape[0]
        return Cost(conversion_cost(matrix) + 2 * product, step, _EXPECTED_STEPS)

    def factor(self, matrix: tb.Matrix, previous: tb.Factor | None) -> tb.Factor:
        """Prepare to iterate on a matrix.

        Parameters
        ----------
        matrix : Matrix
            The matrix to solve with.
        previous : Factor or None
            What this solver returned for the matrix before, if any.
        """
        if isinstance(matrix, tb.ImplicitMatrix):
            # The diagonal is an estimate, whose sign proves nothing. Any scaling of rows is valid.
            sizes = np.abs(matrix.diagonal())
            sizes[sizes == 0] = largest(sizes) or 1.0
            return Iteration(matrix, sizes, self.max_iterations)
        entries = matrix if isinstance(matrix, np.ndarray) else as_csr(matrix)
        return Iteration(entries, positive_diagonal(matrix), self.max_iterations)


def conversion_cost(matrix: tb.Matrix) -> float:
    """What it takes to assemble a stencil in CSR form, in the units of `Cost`."""
    if isinstance(matrix, tb.Stencil | tb.WideStencil):
        return 2e5 + 15 * stored_entries(matrix)
    return 0.0


def positive_diagonal(matrix: tb.Matrix) -> tb.Vector:
    """The diagonal, by which an iteration divides. Any that is not positive is refused."""
    diagonal = np.asarray(matrix.diagonal(), np.float64)
    if not diagonal.min() > 0:
        raise tb.LinearSolveError("The matrix is not an M-matrix: its diagonal is not positive.")
    return diagonal


@frozen(eq=False)
class Iteration:
    """A matrix, and an optional approximation of its inverse."""

    matrix: tb.Matrix
    diagonal: tb.Vector
    limit: int
    inverse: Callable[[tb.Vector], tb.Vector] | None = None

    def solve(self, rhs: tb.Vector, rtol: float) -> tb.Vector:
        return self.iterate(rhs, rtol, unwatched)

    @np.errstate(all="ignore")
    def iterate(self, rhs: tb.Vector, rtol: float, watch: Watch) -> tb.Vector:
        scaled = rhs / self.diagonal
        if not (scale := largest(scaled)):
            return scaled
        scaled /= scale  # squares must neither overflow nor vanish
        solution = self._bicgstab(scaled, rtol, watch)
        # Rounding can part BiCGSTAB's own residual from the true one.
        left = largest(self._product(solution) - scaled)
        if not left <= max(10 * rtol, 1e-6) * math.sqrt(_dot(scaled, scaled)):
            solution = self._gcrot(scaled, rtol, watch)
        return solution * scale

    def _bicgstab(self, rhs: tb.Vector, rtol: float, watch: Watch) -> tb.Vector:
        """Van der Vorst's method, in his letters. It returns early if it breaks down.

        SciPy's does not tell how far the residual has fallen, which `watch` needs.
        """
        x = np.zeros(len(rhs))
        r = rhs.copy()
        p = rhs.copy()
        first_norm = math.sqrt(_dot(r, r))
        # With noise of its own size, since a sparse one would soon be orthogonal to the next.
        noise = np.modf(np.arange(len(r)) * _GOLDEN_RATIO)[0]
        shadow = r + noise * (first_norm / math.sqrt(len(r)))
        rho = _dot(shadow, r)
        for steps in range(1, self.limit + 1):
            y = self._precondition(p)
            v = self._product(y)
            alpha = rho / _dot(shadow, v)
            x += alpha * y
            r -= alpha * v
            left = math.sqrt(_dot(r, r)) / first_norm
            if left > rtol:
                y = self._precondition(r)
                t = self._product(y)
                omega = _dot(t, r) / _dot(t, t)
                x += omega * y
                r -= omega * t
                left = math.sqrt(_dot(r, r)) / first_norm
            watch(steps, left)
            if not rtol < left < math.inf:
                return x
            previous_rho = rho
            rho = _dot(shadow, r)
            p -= omega * v
            p *= rho / previous_rho * alpha / omega
            p += r
        raise self._stalled()

    def _gcrot(self, rhs: tb.Vector, rtol: float, watch: Watch) -> tb.Vector:
        """A restarted GMRES, which cannot break down."""
        steps = itertools.count(_STEPS_IN_A_CYCLE, _STEPS_IN_A_CYCLE)
        solution, info = gcrotmk(
            self._operator(self._product),
            rhs,
            rtol=rtol,
            maxiter=1 + self.limit // _STEPS_IN_A_CYCLE,
            M=self._operator(self._precondition) if self.inverse else None,
            callback=lambda _: watch(next(steps), 1.0),
        )
        if info or not np.isfinite(solution).all():
            raise self._stalled()
        return np.asarray(solution, np.float64)

    def _product(self, x: tb.Vector) -> tb.Vector:
        return multiply(self.matrix, x) / self.diagonal

    def _precondition(self, x: tb.Vector) -> tb.Vector:
        return x if self.inverse is None else self.inverse(x * self.diagonal)

    def _stalled(self) -> tb.LinearSolveError:
        return tb.LinearSolveError(
            f"The Krylov iteration stalled after {self.limit} steps. Raise "
            'linear_solver.max_iterations, or use linear_solver.name = "sparse-lu".'
        )

    def _operator(self, product: Callable[[tb.Vector], tb.Vector]) -> "LinearOperator[np.float64]":
        size = len(self.diagonal)
        return LinearOperator((size, size), matvec=product, dtype=np.float64)


def _dot(x: tb.Vector, y: tb.Vector) -> np.float64:
    """Not by BLAS, whose threads wait milliseconds for one another on a busy machine."""
    return np.float64(np.einsum("i,i", x, y))
