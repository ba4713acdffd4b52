"""The equation at a nearby parameter, as the envelope theorem needs it for continuous controls.

A listed control may be held while a parameter changes. A continuous one may rest on an end of its
range, on a state constraint or on a kink, and must move when that does.
"""

from __future__ import annotations

from attrs import frozen

import tensorbell as tb
from tensorbell_hjb._generator.continuous.product import ContinuousProduct


def following(policies: tb.PolicySet, value: tb.Vector) -> tb.PolicySet:
    """`policies`, in whose equations the continuous controls are the best ones at `value`."""
    if isinstance(policies, ContinuousProduct):
        return _Following(policies, value)
    return policies


@frozen(eq=False)
class _Following:
    product: ContinuousProduct
    value: tb.Vector

    @property
    def sense(self) -> tb.Sense:
        return self.product.sense

    def first(self) -> tb.Policy:
        return self.product.first()

    def equation(self, policy: tb.Policy) -> tb.Equation:
        return self.product.equation(self.product.adjusted(self.value, policy))

    def best(self, value: tb.Vector, policy: tb.Policy) -> tb.Best:
        return self.product.best(value, policy)
