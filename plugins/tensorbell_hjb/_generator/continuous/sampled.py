"""A finite stand-in for continuous controls, which answers questions about structure."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from attrs import evolve, frozen

import tensorbell as tb
from tensorbell.toolkit import Indices
from tensorbell_tensors import ControlProduct, Extent, Settled, Terms


@frozen(eq=False)
class Sampled:
    """The attributes of a `ControlProduct`, read from one that has samples of the actions."""

    sampled: ControlProduct

    @property
    def size(self) -> int:
        return self.sampled.size

    @property
    def sense(self) -> tb.Sense:
        return self.sampled.sense

    @property
    def common(self) -> Terms:
        return self.sampled.common

    @property
    def factors(self) -> Sequence[Terms]:
        return self.sampled.factors

    @property
    def fixed(self) -> Indices:
        return self.sampled.fixed

    @property
    def fixed_values(self) -> tb.Vector:
        return self.sampled.fixed_values

    @property
    def stopping(self) -> tb.Vector | None:
        return self.sampled.stopping

    @property
    def exponent(self) -> float | None:
        return self.sampled.exponent

    @property
    def extent(self) -> Extent:
        return self.sampled.extent

    @property
    def in_norm(self) -> bool:
        return self.sampled.in_norm

    @property
    def settled(self) -> Settled | None:
        return self.sampled.settled


def with_samples(product: ControlProduct, listed: int, rows: Sequence[Terms]) -> ControlProduct:
    """The first `listed` factors of a product, and then one whose choices are these `rows`."""
    factor = stacked(rows, product.size)
    # Neither a fixed node nor a forbidden action may count as one without discount.
    if "slack" in factor:
        is_used = np.isfinite(factor.get("rhs", np.zeros_like(factor["slack"])))
        is_used[:, product.fixed] = False
        factor["slack"][~is_used] = factor["slack"].max(where=is_used, initial=0.0)
    factors = [*product.factors[:listed], factor]
    return evolve(product, factors=factors, extent=Extent.of(product.common, factors))


def stacked(factors: Sequence[Terms], size: int) -> Terms:
    """One factor that has all the choices of several."""
    counts = [max(map(len, terms.values())) for terms in factors]
    parts = dict.fromkeys(part for terms in factors for part in terms)
    return {
        part: np.vstack(
            [
                np.broadcast_to(terms.get(part, 0.0), (count, size))
                for terms, count in zip(factors, counts, strict=True)
            ]
        )
        for part in parts
    }


def strong_moves(terms: Terms, share: float) -> Terms:
    """`terms`, without the weights that are less than this share of their row's."""
    weights = {part: weight for part, weight in terms.items() if isinstance(part, int)}
    least = share * sum(weights.values())
    strong: Terms = {
        part: np.where(weight >= least, weight, 0.0) for part, weight in weights.items()
    }
    return terms | strong
