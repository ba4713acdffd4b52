"""What time stepping does differently for a problem that has impulses or pushes."""

from __future__ import annotations

import tensorbell as tb
from tensorbell_hjb._generator.interventions.instant import Round
from tensorbell_hjb._generator.interventions.product import Intervening
from tensorbell_hjb._generator.products import GridProduct
from tensorbell_hjb._schemes.time_stepping.observers import Level, Taken


class RoundsOnDates:
    """An `Observer` that keeps what is done on each date up to the `latest`, in the last run."""

    def __init__(self, latest: float) -> None:
        self.rounds: dict[float, tuple[Round, ...]] = {}
        self._latest = latest

    def stepped(self, taken: Taken) -> None:
        """Between dates, the policy says what is done."""

    def crossed(self, after: Level, before: Level) -> None:
        if before.rounds and before.time <= self._latest:
            self.rounds[before.time] = before.rounds


def with_best_controls(
    engine: tb.Engine, product: GridProduct, value: tb.Vector, policy: tb.Policy
) -> tb.Policy:
    """The controls that are best at `value`, beside the interventions of `policy`."""
    if isinstance(product, Intervening):
        inner, decisions = product.split(policy)
        inner = with_best_controls(engine, product.continuation, value, inner)
        return product.joined(inner, decisions)
    return engine.prepare(product).best(value, product.allowed(policy)).policy
