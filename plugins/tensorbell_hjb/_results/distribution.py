"""The stationary distribution of a diffusion: that of the Markov chain which its scheme defines."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from attrs import frozen
from scipy import sparse

import tensorbell as tb
from tensorbell.toolkit import WEIGHT_ROUNDING, Columns, Indices, MarkovChain, Mask, as_csr
from tensorbell_hjb._generator.jumps import JumpTerm
from tensorbell_hjb._grid.grid import Grid
from tensorbell_hjb._grid.landing import Landing
from tensorbell_hjb._grid.nodes import grid_through
from tensorbell_hjb._grid.points import Points
from tensorbell_hjb._grid.sampler import Sampler
from tensorbell_hjb._model.function import VALUE
from tensorbell_hjb._model.parsing import ParsedModel
from tensorbell_hjb._results.density import draw_density

if TYPE_CHECKING:
    from matplotlib.figure import Figure

HAS_HORIZON = (
    "With a horizon the process ends at a fixed time, and the policy changes on the way, so there "
    "is no stationary distribution. Leave model.horizon out, and give a discount_rate."
)
_HOW_TO_GO_ON = (
    "It ends where it stops, and at a side that has a value (Dirichlet). To keep it inside, give "
    'the side { slope = 0 } or "constrained"; to have it start again, use an impulse.'
)


@frozen(eq=False, repr=False)
class GridDistribution(tb.Distribution):
    """A distribution over the nodes of a `grid`."""

    grid: Grid

    def draw(self, figure: Figure) -> None:
        """Draw the density: each mass over the size of its node's cell."""
        draw_density(figure, self.grid, self.mass.reshape(self.grid.shape))


@frozen(eq=False, kw_only=True)
class ControlledProcess:
    """A diffusion on a grid under one policy. The arrays are shaped as a solution's."""

    model: ParsedModel
    axes: Mapping[str, tb.Vector]
    value: tb.Vector
    controls: Mapping[str, tb.Vector]
    stopped: Mask
    intervenes: Mask
    linearization: tb.Linearization

    def distribution(self, start: tuple[list[float], int] | None) -> tb.Distribution:
        """The stationary distribution, from a start with these coordinates and regime if any."""
        model = self.model
        grid = grid_through(model, self.axes)
        sampler = Sampler.of(model, grid)
        on_grid = (1, *grid.shape)
        sampler = sampler.given({name: c.reshape(on_grid) for name, c in self.controls.items()})

        # The last node of a periodic variable is the first, which gets all its mass.
        nodes = np.arange(grid.size)
        originals = grid.with_exact_copies(nodes.reshape(grid.shape)).ravel()
        is_infinite = np.isinf(self.value).ravel()
        is_terminal = sampler.exempt.ravel() | self.stopped.ravel() | is_infinite
        is_terminal |= originals != nodes
        rates = self._rates()
        targets = originals[rates.indices]
        chain = MarkovChain(
            rates=sparse.csr_array((rates.data, targets, rates.indptr), rates.shape),
            ending=self._jumps_out(sampler, is_terminal | self.intervenes.ravel()),
            is_terminal=is_terminal,
            is_instant=self.intervenes.ravel(),
            describe=grid.describe,
            how_to_go_on=_HOW_TO_GO_ON,
        )
        first = None if start is None else self._starting_mass(grid, originals, *start)
        mass = chain.masses(first).reshape(self.value.shape)

        notes: tuple[str, ...] = ()
        if start is None and (is_infinite & ~sampler.exempt.ravel()).any():
            notes = ("The distribution is that from the nodes whose value is finite.",)
        quantities = {VALUE: self.value, **sampler.scope}
        for name, values in sampler.scope.items():
            if np.ndim(values):
                quantities[name] = np.broadcast_to(values, on_grid).reshape(mass.shape)
        return GridDistribution(mass, self._states(), quantities, grid, notes=notes)

    def _rates(self) -> sparse.csr_array:
        """The weights of the policy's rows, off the diagonal. The discount does not move mass."""
        linearization = self.linearization
        matrix = linearization.jacobian
        stopping = getattr(linearization.policies, "stopping", None)
        if stopping is not None:
            # Going on for ever for nothing is solved as a stop for 0, but the process does go on.
            policy = linearization.policy.copy("F")
            policy[:, -1] = self.stopped.ravel()
            equation = linearization.policies.equation(policy)
            _, matrix = equation.linearize(linearization.value)
        return -as_csr(matrix)

    def _jumps_out(self, sampler: Sampler, is_exempt: Mask) -> tb.Vector:
        """The rate of jumps that land beyond a Dirichlet side."""
        rate = np.zeros(len(is_exempt))
        if sampler.exempt.any():
            moving = Sampler(sampler.grid, sampler.scope, is_exempt.reshape(sampler.exempt.shape))
            for jump in self.model.jumps:
                rate += np.ravel(JumpTerm(self.model, jump)(moving).get("slack", 0.0))
        return np.where(is_exempt, 0.0, rate)

    def _starting_mass(
        self, grid: Grid, originals: Indices, coordinates: list[float], regime: int
    ) -> tb.Vector:
        """A point's mass, shared among the nodes round it as its value is interpolated."""
        point = Points(np.array(coordinates)[:, None], np.array([regime]))
        shares = Landing.of(self.model, point, 0.0).weights(grid).toarray()[0]
        shares[shares < WEIGHT_ROUNDING] = 0
        if np.isinf(self.value.ravel()[shares > 0]).any():
            raise tb.InputError(
                "The value at the start is infinite, so no policy can be followed from there. "
                "Start from a point whose value is finite."
            )
        return np.asarray(np.bincount(originals, shares, grid.size) / shares.sum())

    def _states(self) -> Columns:
        axes: Columns = dict(self.axes)
        if self.value.ndim > len(axes):
            axes["regime"] = np.arange(self.value.shape[-1])
        return dict(zip(axes, np.meshgrid(*axes.values(), indexing="ij"), strict=True))
