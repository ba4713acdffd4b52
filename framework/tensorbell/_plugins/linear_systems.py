"""The configured linear solver as a function, with the fallbacks of `auto`."""

import numpy as np
from attrs import define, field

from tensorbell._algebra.matrix import Matrix
from tensorbell._algebra.stencil import WideStencil
from tensorbell._base.arrays import Vector
from tensorbell._base.errors import PluginError, TensorbellError
from tensorbell._plugins.section import Section
from tensorbell._plugins.selection import candidates, label
from tensorbell._protocols import Factor, LinearSolver


@define
class LinearSystems:
    """Solves with `solver`, or else with the first candidate of `auto` that does not give up.

    `used` has the solvers that did the work, by name, and `faults` a note on each broken one.
    """

    section: Section[type[LinearSolver]]
    solver: LinearSolver | None = None
    used: dict[str, None] = field(factory=dict, init=False)
    faults: dict[str, None] = field(factory=dict, init=False)
    matrix: Matrix | None = field(default=None, init=False)
    """The last matrix."""
    _queue: list[LinearSolver] = field(factory=list, init=False)
    _factor: Factor | None = field(default=None, init=False)

    @property
    def present(self) -> LinearSolver | None:
        """The solver that took the last matrix, unless all gave up."""
        return self._queue[0] if self._queue else self.solver

    def __call__(self, matrix: Matrix, rhs: Vector, rtol: float, /) -> Vector:
        last = self.matrix
        self.matrix = matrix
        # The matrices of one equation are alike, so what served the last one is tried first.
        is_alike = last is not None and type(last) is type(matrix) and last.shape == matrix.shape
        if not (self._queue and is_alike):
            self._choose_for(matrix)
        while True:
            try:
                return self._solve(matrix, rhs, rtol, is_factored=matrix is last)
            except Exception as error:
                failed = self._queue.pop(0)
                self._factor = None
                if not isinstance(error, TensorbellError | MemoryError):
                    self._report(failed, error)
                if not self._queue or isinstance(error, MemoryError):
                    raise

    def _choose_for(self, matrix: Matrix) -> None:
        self._factor = None
        self._queue = candidates(self.section, matrix) if self.solver is None else [self.solver]
        if not self._queue:
            raise PluginError("No linear solver is installed. Enable the `solvers` plugin.")

    def _solve(self, matrix: Matrix, rhs: Vector, rtol: float, *, is_factored: bool) -> Vector:
        solver = self._queue[0]
        is_first_use = self._factor is None
        if self._factor is None or not is_factored:
            if isinstance(matrix, WideStencil) and not getattr(solver, "takes_wide", False):
                matrix = matrix.tocsr()
            self._factor = solver.factor(matrix, self._factor)
        solution = self._factor.solve(rhs, rtol)
        if np.shape(solution) != rhs.shape:
            raise TypeError(f"its factor's solve gave shape {np.shape(solution)}, not {rhs.shape}")
        if is_first_use:
            self.used[label(self.section, solver)] = None
        return solution

    def _report(self, failed: LinearSolver, error: Exception) -> None:
        """Blame a broken solver: in a note if another can take over, and else in an error."""
        name = label(self.section, failed)
        origins = " and ".join(map(str, self.section.origins(name))) or "this program"
        subject = f"The linear solver {name!r} of {origins}"
        if self._queue:
            self.faults[f"{subject} was passed over: it raised {error!r}."] = None
            return
        method = f"{type(failed).__qualname__}.factor"
        raise PluginError(
            f"{subject} raised {error!r}. See the method {method}, and the solve of its result."
        ) from error
