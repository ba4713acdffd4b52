"""From a model and a grid to a policy set, and from a policy back to named controls."""

from __future__ import annotations

import copy
import math

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import Mask, least
from tensorbell_hjb._generator.continuous.hamiltonian import Hamiltonian, control_ends
from tensorbell_hjb._generator.continuous.optimiser import Optimiser
from tensorbell_hjb._generator.continuous.product import Continuation, ContinuousProduct
from tensorbell_hjb._generator.events import Events
from tensorbell_hjb._generator.groups import Group, GroupedTerms
from tensorbell_hjb._generator.interventions.instant import GridInterventions
from tensorbell_hjb._generator.products import GridProduct, with_fields
from tensorbell_hjb._generator.terms import Term
from tensorbell_hjb._grid.grid import Grid
from tensorbell_hjb._grid.sampler import Sampler
from tensorbell_hjb._grid.targets import with_lost_targets
from tensorbell_hjb._model.function import VALUE
from tensorbell_hjb._model.parsing import ParsedModel
from tensorbell_hjb._model.payoffs import worst
from tensorbell_tensors import ControlProduct, Terms

_POSITIVE = "With effort or a power the solution is positive, so this must be nonnegative."


class Assembly:
    """The Bellman equation on one grid. What does not depend on t is built once.

    If "effort" is among the choices, it is one more control; if not, it is optimised into a power.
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

    def policies(self, time: float = 0.0) -> GridProduct:
        """The equation at one time, without its time derivative.

        This is its finite part, unless time steps are taken: then see `step_policies`.
        """
        model = self.model
        built = self._built
        if built is not None and not model.is_time_dependent:
            return built
        sample = self.sampler
        if model.horizon:
            sample = sample.given({"t": time})
        dirichlet_values = self._dirichlet_values(sample)
        obstacle = self.stationary_obstacle()
        if model.stopping is not None and model.horizon:
            obstacle = self._payoff(sample, "stopping")
        if built is not None and not self._have_timed_terms() and not model.any_time:
            return with_fields(built, fixed_values=dirichlet_values, stopping=obstacle)
        finite = ControlProduct(
            size=self.grid.size,
            common=self._sum(self.terms.common, sample),
            factors=[self._sum(group, sample) for group in self.terms.controlled],
            fixed=self._dirichlet_nodes,
            fixed_values=dirichlet_values,
            stopping=obstacle,
            exponent=None if "effort" in self.terms.choices else model.exponent,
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
        obstacle = self._payoff(self.sampler, "stopping")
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
        assert self.model.horizon is not None
        sample = self.sampler.given({"t": self.model.horizon.length})
        value = self._payoff(sample, "horizon.terminal")
        value = self.events.averaged_terminal(value, self.model.horizon.length)
        if self.model.stopping is not None:
            better = np.maximum if self.model.sense == "max" else np.minimum
            value = better(value, self._payoff(sample, "stopping"))
        value[self._dirichlet_nodes] = self._dirichlet_values(sample)
        return value

    def across_events(self, value: tb.Vector, time: float) -> tb.Vector:
        """The value just before a date's events, as `Events.across` gives it, and checked."""
        events = self.model.events_on(time)
        if not events:
            return value
        before = self.events.across(value, time).reshape(1, *self.grid.shape)
        sample = self.sampler.given({"t": time})
        key = "The value before " + " and ".join(event.key for event in events)
        remedy = "Its `to` and `value`, and the condition of a side that it passes, must be finite."
        is_valid = np.isfinite(before) | (before == worst(self.model.sense))
        before = sample.require(before, is_valid, key, remedy)
        if self.model.exponent is not None:
            before = sample.require_nonnegative(before, key, _POSITIVE)
        return before.ravel()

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
            stops &= self.policies().stopping == self._payoff(self.sampler, "stopping")
        return stops

    def controls(self, policy: tb.Policy, value: tb.Vector, time: float) -> dict[str, tb.Vector]:
        """Each control at each node. A Dirichlet node takes those of the next node in.

        Where the value is infinite no control is better than another, and they are NaN.
        """
        shape = (1, *self.grid.shape)
        chosen = {}
        for column, group in enumerate(self.terms.controlled):
            choice = policy[:, column].astype(np.intp)
            for name, values in group.controls.items():
                chosen[name] = values.take(choice).reshape(shape)
        continuous = self.terms.continuous
        if continuous is not None:
            choice, *points = policy.T[len(self.terms.controlled) :]
            for name, values in continuous.controls.items():
                chosen[name] = values.take(choice.astype(np.intp)).reshape(shape)
            for name, values in zip(continuous.continuous, points, strict=False):
                chosen[name] = values.reshape(shape).copy()
        controls = {}
        for name in dict.fromkeys([*self.model.controls, *self.terms.choices]):
            controls[name] = chosen[name] if name in chosen else self._unread_control(name, time)
        if self.model.effort and "effort" not in controls:
            controls["effort"] = self._optimal_effort(controls, value.reshape(shape), time)
        for side in self.model.sides:
            if side.kind == "dirichlet":
                next_in = slice(1, 2) if side.outward < 0 else slice(-2, -1)
                inner_face = (*side.face[:-1], next_in)
                for values in controls.values():
                    values[side.face] = values[inner_face]
        is_infinite = np.isinf(value).reshape(shape)
        if np.count_nonzero(is_infinite):
            for values in controls.values():
                values[is_infinite] = np.nan
        return controls

    def _unread_control(self, name: str, time: float) -> tb.Vector:
        """Any value of a control that no term reads."""
        shape = (1, *self.grid.shape)
        if name in self.terms.choices:
            return np.full(shape, self.terms.choices[name][0])
        sample = self.sampler.given({"t": time}) if self.model.horizon else self.sampler
        ends = control_ends(self.model, name, sample, np.arange(self.grid.size))
        return np.clip(0.0, *ends).reshape(shape)

    def _optimal_effort(
        self, controls: dict[str, tb.Vector], value: tb.Vector, time: float
    ) -> tb.Vector:
        """`gain / (cost U)`, or 0 where that is negative or undefined."""
        functions = self.model.functions
        scope = {"t": time, **self.sampler.scope, **controls}
        effort = functions["effort.cost"](scope) * value
        with np.errstate(all="ignore"):
            np.divide(functions["effort.gain"](scope), effort, out=effort)
        if not least(effort) >= 0:
            np.fmax(effort, 0.0, out=effort)
        return effort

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

    def _payoff(self, sample: Sampler, key: str) -> tb.Vector:
        """The obstacle or the terminal value, at every node."""
        values = sample.payoff(self.model.functions[key], self.model.sense)
        can_be_declined = key == "stopping" and self.model.sense == "max"
        if self.model.exponent is not None and not can_be_declined:
            values = sample.require_nonnegative(values, f"model.{key}", _POSITIVE)
        return self.grid.filled(values)

    def _dirichlet_values(self, sample: Sampler) -> tb.Vector:
        values = np.empty((1, *self.grid.shape))
        for side in self.model.sides:
            if side.kind != "dirichlet":
                continue
            number = side.function.number
            if number is not None and 0 <= number < math.inf:  # nothing to evaluate or to check
                values[side.face] = number
                continue
            on_side = sample.on(side)
            given = on_side.payoff(side.function, self.model.sense)
            if self.model.exponent is not None:
                on_side.require_nonnegative(given, side.function.key, _POSITIVE)
            values[side.face] = given
        return values.take(self._dirichlet_nodes)


def _is_same_region(one: Mask | None, other: Mask | None) -> bool:
    if one is None or other is None:
        return one is other
    return np.array_equal(one, other)
