"""The compiled components. Numba is imported only when one of them has work to do."""

import functools
import sys
from collections.abc import Callable, Iterator
from importlib.util import find_spec

from attrs import frozen
from scipy import sparse

import tensorbell as tb
from tensorbell.toolkit import as_csr
from tensorbell_tensors import ChoiceTable, ControlProduct, MarkovRows


class CompiledStencil(tb.Stencil):
    """Marks the matrices of compiled policy sets, for which compiled solvers cost no import."""

    __slots__ = ()


class CompiledMatrix(sparse.csr_array):
    """The same mark on a CSR matrix."""


@frozen
class Numba:
    """Compiled, threaded passes for diffusions and decision processes. Needs `fast`."""

    def bids(self, policies: tb.PolicySet) -> Iterator[tuple[float, tb.Kernels]]:
        # Importing Numba takes about a second, which only a large problem repays.
        if type(policies) is ControlProduct:
            work = policies.size * sum(policies.extent.choices, 1) / 3e6
        elif type(policies) is ChoiceTable and isinstance(policies.tensor, MarkovRows):
            work = policies.tensor.transitions.nnz / 1e5
        else:
            return
        if "tensorbell_numba._compile" in sys.modules or (work >= 1 and _works()):
            yield 10, self

    def accelerate(self, policies: tb.PolicySet) -> tb.PolicySet:
        if type(policies) is ControlProduct:
            from tensorbell_numba._product import CompiledProduct

            return CompiledProduct(policies)
        if type(policies) is ChoiceTable and isinstance(policies.tensor, MarkovRows):
            from tensorbell_numba._markov import CompiledTable

            return CompiledTable(policies, policies.tensor)
        return policies


@functools.cache
def _works() -> bool:
    try:
        return find_spec("numba") is not None and bool(__import__("tensorbell_numba._compile"))
    except tb.InputError:
        return False


@frozen
class Tridiagonal:
    """Elimination that carries the slack and never subtracts: exact on any grid. Needs `fast`."""

    def bids(self, matrix: tb.Matrix) -> Iterator[tuple[float, tb.LinearSolver]]:
        if isinstance(matrix, CompiledStencil) and matrix.offsets == (-1, 1):
            yield 5, self

    def factor(self, matrix: tb.Matrix, previous: tb.Factor | None) -> tb.Factor:
        if not isinstance(matrix, tb.Stencil) or matrix.offsets != (-1, 1):
            raise tb.InputError(
                "The tridiagonal solver is for a diffusion in one variable, without regimes and "
                'with operator "auto". Use linear_solver.name = "auto".'
            )
        return _elimination()(matrix)


@functools.cache
def _elimination() -> Callable[[tb.Stencil], tb.Factor]:
    from tensorbell_numba._tridiagonal import Elimination

    return Elimination


@frozen
class Sweeps(tb.Options):
    """Compiled iterations for large decision processes. Needs `fast`."""

    ordered: bool = tb.option(
        True,
        "Sweep against the main flow, inside BiCGSTAB; else plainly, for chains that mix fast.",
    )
    max_sweeps: int = tb.option(5000, "Most sweeps on one system.", least=1)

    def bids(self, matrix: tb.Matrix) -> Iterator[tuple[float, tb.LinearSolver]]:
        if isinstance(matrix, CompiledMatrix) and matrix.shape[0] > 1000:
            yield 20, Sweeps(ordered=False, max_sweeps=60)
            yield 25, Sweeps(ordered=True, max_sweeps=200)

    def factor(self, matrix: tb.Matrix, previous: tb.Factor | None) -> tb.Factor:
        from tensorbell_numba._ordered_sweeps import Ordered
        from tensorbell_numba._plain_sweeps import Plain

        return (Ordered.of if self.ordered else Plain.of)(as_csr(matrix), self.max_sweeps)
