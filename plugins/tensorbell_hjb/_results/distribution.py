"""The stationary distribution of a diffusion: that of the Markov chain which its scheme defines."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from attrs import frozen
from scipy import sparse

import tensorbell as tb
from tensorbell.toolkit import WEIGHT_ROUNDING, Indices, MarkovChain, Mask, Point, as_csr
from tensorbell_hjb._generator.jumps import JumpTerm
from tensorbell_hjb._grid.grid import Grid
from tensorbell_hjb._grid.landing import Landing
from tensorbell_hjb._grid.nodes import grid_through
from tensorbell_hjb._grid.points import Points
from tensorbell_hjb._grid.sampler import Sampler
from tensorbell_hjb._model.base import parsed_model
from tensorbell_hjb._model.function import VALUE
from tensorbell_hjb._model.parsing import ParsedModel
from tensorbell_hjb._results.density import draw_density
from tensorbell_hjb._results.fields import GridFields, node_columns

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_HAS_HORIZON = (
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


def stationary_distribution(solution: GridFields, start: Point | None) -> tb.Distribution:
    """That of the process under a solution's policy, from a `start` if there is one."""
    model = parsed_model(solution.model)
    if model.horizon is not None:
        raise tb.InputError(_HAS_HORIZON)
    grid = grid_through(model, solution.grid)
    shape = solution.value.shape
    on_grid = (1, *grid.shape)
    controls = {name: values.reshape(on_grid) for name, values in solution.controls.items()}
    sampler = Sampler.of(model, grid).given(controls)

    # The last node of a periodic variable is the first, which gets all its mass.
    originals = grid.with_exact_copies(np.arange(grid.size).reshape(grid.shape)).ravel()
    chain = _chain(solution, sampler, originals)
    first = None if start is None else _starting_mass(solution, grid, originals, start)
    mass = chain.masses(first).reshape(shape)

    notes: tuple[str, ...] = ()
    is_left_out = np.isinf(solution.value).ravel() & ~sampler.exempt.ravel()
    if start is None and is_left_out.any():
        notes = ("The distribution is that from the nodes whose value is finite.",)
    quantities = {VALUE: solution.value, **sampler.scope}
    for name, values in sampler.scope.items():
        if np.ndim(values):
            quantities[name] = np.broadcast_to(values, on_grid).reshape(shape)
    states = node_columns(solution.grid, shape)
    return GridDistribution(mass, states, quantities, grid, notes=notes, record=solution.record)


def _chain(solution: GridFields, sampler: Sampler, originals: Indices) -> MarkovChain:
    """The Markov chain of the policy's rows, in which every move leads to one of `originals`."""
    is_copy = originals != np.arange(len(originals))
    is_infinite = np.isinf(solution.value).ravel()
    is_terminal = sampler.exempt.ravel() | solution.stopped.ravel() | is_infinite | is_copy
    intervenes = (~solution.continues & ~solution.stopped).ravel()
    rates = _rates(solution)
    targets = originals[rates.indices]
    return MarkovChain(
        rates=sparse.csr_array((rates.data, targets, rates.indptr), rates.shape),
        ending=_jumps_out(parsed_model(solution.model), sampler, is_terminal | intervenes),
        is_terminal=is_terminal,
        is_instant=intervenes,
        describe=sampler.grid.describe,
        how_to_go_on=_HOW_TO_GO_ON,
    )


def _rates(solution: GridFields) -> sparse.csr_array:
    """The weights of the policy's rows, off the diagonal. The discount does not move mass."""
    linearization = solution.linearization()
    matrix = linearization.jacobian
    stopping = getattr(linearization.policies, "stopping", None)
    if stopping is not None:
        # Going on for ever for nothing is solved as a stop for 0, but the process does go on.
        policy = linearization.policy.copy("F")
        policy[:, -1] = solution.stopped.ravel()
        equation = linearization.policies.equation(policy)
        _, matrix = equation.linearize(linearization.value)
    return -as_csr(matrix)


def _jumps_out(model: ParsedModel, sampler: Sampler, is_exempt: Mask) -> tb.Vector:
    """The rate of jumps that land beyond a Dirichlet side."""
    rate = np.zeros(len(is_exempt))
    if sampler.exempt.any():
        moving = Sampler(sampler.grid, sampler.scope, is_exempt.reshape(sampler.exempt.shape))
        for jump in model.jumps:
            rate += np.ravel(JumpTerm(model, jump)(moving).get("slack", 0.0))
    return np.where(is_exempt, 0.0, rate)


def _starting_mass(solution: GridFields, grid: Grid, originals: Indices, start: Point) -> tb.Vector:
    """A point's mass, shared among the nodes round it as its value is interpolated."""
    coordinates, regime = solution.model.locate(start)
    point = Points(np.array(coordinates)[:, None], np.array([regime]))
    shares = Landing.of(parsed_model(solution.model), point, 0.0).weights(grid).toarray()[0]
    shares[shares < WEIGHT_ROUNDING] = 0
    if np.isinf(solution.value.ravel()[shares > 0]).any():
        raise tb.InputError(
            "The value at the start is infinite, so no policy can be followed from there. "
            "Start from a point whose value is finite."
        )
    return np.asarray(np.bincount(originals, shares, grid.size) / shares.sum())
