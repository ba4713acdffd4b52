"""A reward that reads U, as a function of the value alone: the reaction term of one policy."""

from __future__ import annotations

import numpy as np

import tensorbell as tb
from tensorbell_hjb._generator.assembly import Assembly
from tensorbell_hjb._generator.products import GridProduct
from tensorbell_hjb._model.function import VALUE
from tensorbell_hjb._model.slope import slope_of


class Reaction:
    """The reward under one policy's controls, with its tangent at a flat `value`.

    Attributes
    ----------
    value, reward, slope
        Where the tangent touches, and the reward and its derivative there. At Dirichlet nodes the
        reward counts as 0.
    """

    def __init__(
        self, assembly: Assembly, policy: tb.Policy, value: tb.Vector, time: float
    ) -> None:
        sampler = assembly.sampler
        self._function = assembly.model.functions["reward"]
        self._exempt = sampler.exempt
        self._scope = dict(sampler.scope)
        if assembly.model.horizon:
            self._scope["t"] = time
        if not self._function.names.isdisjoint(assembly.model.controls):
            self._scope |= assembly.controls(policy, value, time)
        self.value = value
        self.reward = self.at(value)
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


def linearized(
    assembly: Assembly, policy: tb.Policy, value: tb.Vector, time: float = 0.0
) -> GridProduct:
    """The equation whose reward is its tangent at a value, under that value's policy."""
    return Reaction(assembly, policy, value, time).added_to(assembly.held_at(value).policies(time))
