"""The range that the maximum principle allows the value, to which extrapolation is held.

Where the steps do not resolve a decay, as far out in a tail, the coarse run may exceed twice the
fine one. Extrapolation alone would then make a price negative, or a probability exceed 1.
"""

from __future__ import annotations

import math

import numpy as np

import tensorbell as tb
from tensorbell_hjb._generator.interventions.product import Intervening
from tensorbell_hjb._generator.products import GridProduct
from tensorbell_hjb._model.payoffs import better
from tensorbell_hjb._schemes.time_stepping.observers import Level, Taken

_MARGIN = 2.0  # on what a run knows only to first order
_LARGEST_EXPONENT = 700.0  # keeps exp finite


class ValueRange:
    """An `Observer` that bounds the value of the equation in continuous time, at every time.

    The range holds 0 and every payoff. Rewards widen it by their integral, and a negative
    discount by its growth.
    """

    def __init__(self) -> None:
        self._payoffs = (0.0, 0.0)
        self._rewards = (0.0, 0.0)
        self._growth = 0.0
        self._product: GridProduct | None = None
        self._reward_rates = (0.0, 0.0)

    def stepped(self, taken: Taken) -> None:
        product = taken.product
        if taken.later.policy is None:
            self._include(taken.later.value)
        if product is not self._product:
            self._product = product
            self._reward_rates = _reward_rates(product)
            self._include(product.fixed_values)
            if product.stopping is not None:  # nobody takes a payoff on the bad side of the range
                self._include(better(product.sense)(product.stopping, 0.0))
        if isinstance(product, Intervening):  # nothing bounds how often its rewards are paid
            self._include(_MARGIN * taken.earlier.value)
        length = _MARGIN * taken.step.length
        loss, gain = self._rewards
        loss_rate, gain_rate = self._reward_rates
        self._rewards = (loss + length * loss_rate, gain + length * gain_rate)
        self._growth += length * max(-product.extent.least_slack, 0.0)

    def crossed(self, after: Level, before: Level) -> None:
        self._include(_MARGIN * before.value)

    def clip(self, value: tb.Vector, finest: tb.Vector) -> None:
        """Move `value` into the range, in place. The range gives way to the `finest` run's."""
        factor = math.exp(min(self._growth, _LARGEST_EXPONENT))
        lowest = factor * (self._payoffs[0] + self._rewards[0])
        highest = factor * (self._payoffs[1] + self._rewards[1])
        lowest -= _MARGIN * max(lowest - float(finest.min()), 0.0)
        highest += _MARGIN * max(float(finest.max()) - highest, 0.0)
        np.clip(value, lowest, highest, out=value)

    def _include(self, payoffs: tb.Vector) -> None:
        lowest, highest = self._payoffs
        self._payoffs = (float(payoffs.min(initial=lowest)), float(payoffs.max(initial=highest)))


def _reward_rates(product: GridProduct) -> tuple[float, float]:
    """The worst loss and the best gain in a unit of time, under the choices that pay best."""
    best = better(product.sense)
    rate = np.zeros(1)
    for terms in (product.common, *product.factors):
        if "rhs" in terms:
            rate = rate + best.reduce(terms["rhs"])
    gain = math.inf if product.exponent is not None else float(rate.max(initial=0.0))
    return float(rate.min(initial=0.0)), gain
