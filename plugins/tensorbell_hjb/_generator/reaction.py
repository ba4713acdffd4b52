"""A reward that reads U, as a function of the value alone: the reaction term of one policy."""

from __future__ import annotations

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import Mask
from tensorbell_hjb._generator.assembly import Assembly
from tensorbell_hjb._generator.controls import named_controls
from tensorbell_hjb._generator.interventions.product import Intervening
from tensorbell_hjb._generator.products import GridProduct
from tensorbell_hjb._model.function import VALUE
from tensorbell_hjb._model.payoffs import worst
from tensorbell_hjb._model.slope import slope_of


class Reaction:
    """The reward under one policy's controls, with its tangent at a flat `value`.

    Attributes
    ----------
    value, reward, slope
        Where the tangent touches, and the reward and its derivative there. The reward counts as 0
        at Dirichlet nodes, and where one stops or intervenes since going on is forbidden.
    """

    def __init__(
        self, assembly: Assembly, policy: tb.Policy, value: tb.Vector, time: float
    ) -> None:
        sampler = assembly.sampler_at(time)
        self._function = assembly.model.functions["reward"]
        self._exempt = sampler.exempt
        self._scope = dict(sampler.scope)
        if not self._function.names.isdisjoint(assembly.model.controls):
            self._scope |= named_controls(assembly, policy, value, time)
        self.value = value
        self.reward = self.at(value)
        is_forbidden = self.reward == worst(assembly.model.sense)
        if is_forbidden.any():
            is_unpaid = is_forbidden & ~_goes_on(assembly, policy, time)
            self._exempt = self._exempt | is_unpaid.reshape(self._exempt.shape)
            self.reward[is_unpaid] = 0
        self.slope = slope_of(self.at, value)

    def at(self, value: tb.Vector) -> tb.Vector:
        """The reward at another value. It is not finite outside its domain."""
        reward = self._function(self._scope | {VALUE: value.reshape(self._exempt.shape)})
        return np.where(self._exempt, 0.0, reward).ravel()

    def remainder(self, value: tb.Vector) -> tb.Vector:
        """What the tangent misses of the reward at another value."""
        return self.at(value) - self.reward - self.slope * (value - self.value)

    def added_to(self, frozen: GridProduct) -> GridProduct:
        """Give the slope to an equation whose reward is held at this value."""
        return frozen.plus("slack", -self.slope).plus("rhs", -self.slope * self.value)

    def kept_in_domain(self, target: tb.Vector, share: float) -> tb.Vector:
        """`target`, but only this share of the value where the way to it leaves the domain at 0."""
        crosses = np.sign(target) * np.sign(self.value) <= 0
        if not crosses.any():
            return target
        is_defined = np.isfinite(self.at(target)) & np.isfinite(self.at(np.zeros_like(target)))
        return np.where(crosses & ~is_defined, share * self.value, target)


def _goes_on(assembly: Assembly, policy: tb.Policy, time: float) -> Mask:
    product = assembly.policies(time)
    goes_on = ~assembly.stopped(policy)
    return goes_on & ~product.intervenes(policy) if isinstance(product, Intervening) else goes_on


def linearized(
    assembly: Assembly, policy: tb.Policy, value: tb.Vector, time: float = 0.0
) -> GridProduct:
    """The equation whose reward is its tangent at a value, under that value's policy."""
    return Reaction(assembly, policy, value, time).added_to(assembly.held_at(value).policies(time))
