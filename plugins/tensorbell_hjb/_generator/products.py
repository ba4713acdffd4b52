"""The kinds of policy set that a grid poses. They share the interface of `ControlProduct`."""

from __future__ import annotations

from typing import TypeAlias

from attrs import evolve

from tensorbell_hjb._generator.continuous.product import Continuation, continuation_with
from tensorbell_hjb._generator.interventions.product import Intervening

GridProduct: TypeAlias = Continuation | Intervening
"""The Bellman equation on a grid."""


def with_fields(product: GridProduct, **changes: object) -> GridProduct:
    """A product of any kind, with other values for some of `ControlProduct`'s fields."""
    if isinstance(product, Intervening):
        return evolve(product, continuation=continuation_with(product.continuation, **changes))
    return continuation_with(product, **changes)
