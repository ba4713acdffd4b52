"""The compiled components. Numba is imported only when one of them has work to do."""

import functools
import importlib
import importlib.util
import sys
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

from attrs import frozen
from scipy import sparse

import tensorbell as tb
from tensorbell.toolkit import Cost, Indices, as_csr, stored_entries
from tensorbell_numba._base.marks import CompiledMatrix, CompiledStencil
from tensorbell_tensors import ChoiceTable, ControlProduct, MarkovRows

if TYPE_CHECKING:
    from tensorbell_numba._processes.process import CompiledProcess
    from tensorbell_numba._time.grid_steps import GridSteps
    from tensorbell_numba._time.steps import CompiledSteps

_COMPILER_MODULE = "tensorbell_numba._base.compile"

# Importing Numba takes about a second, which only problems of these sizes repay.
_LOADING = 8e8  # in the units of `Cost`
_MIN_PRODUCT_RESIDUALS = 3_000_000
_MIN_TRANSITIONS = 100_000
_MIN_UNDISCOUNTED = 10_000  # states

_MAX_STEP_RESIDUALS = 400_000  # with more, the passes of a time step are shared among threads
_MIN_GRID_WIDTH = 5  # a narrower band is solved exactly, at no more cost than an iteration
_MAX_COMPILED_ENTRIES = 2**28  # the passes count in 32 bits, and need room for fill

_MAX_DIRECT_STATES = 1000  # up to this size, the sweeps bid after the direct solvers

# Priorities in `auto`, which tries the lowest first.
_KERNELS_PRIORITY = 10
_TRIDIAGONAL_PRIORITY = 5
_JACOBI_PRIORITY = 20
_GAUSS_SEIDEL_PRIORITY = 25
_LATE_PRIORITY = 85

_THIN_ROW = 5  # entries, up to which the unordered sweeps are in single precision
_SPARSE_FORMS = (sparse.csr_array, tb.Stencil, tb.WideStencil)

# The steps of one solve, on a chain that mixes fast.
_JACOBI_STEPS = 8
_GAUSS_SEIDEL_STEPS = 5


@frozen
class Numba:
    """Compiled, threaded passes for diffusions and decision processes. Needs `fast`."""

    def bids(self, policies: tb.PolicySet) -> Iterator[tuple[float, tb.Kernels]]:
        """Offer these kernels to `auto`, if Numba is loaded or the problem repays loading it.

        Parameters
        ----------
        policies : PolicySet
            The policy set that is to be solved.

        Yields
        ------
        tuple of float and Kernels
            A priority, of which the lowest is tried first, and these kernels.
        """
        return self.bids_for_steps(policies, 1)

    def bids_for_steps(
        self, policies: tb.PolicySet, steps: int
    ) -> Iterator[tuple[float, tb.Kernels]]:
        """As `bids`, for an equation that is solved once in each time step.

        Parameters
        ----------
        policies : PolicySet
            The equation of one step.
        steps : int
            How many there will be.
        """
        if type(policies) is ControlProduct and _has_kernels(policies):
            residuals = policies.size * (1 + sum(policies.extent.choices))
            is_large = residuals >= _MIN_PRODUCT_RESIDUALS
            is_large |= steps > 1 and steps * _saving_in_a_step(policies, residuals) >= _LOADING
        elif type(policies) is ChoiceTable and isinstance(policies.tensor, MarkovRows):
            is_large = policies.tensor.transitions.nnz >= _MIN_TRANSITIONS
            is_large |= policies.tensor.discount == 1 and policies.tensor.size >= _MIN_UNDISCOUNTED
        else:
            return
        if _COMPILER_MODULE in sys.modules or (is_large and _can_load_numba()):
            yield _KERNELS_PRIORITY, self

    def accelerate(self, policies: tb.PolicySet) -> tb.PolicySet:
        """Compile a policy set's assembly and policy improvement.

        Parameters
        ----------
        policies : PolicySet
            A banded `ControlProduct`, or a `ChoiceTable` of `MarkovRows`. Any other is returned as
            it is, and so is a subclass of those, which may have changed their methods.

        Returns
        -------
        PolicySet
            One with the same policies and equations.

        Raises
        ------
        InputError
            If Numba is needed and is not installed.
        """
        if type(policies) is ControlProduct and policies.extent.is_banded:
            from tensorbell_numba._policy_sets.product import CompiledProduct

            return CompiledProduct(policies)
        if type(policies) is ChoiceTable and isinstance(policies.tensor, MarkovRows):
            from tensorbell_numba._policy_sets.table import CompiledTable

            return CompiledTable(policies, policies.tensor)
        return policies

    def implicit_steps(self, product: ControlProduct) -> "CompiledSteps | GridSteps | None":
        """Compile the whole of each policy iteration in a time step.

        Parameters
        ----------
        product : ControlProduct
            The equation, without its time derivative.

        Returns
        -------
        object or None
            The steps, as `tensorbell_hjb` calls them. None if the equation has a power. In one
            variable, None unless it is tridiagonal and too small for threads to gain more; in
            several, None if it has controls.

        Raises
        ------
        InputError
            If Numba is not installed.
        """
        if type(product) is ControlProduct and _is_uncontrolled_grid(product):
            from tensorbell_numba._time.grid_steps import GridSteps

            return GridSteps.of(product)
        is_line = type(product) is ControlProduct and product.extent.offsets == (-1, 1)
        if not is_line or not product.extent.is_banded or product.exponent is not None:
            return None
        if product.size * (1 + sum(product.extent.choices)) > _MAX_STEP_RESIDUALS:
            return None
        from tensorbell_numba._time.steps import CompiledSteps

        return CompiledSteps(product)

    def process_passes(
        self, transitions: sparse.csr_array, starts: Indices
    ) -> "CompiledProcess | None":
        """Compile the graph searches of an undiscounted process, and its pass in topological order.

        Parameters
        ----------
        transitions : csr_array
            A row for each state-action pair, and a column for each state.
        starts : ndarray of int
            State i has the rows from `starts[i]` to `starts[i + 1]`.

        Returns
        -------
        object or None
            The passes, as `tensorbell_mdp` calls them. None if the process is too large for them.

        Raises
        ------
        InputError
            If Numba is not installed.
        """
        from tensorbell_numba._processes.process import CompiledProcess

        if max(transitions.nnz, *transitions.shape) > _MAX_COMPILED_ENTRIES:
            return None
        return CompiledProcess(transitions, starts)


