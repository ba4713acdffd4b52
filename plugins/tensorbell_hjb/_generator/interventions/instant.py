"""A model's interventions on one grid, and what they make of a value in no time."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import Mask
from tensorbell_hjb._generator.continuous.product import Continuation
from tensorbell_hjb._generator.interventions.equation import carried_back
from tensorbell_hjb._generator.interventions.long_pushes import after_long_pushes
from tensorbell_hjb._generator.interventions.offers import Decisions, Offers
from tensorbell_hjb._generator.interventions.product import Intervening
from tensorbell_hjb._grid.grid import Grid
from tensorbell_hjb._model.parsing import ParsedModel
from tensorbell_hjb._model.payoffs import gain_sign, worst
from tensorbell_tensors import ControlProduct, Terms


class Round(NamedTuple):
    """One opportunity to intervene, and what each node makes of it."""

    offers: Offers
    decisions: Decisions


class GridInterventions:
    """The offers at each time. Values are flat, and may be infinitely bad."""

    def __init__(self, model: ParsedModel, grid: Grid, is_dirichlet: Mask) -> None:
        self._model = model
        self._grid = grid
        self._is_dirichlet = is_dirichlet
        functions = [item for each in model.any_time for item in each.functions]
        self._reads_time = any("t" in function.names for function in functions)
        self._last: Offers | None = None

    def offers(self, time: float) -> Offers:
        """Those that are open at any time. The same object while they are the same."""
        if self._last is None or (self._reads_time and self._last.time != time):
            model = self._model
            self._last = Offers(model, self._grid, model.any_time, time, ~self._is_dirichlet)
        return self._last

    def beside(self, continuation: Continuation, time: float) -> Continuation | Intervening:
        """The policy set that has those offers, if there are any, as alternatives to going on."""
        if not self._model.any_time:
            return continuation
        product = Intervening(continuation, self.offers(time))
        if not self._model.has_reaction:
            return product
        # Such a reward needs finite values, but some nodes may still be forced to intervene.
        product = product.finite_part(is_time_step=True)
        if product.settled is not None and product.settled.infinite.any():
            where = self._grid.describe(int(product.settled.infinite.argmax()))
            raise tb.InputError(
                f"At {where} one can neither go on nor intervene, and a reward that reads U needs "
                "finite values. Allow an action there."
            )
        return product

    def before_dated(self, value: tb.Vector, time: float) -> tuple[tb.Vector, list[Round]]:
        """The value before the impulses of a date, each taken at most once, and their rounds."""
        model = self._model
        sign = gain_sign(model.sense)
        rounds: list[Round] = []
        for impulse in reversed(model.impulses_on(time)):
            infinite = np.isinf(value)
            finite = np.where(infinite, 0.0, value)
            offers = Offers(model, self._grid, [impulse], time, ~self._is_dirichlet)
            offers = offers.avoiding(infinite)
            tolerance = offers.tolerance(finite)
            decisions, gain = offers.best(finite, offers.none(), tolerance)
            is_taken = gain > np.where(infinite, -np.inf, tolerance)
            decisions[~is_taken] = 0
            value = np.where(is_taken, finite + sign * gain, value)
            rounds.insert(0, Round(offers, decisions))
        return value, rounds

    def closure(self, value: tb.Vector, time: float) -> tuple[tb.Vector, Round]:
        """The value for one who may first intervene as often as they like, and how they do.

        It solves `u = max(value, best intervention at u)` by policy iteration.
        """
        size = len(value)
        value = np.where(self.offers(time).obligatory(), worst(self._model.sense), value)
        fixed = np.flatnonzero(self._is_dirichlet)
        terms: Terms = {"slack": np.ones((1, 1)), "rhs": value[None]}
        waiting = ControlProduct(size, terms, [], fixed, value[fixed], sense=self._model.sense)
        product = Intervening(waiting, self.offers(time)).finite_part(is_time_step=True)
        finite = np.where(np.isinf(value), 0.0, value)
        policy = product.first()
        if any(item.is_push for item in self._model.any_time):
            policy = product.best(after_long_pushes(product.offers, finite), policy).policy
        visits = set()
        while policy.tobytes() not in visits:
            visits.add(policy.tobytes())
            _, decisions = product.split(policy)
            rows = product.offers.rows(decisions)
            raised = carried_back(rows, finite) if len(rows.nodes) else finite
            policy = product.best(raised, policy).policy
        if product.settled is not None:
            raised = np.where(product.settled.infinite, worst(product.sense), raised)
        return raised, Round(product.offers, decisions)
