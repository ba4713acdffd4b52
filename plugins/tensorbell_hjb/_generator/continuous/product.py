"""The policy set of a problem that has continuous controls."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Literal, TypeAlias

import numpy as np
from attrs import evolve, field, frozen

import tensorbell as tb
from tensorbell.toolkit import Indices, Mask, largest
from tensorbell_hjb._generator.continuous.hamiltonian import Actions
from tensorbell_hjb._generator.continuous.heights import Features
from tensorbell_hjb._generator.continuous.history import History, has_grown
from tensorbell_hjb._generator.continuous.optimiser import Found, Optimiser
from tensorbell_hjb._generator.continuous.refusals import require_maximum, require_reasons
from tensorbell_hjb._generator.continuous.sampled import (
    Sampled,
    stacked,
    strong_moves,
    with_samples,
)
from tensorbell_tensors import ControlProduct, Extent, Terms

# Of a row's terms: cheap steps that gain less are followed by a scan. These are about what the
# default tolerance asks of a stationary equation, and of one time step among many.
_SMALL_GAIN = 2e-11
_SMALL_GAIN_IN_NORM = 1e-13
_LARGE_GAIN = 1e-7
_STRONG_MOVES = (0.25, 0.9)  # as shares of a row's weights: of the present action, and of a sample


@frozen(eq=False)
class _Searched(tb.Best):
    """The result of a scan that found a maximum at every node: its residual bounds the error."""


@frozen(eq=False)
class ContinuousProduct(Sampled):
    """A `PolicySet` like `ControlProduct`, whose last factor has continuous controls.

    A policy is an array of doubles. It has a column for each listed factor, one for the last
    factor's combination of listed controls, one for each continuous control, and with `stopping`
    a last one that is 1 where the node stops.

    Attributes
    ----------
    sampled
        The same equation with only the `samples` as choices of its last factor. It lends this one
        its other attributes, so `extent` and `factors` speak of those samples alone.
    is_hasty
        Whether `best` may return any clear improvement. It is exact whenever there is little to
        gain, which is all that policy iteration and the error bounds need.
    """

    samples: Sequence[Actions]
    optimiser: Optimiser
    is_hasty: bool = True
    _history: History = field(factory=History, init=False)

    @classmethod
    def of(cls, finite: ControlProduct, optimiser: Optimiser) -> ContinuousProduct:
        """The equation that has the terms of both."""
        hamiltonian = optimiser.hamiltonian
        model = hamiltonian.model
        start, is_forbidden = optimiser.start()
        require_reasons(hamiltonian, start, is_forbidden)
        sampled = with_samples(finite, len(finite.factors), [optimiser.rows(start)])
        product = cls(sampled, [start], optimiser)
        # With a discount that no action changes every policy is proper, and one sample is enough.
        controls = [*hamiltonian.names, *hamiltonian.group.controls]
        has_fixed_discount = model.functions["discount_rate"].names.isdisjoint(controls)
        least_slack = product._least_row_sum()
        if has_fixed_discount and (model.horizon or least_slack > 0):
            return product
        return product._with_all_samples()

    def with_idling(self) -> ContinuousProduct:
        """As `ControlProduct.with_idling`."""
        return evolve(self, sampled=self.sampled.with_idling())

    def finite_part(
        self, blocked: Mask | None = None, *, is_time_step: bool = False
    ) -> ContinuousProduct:
        """As `ControlProduct.finite_part`. A node is finite if the samples show it to be."""
        finite = self.sampled.finite_part(blocked, is_time_step=is_time_step)
        if finite.settled is None:
            return self
        if len(self.samples) == 1:
            return self._with_all_samples().finite_part(blocked, is_time_step=is_time_step)
        hamiltonian = self.optimiser.hamiltonian
        entries = np.flatnonzero(~np.isin(hamiltonian.nodes, finite.fixed))
        if not len(entries):  # nothing is left to choose
            return evolve(self, sampled=finite)
        hamiltonian = hamiltonian.restricted(entries, finite.settled.infinite)
        samples = [Actions(listed[entries], points[:, entries]) for listed, points in self.samples]
        first_allowed = finite.allowed(finite.blank())[hamiltonian.nodes, len(self.factors) - 1]
        samples.insert(0, _chosen(samples, first_allowed))
        optimiser = Optimiser(hamiltonian, self.optimiser.rugged)
        *listed, sampled = finite.factors
        factors = [*listed, stacked([optimiser.rows(samples[0]), sampled], self.size)]
        extent = Extent.of(finite.common, factors)
        finite = evolve(finite, factors=factors, extent=extent)
        return evolve(self, sampled=finite, samples=samples, optimiser=optimiser)

    def plus(self, part: Literal["slack", "rhs"], amount: tb.Vector | float) -> ContinuousProduct:
        """As `ControlProduct.plus`."""
        return evolve(self, sampled=self.sampled.plus(part, amount))

    def blank(self) -> tb.Policy:
        """An allowed policy that does not stop, for want of a better one."""
        return self._policy(self.sampled.allowed(self.sampled.blank()), self.samples[0])

    def first(self) -> tb.Policy:
        """The initial policy, which is proper if the samples allow it."""
        return self.ending(self.blank())

    def ending(self, policy: tb.Policy) -> tb.Policy:
        """As `ControlProduct.ending`, by a choice among the samples."""
        if self.sampled.extent.least_slack > 0:
            return policy
        # A way out along weak moves, against strong ones, may take too long for doubles.
        for own_share, sampled_share in (_STRONG_MOVES, (0.0, 0.0)):
            choices = [self.actions(policy), *self.samples]
            own = strong_moves(self.optimiser.rows(choices[0]), own_share)
            *listed, sampled = self.factors
            factors = [*listed, stacked([own, strong_moves(sampled, sampled_share)], self.size)]
            widened = self._with(self.common, factors)
            proper = widened.ending(self._listed(policy, widened))
            chosen = proper[self.optimiser.hamiltonian.nodes, len(listed)]
            policy = self._policy(proper, _chosen(choices, chosen))
        return policy

    def allowed(self, policy: tb.Policy) -> tb.Policy:
        """As `ControlProduct.allowed`: a forbidden action gives way to one nearby."""
        actions, is_forbidden = self.optimiser.allowed(self.actions(policy))
        for own, start in zip(actions, self.samples[0], strict=True):
            np.copyto(own, start, where=is_forbidden)
        return self._policy(self.sampled.allowed(self._listed(policy, self.sampled)), actions)

    def equation(self, policy: tb.Policy) -> tb.Equation:
        """The equation of one policy. Its tensor is a `Stencil`."""
        product = self.holding(self.actions(policy))
        return product.equation(self._listed(policy, product))

    @np.errstate(all="ignore")
    def best(self, value: tb.Vector, policy: tb.Policy) -> tb.Best:
        """Policy improvement. Where the Hamiltonian has no maximum, a step towards its supremum.

        Raises
        ------
        tensorbell.SolveError
            If such steps lead nowhere: the value has come to rest, or grows without bound.
        """
        if len(self.fixed) == self.size:  # nothing is left to choose
            return _Searched(policy, self.equation(policy).residual(value))
        actions = self.actions(policy)
        is_at_rest = self._history.is_at_rest(value, policy, actions)
        found, is_searched = self._improved(value, actions, is_at_rest)
        require_maximum(self.optimiser.hamiltonian, found, is_at_rest=is_at_rest)
        product = self.holding(found.actions)
        best = product.best(value, self._listed(policy, product))
        kind = _Searched if is_searched and not found.escapes.any() else tb.Best
        return kind(self._policy(best.policy, found.actions), best.residual)

    def bracket(self, value: tb.Vector, best: tb.Best) -> tb.Bracket | None:
        """The value plus or minus a constant, if every action's row sum is known to be positive."""
        model = self.optimiser.hamiltonian.model
        has_known_row_sums = model.functions["discount_rate"].names.isdisjoint(model.ranges)
        if not (isinstance(best, _Searched) and has_known_row_sums and model.exponent is None):
            return None
        least_slack = self._least_row_sum()
        if not least_slack > 0:
            return None
        product = self.holding(self.actions(best.policy))
        extent = evolve(product.extent, least_slack=least_slack)
        return evolve(product, extent=extent, in_norm=True).bracket(value, best)

    def actions(self, policy: tb.Policy) -> Actions:
        """The last factor's part of a policy."""
        hamiltonian = self.optimiser.hamiltonian
        first = len(self.factors) - 1
        columns = policy.T[first : first + 1 + len(hamiltonian.names), hamiltonian.span]
        return Actions(columns[0].astype(np.intp), columns[1:].astype(np.float64, order="C"))

    def with_controls(self, controls: Mapping[str, tb.Vector]) -> tb.Policy:
        """An allowed policy whose continuous controls are these, given at every node, or near."""
        hamiltonian = self.optimiser.hamiltonian
        blank = self.blank()
        actions = self.actions(blank)
        for name, points in zip(hamiltonian.names, actions.points, strict=True):
            given = controls[name][hamiltonian.nodes]
            np.copyto(points, given, where=np.isfinite(given))
        return self.allowed(self._policy(self._listed(blank, self.sampled), actions))

    @np.errstate(all="ignore")
    def adjusted(self, value: tb.Vector, policy: tb.Policy) -> tb.Policy:
        """The policy of a nearby equation, with this one's best continuous controls at `value`."""
        optimiser = self.optimiser
        actions, _ = optimiser.allowed(self.actions(policy))
        features = Features(optimiser.hamiltonian, value)
        _, sizes = optimiser.measure(features, actions)
        found = optimiser.search(features, actions, sizes, is_rough=False)
        return self._policy(self._listed(policy, self.sampled), found.actions)

    def holding(self, actions: Actions) -> ControlProduct:
        """The finite policy set in which the last factor has only these actions."""
        rows = self.optimiser.rows(actions)
        held = self._history.held
        if held is None or held.factors[-1] is not rows:
            held = self._with(self.common, [*self.factors[:-1], rows])
            self._history.held = held
        return held

    def _least_row_sum(self) -> float:
        """That of the samples, less what a jump out of the domain adds: another action may not."""
        model = self.optimiser.hamiltonian.model
        read = [function.names for jump in model.jumps for function in jump.functions]
        if all(names.isdisjoint(model.ranges) for names in read):
            return self.sampled.extent.least_slack
        if not model.functions["discount_rate"].names.isdisjoint(model.controls):
            return -np.inf
        return Extent.of(self.common, self.factors[:-1]).least_slack

    def _with_all_samples(self) -> ContinuousProduct:
        samples = self.optimiser.samples()
        rows = [self.optimiser.rows(actions) for actions in samples]
        sampled = with_samples(self.sampled, len(self.factors) - 1, rows)
        return evolve(self, sampled=sampled, samples=samples)

    def _improved(self, value: tb.Vector, actions: Actions, is_at_rest: bool) -> tuple[Found, bool]:
        """Better actions, and whether a scan has found them."""
        optimiser = self.optimiser
        history = self._history
        features = Features(optimiser.hamiltonian, value)
        heights, sizes = optimiser.measure(features, actions)
        # Steps along one control at a time crawl on a ridge, which only a search follows.
        is_crawling = len(actions.points) > 1 and history.is_crawling
        killing = self.sampled.extent.most_slack * np.abs(value[optimiser.hamiltonian.span])
        scale = sizes + killing
        if self.is_hasty and not is_crawling:
            if optimiser.can_step:
                found = optimiser.step(features, actions, heights, sizes)
            else:
                found = optimiser.search(features, actions, sizes, is_rough=True)
            small = _SMALL_GAIN_IN_NORM * largest(scale) if self.in_norm else _SMALL_GAIN * scale
            # Large gains or moves that leave the value as it is are those of an escaping control.
            may_escape = is_at_rest and (
                (found.gains > _LARGE_GAIN * scale).any() or has_grown(actions, found.actions)
            )
            if (found.gains > small).any() and not (may_escape or (found.gains == np.inf).any()):
                return found, False
            if not may_escape:
                doubtful = history.doubtful(value, actions) if optimiser.can_step else None
                actions = found.actions
                if doubtful is not None:
                    entries = np.flatnonzero(doubtful | (found.gains > 0))
                    found = optimiser.search_at(entries, features, actions, sizes)
                    history.rescanned(found)
                    return found, True
        found = optimiser.search(features, actions, sizes, is_rough=False)
        history.scanned(value, found)
        history.is_crawling |= bool((found.gains > _LARGE_GAIN * scale).any())
        return found, True

    def _with(self, common: Terms, factors: Sequence[Terms]) -> ControlProduct:
        sampled = self.sampled
        return ControlProduct(
            self.size,
            common,
            factors,
            sampled.fixed,
            sampled.fixed_values,
            sampled.stopping,
            sampled.exponent,
            sampled.sense,
            in_norm=sampled.in_norm,
            settled=sampled.settled,
        )

    def _listed(self, policy: tb.Policy, product: ControlProduct) -> tb.Policy:
        """`policy` for a finite `product`, whose last factor takes its first choice."""
        listed = product.blank()
        count = len(product.factors) - 1
        listed[:, :count] = policy[:, :count]
        if product.stopping is not None:
            listed[:, -1] = policy[:, -1]
        return listed

    def _policy(self, listed: tb.Policy, actions: Actions) -> tb.Policy:
        """The inverse of `_listed` and `actions`."""
        count = len(self.sampled.factors) - 1
        controls = len(actions.points)
        nodes = self.optimiser.hamiltonian.span
        policy = np.zeros((self.size, listed.shape[1] + controls), order="F")
        policy[:, :count] = listed[:, :count]
        for column, values in enumerate((actions.combinations, *actions.points), count):
            policy[:, column][nodes] = values
        policy[:, count + 1 + controls :] = listed[:, count + 1 :]
        return policy


Continuation: TypeAlias = ControlProduct | ContinuousProduct
"""The Bellman equation on a grid, of going on or stopping."""


def _chosen(choices: Sequence[Actions], numbers: Indices) -> Actions:
    """At each entry, the actions of the choice that has that number."""
    combinations = choices[0].combinations.copy()
    points = choices[0].points.copy()
    for number in np.unique(numbers):
        np.copyto(combinations, choices[number].combinations, where=numbers == number)
        np.copyto(points, choices[number].points, where=numbers == number)
    return Actions(combinations, points)


def continuation_with(product: Continuation, **changes: object) -> Continuation:
    """A product of either kind, with other values for some of `ControlProduct`'s fields."""
    if isinstance(product, ContinuousProduct):
        return evolve(product, sampled=evolve(product.sampled, **changes))  # type: ignore[arg-type]
    return evolve(product, **changes)  # type: ignore[arg-type]