def _saving_in_a_step(product: ControlProduct, residuals: int) -> float:
    """What compiling saves of one time step, in the units of `Cost`."""
    if not _is_uncontrolled_grid(product):
        return 1.5e5 + 40 * residuals  # the engine's calls, and its passes
    # The engine factors a matrix for each position of a free boundary, and else just once.
    return 3e5 + (300 if product.stopping is None else 5000) * product.size


def _has_kernels(product: ControlProduct) -> bool:
    return product.extent.is_banded or _is_uncontrolled_grid(product)


def _is_uncontrolled_grid(product: ControlProduct) -> bool:
    """Whether it is linear but for stopping, in several variables. A ring's seam is not one."""
    if product.factors or product.exponent is not None or product.settled is not None:
        return False
    return any(_MIN_GRID_WIDTH <= abs(step) <= product.size // 2 for step in product.extent.offsets)


@functools.cache
def _can_load_numba() -> bool:
    if importlib.util.find_spec("numba") is None:
        return False
    try:
        importlib.import_module(_COMPILER_MODULE)
    except tb.InputError:  # it is installed, but fails to import
        return False
    return True


@frozen
class Tridiagonal:
    """GTH elimination, which never subtracts: accurate on any grid. Needs `fast`.

    As in the method of Grassmann, Taksar and Heyman, it carries each row's sum in place of its
    diagonal, so a discount far below the weights is not rounded away.
    """

    def bids(self, matrix: tb.Matrix) -> Iterator[tuple[float, tb.LinearSolver]]:
        """Offer this solver to `auto`, for a tridiagonal stencil from the compiled kernels.

        Parameters
        ----------
        matrix : Matrix
            The matrix that is to be solved.

        Yields
        ------
        tuple of float and LinearSolver
            A priority, of which the lowest is tried first, and this solver.
        """
        if isinstance(matrix, CompiledStencil) and matrix.offsets == (-1, 1):
            yield _TRIDIAGONAL_PRIORITY, self

    def factor(self, matrix: tb.Matrix, previous: tb.Factor | None) -> tb.Factor:
        """Prepare a matrix. The elimination itself is done in each solve.

        Parameters
        ----------
        matrix : Matrix
            A `Stencil` with the offsets (-1, 1).
        previous : Factor or None
            Not used.

        Returns
        -------
        Factor
            Its `solve` raises `LinearSolveError` unless the matrix is a nonsingular M-matrix.

        Raises
        ------
        InputError
            If the matrix has another form, or Numba is not installed.
        """
        if not isinstance(matrix, tb.Stencil) or matrix.offsets != (-1, 1):
            raise tb.InputError(
                "The tridiagonal solver is for a diffusion in one variable, without regimes and "
                'with operator "auto". Use linear_solver.name = "auto".'
            )
        return _elimination_class()(matrix)


@functools.cache  # an import statement in each call would slow small solves
def _elimination_class() -> Callable[[tb.Stencil], tb.Factor]:
    from tensorbell_numba._linear.tridiagonal import Elimination

    return Elimination


@frozen
class Sweeps(tb.Options):
    """Compiled Gauss-Seidel or Jacobi iterations for large decision processes. Needs `fast`.

    Parameters
    ----------
    ordered : bool, default True
        Whether to use BiCGSTAB, preconditioned by a Gauss-Seidel sweep that visits each state
        after its likeliest successor. If not, plain sweeps, which suit chains that mix fast.
    max_sweeps : int, default 5000
        The maximum number of sweeps on one system.
    """

    ordered: bool = tb.option(
        True, "Ordered Gauss-Seidel sweeps inside BiCGSTAB; else Jacobi, for chains that mix fast."
    )
    max_sweeps: int = tb.option(5000, "The maximum number of sweeps on one system.", least=1)

    def bids(self, matrix: tb.Matrix) -> Iterator[tuple[float, tb.LinearSolver]]:
        """Offer `auto` both methods for a sparse matrix, if Numba is loaded.

        Parameters
        ----------
        matrix : Matrix
            The matrix that is to be solved.

        Yields
        ------
        tuple of float and LinearSolver
            A priority, of which the lowest is tried first, and a configured solver.
        """
        if isinstance(matrix, CompiledMatrix) and matrix.shape[0] > _MAX_DIRECT_STATES:
            yield _JACOBI_PRIORITY, _JACOBI
            yield _GAUSS_SEIDEL_PRIORITY, self
        elif _COMPILER_MODULE in sys.modules and isinstance(matrix, _SPARSE_FORMS):
            if isinstance(matrix, sparse.csr_array):
                yield _LATE_PRIORITY, _JACOBI
            yield _LATE_PRIORITY, self

    def cost(self, matrix: tb.Matrix, is_thorough: bool) -> Cost:
        """Estimate a sweep for `auto`, or with `ordered` the two sweeps of an iteration.

        Parameters
        ----------
        matrix : Matrix
            The matrix to solve with.
        is_thorough : bool
            Whether the estimate may search the matrix's graph.
        """
        size = matrix.shape[0]
        entries = stored_entries(matrix)
        if not self.ordered and entries <= _THIN_ROW * size:
            return Cost(6e4 + 7 * entries, 2e3 + 1.3 * entries, _JACOBI_STEPS)
        if not self.ordered:
            return Cost(4e4 + 1.5 * entries, 1e4 + 1.2 * entries + 5 * size, _JACOBI_STEPS)
        setup = 1e5 + 15 * entries + 50 * size
        if not isinstance(matrix, sparse.csr_array):
            setup += 2e5 + 15 * entries  # to assemble it
        return Cost(setup, 5e3 + 4.5 * entries + 8 * size, _GAUSS_SEIDEL_STEPS)

    def factor(self, matrix: tb.Matrix, previous: tb.Factor | None) -> tb.Factor:
        """Prepare a matrix for sweeps.

        Parameters
        ----------
        matrix : Matrix
            An M-matrix.
        previous : Factor or None
            Not used.

        Returns
        -------
        Factor
            Its `solve` raises `LinearSolveError` if the sweeps converge too slowly.

        Raises
        ------
        LinearSolveError
            If Jacobi's iteration cannot converge on the matrix.
        InputError
            If Numba is not installed.
        """
        from tensorbell_numba._linear.gauss_seidel import GaussSeidel
        from tensorbell_numba._linear.jacobi import Jacobi
        from tensorbell_numba._linear.thin import ThinSweeps

        entries = as_csr(matrix)
        if self.ordered:
            return GaussSeidel.of(entries, self.max_sweeps)
        return ThinSweeps.of(entries, self.max_sweeps) or Jacobi.of(entries, self.max_sweeps)


_JACOBI = Sweeps(ordered=False)
