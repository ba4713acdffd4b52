"""The configured linear solver as a function, which factors each matrix once."""

import numpy as np
from attrs import define, field

from tensorbell._algebra.matrix import Matrix
from tensorbell._algebra.stencil import WideStencil
from tensorbell._base.arrays import Vector
from tensorbell._base.errors import PluginError, TensorbellError
from tensorbell._plugins.auction import Auction, Offer, OutbidError
from tensorbell._plugins.section import Section
from tensorbell._plugins.selection import bids_for, label
from tensorbell._protocols import Factor, LinearSolver


@define
class LinearSystems:
    """Solves with `solver`, or else with the one that an `Auction` chooses.

    `used` has the solvers that did the work, by name, and `faults` a note on each broken one.
    """

    section: Section[type[LinearSolver]]
    solver: LinearSolver | None = None
    used: dict[str, None] = field(factory=dict, init=False)
    faults: dict[str, None] = field(factory=dict, init=False)
    matrix: Matrix | None = field(default=None, init=False)
    """The last matrix."""
    _auction: Auction | None = field(default=None, init=False)
    _factor: Factor | None = field(default=None, init=False)
    _factored_by: LinearSolver | None = field(default=None, init=False)

    @property
    def present(self) -> LinearSolver | None:
        """The solver that took the last matrix, unless all gave up."""
        if self._auction is None or not self._auction.offers:
            return self.solver
        return self._auction.leader.solver

    def __call__(self, matrix: Matrix, rhs: Vector, rtol: float, /) -> Vector:
        last = self.matrix
        self.matrix = matrix
        auction = self._auction
        # The matrices of one equation are alike, so what was learnt from the last one holds.
        is_alike = last is not None and type(last) is type(matrix) and last.shape == matrix.shape
        if auction is None or not auction.offers or not is_alike:
            auction = self._open_auction(matrix)
        is_factored = matrix is last
        while True:
            auction.choose(matrix, rtol, is_factored=is_factored and self._factor is not None)
            try:
                return self._solve(auction, matrix, rhs, rtol, is_factored=is_factored)
            except OutbidError:
                is_factored = True
            except Exception as error:
                auction.drop_leader()
                self._factor = None
                if not isinstance(error, TensorbellError | MemoryError):
                    self._report(auction, error)
                if isinstance(error, MemoryError) or not auction.has_offers(matrix):
                    raise

    def _open_auction(self, matrix: Matrix) -> Auction:
        if self.solver is None:
            offers = [Offer.of(bid) for bid in bids_for(self.section, matrix)]
        else:
            offers = [Offer(self.solver)]
        if not offers:
            raise PluginError("No linear solver is installed. Enable the `solvers` plugin.")
        self._factor = None
        self._auction = Auction(offers)
        return self._auction

    def _solve(
        self, auction: Auction, matrix: Matrix, rhs: Vector, rtol: float, *, is_factored: bool
    ) -> Vector:
        leader = auction.leader
        solver = leader.solver
        if solver is not self._factored_by:
            self._factor = None
            self._factored_by = solver
        if self._factor is None or not is_factored:
            if isinstance(matrix, WideStencil) and not getattr(solver, "takes_wide", False):
                matrix = matrix.tocsr()
            self._factor = solver.factor(matrix, self._factor)
        if leader.cost is not None and hasattr(self._factor, "iterate"):
            solution: Vector = self._factor.iterate(rhs, rtol, auction.watch)
            auction.settle()
        else:
            solution = self._factor.solve(rhs, rtol)
        if np.shape(solution) != rhs.shape:
            raise TypeError(f"its factor's solve gave shape {np.shape(solution)}, not {rhs.shape}")
        if not leader.has_served:
            leader.has_served = True
            self.used[label(self.section, solver)] = None
        return solution

    def _report(self, auction: Auction, error: Exception) -> None:
        """Blame a broken solver: in a note if another can take over, and else in an error."""
        failed = auction.leader.solver
        name = label(self.section, failed)
        origins = " and ".join(map(str, self.section.origins(name))) or "this program"
        subject = f"The linear solver {name!r} of {origins}"
        if auction.offers:
            self.faults[f"{subject} was passed over: it raised {error!r}."] = None
            return
        method = f"{type(failed).__qualname__}.factor"
        raise PluginError(
            f"{subject} raised {error!r}. See the method {method}, and the solve of its result."
        ) from error
