"""What the schemes do differently for a problem that has impulses or pushes."""

from __future__ import annotations

import numpy as np

import tensorbell as tb
from tensorbell_hjb._generator.interventions.equation import carried_back
from tensorbell_hjb._generator.interventions.instant import Round
from tensorbell_hjb._generator.interventions.product import Intervening
from tensorbell_hjb._generator.products import GridProduct
from tensorbell_hjb._schemes.observers import Level, Taken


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


def rates_of_change(
    now: Intervening,
    soon: Intervening,
    policy: tb.Policy,
    value: tb.Vector,
    elsewhere: tb.Vector,
    interval: float,
) -> tb.Vector:
    """`U_t`, given it `elsewhere`: where one intervenes, that of the reward and of the target."""
    _, decisions = now.split(policy)
    rows = now.offers.rows(decisions)
    change = (soon.offers.rows(decisions).surplus(value) - rows.surplus(value)) / interval
    if not np.isfinite(change).all():
        raise tb.InputError("An optimal intervention is forbidden just after t = 0.")
    return carried_back(rows._replace(reward=change), elsewhere)
