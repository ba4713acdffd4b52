"""From a model and a grid to a policy set."""

from __future__ import annotations

import copy

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import Mask, least
from tensorbell_hjb._generator.continuous.hamiltonian import Hamiltonian
from tensorbell_hjb._generator.continuous.optimiser import Optimiser
from tensorbell_hjb._generator.continuous.product import Continuation, ContinuousProduct
from tensorbell_hjb._generator.events import Events
from tensorbell_hjb._generator.groups import Group, GroupedTerms
from tensorbell_hjb._generator.interventions.instant import GridInterventions
from tensorbell_hjb._generator.payoffs import dirichlet_values, payoff_at_nodes
from tensorbell_hjb._generator.products import GridProduct, with_fields
from tensorbell_hjb._generator.terms import GRIDDED_EFFORT, Term
from tensorbell_hjb._grid.grid import Grid
from tensorbell_hjb._grid.sampler import Sampler
from tensorbell_hjb._grid.targets import with_lost_targets
from tensorbell_hjb._model.function import VALUE
from tensorbell_hjb._model.parsing import ParsedModel
from tensorbell_hjb._model.payoffs import better
from tensorbell_tensors import ControlProduct, Terms


class Assembly:
    """The Bellman equation on one grid. What does not depend on t is built once.

    If effort is among the choices, it is one more control; if not, it is optimised into a power.
    """

    def __init__(
        self, model: ParsedModel, grid: Grid, terms: GroupedTerms, finer: Assembly | None = None
    ) -> None:
        self.model = model
        self.grid = grid
        self.terms = terms
        self.sampler = Sampler.of(model, grid)
        self._dirichlet_nodes = self.sampler.exempt.ravel().nonzero()[0]
        self._finer = None if finer is None else (finer.grid, finer.stationary_obstacle())
        self.events = Events(model, grid)
        self.interventions = GridInterventions(model, grid, self.sampler.exempt.ravel())
        self._evaluated: dict[Term, Terms] = {}
        self._built: GridProduct | None = None
        self._last_step: tuple[GridProduct, Mask | None, GridProduct] | None = None
        self._excluded: Mask | None = None
        self._rugged: set[str] = set()

    def coarsened(self, factor: int) -> Assembly:
        """The same equation on a grid with about `factor` times fewer intervals."""
        return Assembly(self.model, self.grid.coarsened(factor), self.terms, self)

    def with_terms(self, terms: GroupedTerms) -> Assembly:
        """Another equation on the same grid."""
        return Assembly(self.model, self.grid, terms)

    def held_at(self, value: tb.Vector) -> Assembly:
        """The equation whose reward reads this flat value as U. The other terms are shared."""
        evaluated = {
            term: parts for term, parts in self._evaluated.items() if VALUE not in term.names
        }
        held = copy.copy(self)
        vars(held).update(_evaluated=evaluated, _built=None)
        held.sampler = self.sampler.given({VALUE: value.reshape(1, *self.grid.shape)})
        return held

    def sampler_at(self, time: float) -> Sampler:
        """The sampler that also has t, if there is a horizon."""
        if self.model.horizon is None:
            return self.sampler
        return self.sampler.given({"t": time})

    def policies(self, time: float = 0.0) -> GridProduct:
        """The equation at one time, without its time derivative.

        This is its finite part, unless time steps are taken: then see `step_policies`.
        """
        model = self.model
        built = self._built
        if built is not None and not model.is_time_dependent:
            return built
        sample = self.sampler_at(time)
        fixed_values = dirichlet_values(model, sample, self._dirichlet_nodes)
        obstacle = self.stationary_obstacle()
        if model.stopping is not None and model.horizon:
            obstacle = payoff_at_nodes(model, sample, "stopping")
        if built is not None and not self._have_timed_terms() and not model.any_time:
            return with_fields(built, fixed_values=fixed_values, stopping=obstacle)
        finite = ControlProduct(
            size=self.grid.size,
            common=self._sum(self.terms.common, sample),
            factors=[self._sum(group, sample) for group in self.terms.controlled],
            fixed=self._dirichlet_nodes,
            fixed_values=fixed_values,
            stopping=obstacle,
            exponent=None if GRIDDED_EFFORT in self.terms.choices else model.exponent,
            sense=model.sense,
        )
        continuation: Continuation = finite
        if self.terms.continuous is not None:
            optimiser = Optimiser(Hamiltonian(model, self.terms.continuous, sample), self._rugged)
            continuation = ContinuousProduct.of(finite, optimiser)
        product = self.interventions.beside(continuation, time)
        is_stepped = model.horizon is not None or model.is_average
        if not is_stepped and not model.has_reaction:  # its rows alone cannot tell
            product = product.with_idling().finite_part(self._excluded)
        self._built = product
        return product

    def _have_timed_terms(self) -> bool:
        """Whether more than the obstacle and the Dirichlet values reads t."""
        read = [term.names for term in self._evaluated]
        if self.terms.continuous is not None:
            read.append(self.terms.continuous.names)
            read += [end.names for ends in self.model.ranges.values() for end in ends if end]
        return any("t" in names for names in read)

    def stationary_obstacle(self) -> tb.Vector | None:
        """The obstacle, if there is one and no horizon. It keeps a finer grid's targets."""
        if self.model.stopping is None or self.model.horizon:
            return None
        obstacle = payoff_at_nodes(self.model, self.sampler, "stopping")
        if self._finer is None:
            return obstacle
        grid, payoffs = self._finer
        assert payoffs is not None
        return with_lost_targets(self.grid, obstacle, grid, payoffs, self.model.sense)

    def step_policies(self, time: float, infinite: Mask | None) -> GridProduct:
        """The finite part of `policies(time)`, in a step from a value that is `infinite` there."""
        product = self.policies(time)
        if self._last_step is not None:
            last_product, last_infinite, finite = self._last_step
            if last_product is product and _is_same_region(last_infinite, infinite):
                return finite
        finite = product.finite_part(infinite, is_time_step=True)
        self._last_step = (product, infinite, finite)
        return finite

    def exclude(self, nodes: Mask) -> None:
        """Forbid going on at these nodes of a stationary problem."""
        self._excluded = nodes
        self._built = None

    def terminal(self) -> tb.Vector:
        """The value at the horizon, an instant before which one may still stop."""
        model = self.model
        assert model.horizon is not None
        sample = self.sampler_at(model.horizon.length)
        value = payoff_at_nodes(model, sample, "horizon.terminal")
        value = self.events.averaged_terminal(value, model.horizon.length)
        if model.stopping is not None:
            obstacle = payoff_at_nodes(model, sample, "stopping")
            value = better(model.sense)(value, obstacle)
        value[self._dirichlet_nodes] = dirichlet_values(model, sample, self._dirichlet_nodes)
        return value

    def is_degenerate(self) -> bool:
        """Whether, for some choice and interior node, a neighbour along an axis has weight 0."""
        product = self.policies()
        grid = self.grid
        # The last two nodes of a periodic variable have their upper neighbours across the seam.
        inner = [slice(1, -2 if axis in grid.periodic else -1) for axis in range(len(grid.axes))]
        interior = (slice(None), *inner)
        for terms in (product.common, *product.factors):
            for part, weight in terms.items():
                is_along_axis = isinstance(part, int) and abs(part) in grid.strides
                if not is_along_axis or least(weight) > 0:
                    continue
                is_uniform = weight.shape[1] == 1
                if is_uniform or not weight.reshape(-1, *grid.shape)[interior].all():
                    return True
        return False

    def stopped(self, policy: tb.Policy) -> Mask:
        """Where the policy stops. Going on for ever is solved as a stop for 0, but is not one."""
        if self.model.stopping is None:
            return np.zeros(len(policy), np.bool_)
        stops = policy[:, -1].astype(np.bool_)
        if self.model.horizon is None:
            stops &= self.policies().stopping == payoff_at_nodes(
                self.model, self.sampler, "stopping"
            )
        return stops

    def _sum(self, group: Group, sample: Sampler) -> Terms:
        """The sum of a group's terms, with each array flattened to (choices, nodes)."""
        grid = self.grid
        if group.controls:
            controls = {name: grid.along(-1, values) for name, values in group.controls.items()}
            sample = sample.given(controls)
        total: Terms = {}
        for term in group.terms:
            if term not in self._evaluated or "t" in term.names:
                parts = term.evaluate(sample).items()
                self._evaluated[term] = {part: grid.flatten(array) for part, array in parts}
            for part, array in self._evaluated[term].items():
                if part in total:
                    array = total[part] + array
                total[part] = array
        return total


def _is_same_region(one: Mask | None, other: Mask | None) -> bool:
    if one is None or other is None:
        return one is other
    return np.array_equal(one, other)
