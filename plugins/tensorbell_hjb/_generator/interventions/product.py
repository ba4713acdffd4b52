"""The policy set of a problem in which one may intervene at any time."""

from __future__ import annotations

from typing import Literal

import numpy as np
from attrs import evolve, field, frozen

import tensorbell as tb
from tensorbell.toolkit import Mask, Outline, as_csr, walks
from tensorbell_hjb._generator.continuous.product import Continuation, ContinuousProduct
from tensorbell_hjb._generator.continuous.sampled import Sampled
from tensorbell_hjb._generator.interventions.cycles import without_cycles
from tensorbell_hjb._generator.interventions.equation import with_rows
from tensorbell_hjb._generator.interventions.finite import finite_part
from tensorbell_hjb._generator.interventions.offers import Decisions, Offers
from tensorbell_hjb._generator.interventions.outline import outline_of
from tensorbell_hjb._model.payoffs import gain_sign
from tensorbell_tensors import ControlProduct


@frozen(eq=False)
class Intervening(Sampled):
    """A `PolicySet` in which each node takes the better of a `continuation` and the `offers`.

    An intervention's row has the sum 0, so a policy is weakly chained only if every chain of
    interventions ends. No method returns a policy that has an endless one. There is no `bracket`:
    adding a constant to the value does not move such a row, so the engine's certificate serves.

    A policy is an array of doubles: that of the continuation, with the columns of `Decisions` at
    its end, or before a last one for stopping. A node that intervenes does not stop, and its other
    columns say how it would best go on.

    Attributes
    ----------
    stuck
        The nodes that can neither go on nor stop, if there are any. They must intervene, and the
        continuation counts them as fixed.
    """

    continuation: Continuation
    offers: Offers
    stuck: Mask | None = None
    sampled: ControlProduct = field(init=False)

    @sampled.default
    def _finite_stand_in(self) -> ControlProduct:
        inner = self.continuation
        return inner.sampled if isinstance(inner, ContinuousProduct) else inner

    def plus(self, part: Literal["slack", "rhs"], amount: tb.Vector | float) -> Intervening:
        """As `ControlProduct.plus`. Interventions take no time, so their rows are unchanged."""
        return evolve(self, continuation=self.continuation.plus(part, amount))

    def with_idling(self) -> Intervening:
        """As `ControlProduct.with_idling`."""
        return evolve(self, continuation=self.continuation.with_idling())

    def finite_part(
        self, blocked: Mask | None = None, *, is_time_step: bool = False
    ) -> Intervening:
        """As `ControlProduct.finite_part`, where an intervention may be the way out."""
        if self.settled is not None:
            return self
        parts = finite_part(self.continuation, self.offers, blocked, is_time_step=is_time_step)
        return self if parts is None else Intervening(*parts)

    def split(self, policy: tb.Policy) -> tuple[tb.Policy, Decisions]:
        """The continuation's policy, and the interventions."""
        controls = policy.shape[1] - self.offers.columns - (self.stopping is not None)
        own = np.s_[controls : controls + self.offers.columns]
        inner = np.delete(policy, own, axis=1).astype(self._inner_type, order="F")
        return inner, policy[:, own].astype(np.float64, order="F")

    def joined(self, inner: tb.Policy, decisions: Decisions) -> tb.Policy:
        """The inverse of `split`."""
        if self.stopping is None:
            return np.asfortranarray(np.hstack([inner, decisions]))
        stops = inner[:, -1:] * (decisions[:, :1] == 0)
        return np.asfortranarray(np.hstack([inner[:, :-1], decisions, stops]))

    def intervenes(self, policy: tb.Policy) -> Mask:
        """Where a policy does."""
        return np.asarray(policy[:, -self.offers.columns - (self.stopping is not None)] != 0)

    def regions(self, policy: tb.Policy) -> Mask:
        """A row for where a policy intervenes, and with stopping one for where it stops."""
        if self.stopping is None:
            return self.intervenes(policy)[None]
        return np.array([self.intervenes(policy), policy[:, -1] != 0])

    def blank(self) -> tb.Policy:
        """A policy that never intervenes, which may not be allowed."""
        return self.joined(self.continuation.blank(), self.offers.none())

    def first(self) -> tb.Policy:
        """The initial policy, which intervenes only where it must."""
        return self.ending(self.joined(self.continuation.first(), self.offers.none()))

    def allowed(self, policy: tb.Policy) -> tb.Policy:
        """As `ControlProduct.allowed`. A forbidden or endless intervention is dropped."""
        inner, decisions = self.split(policy)
        decisions[~self.offers.is_open] = 0
        rows = self.offers.rows(decisions)
        decisions[rows.nodes[np.isinf(rows.reward)]] = 0
        decisions = without_cycles(self.offers, decisions, decisions)
        return self._escaping(self.continuation.allowed(inner), decisions, in_time=False)

    def ending(self, policy: tb.Policy) -> tb.Policy:
        """As `ControlProduct.ending`, with interventions where going on finds no end."""
        inner, decisions = self.split(policy)
        in_time = not self.extent.least_slack > 0
        trapped = self._trapped(inner, decisions, in_time=in_time)
        if not trapped.any():
            return policy
        decisions[trapped] = 0
        return self._escaping(self.continuation.ending(inner), decisions, in_time=in_time)

    def aimed_at(self, value: tb.Vector, policy: tb.Policy) -> tb.Policy:
        """`policy` from another grid, with the interventions that are best at `value` instead."""
        if self.offers.columns > 1:
            policy = self.within(self.intervenes(policy), value, policy)
        return self.ending(policy)

    def within(self, region: Mask, value: tb.Vector, policy: tb.Policy) -> tb.Policy:
        """`policy`, with the interventions that are best at `value`, in a `region` only."""
        inner, decisions = self.split(policy)
        best, _ = self.offers.best(value, decisions, self.offers.tolerance(value))
        best[~region] = 0
        decisions[~region] = 0
        return self.joined(inner, without_cycles(self.offers, best, decisions))

    def equation(self, policy: tb.Policy) -> tb.Equation:
        """The equation of one policy. An intervention's row is scaled like the others."""
        inner, decisions = self.split(policy)
        return self._equation(inner, decisions)

    def best(self, value: tb.Vector, policy: tb.Policy) -> tb.Best:
        """Policy improvement.

        Raises
        ------
        tensorbell.NoSolutionError
            If a cycle of interventions gains.
        """
        inner, present = self.split(policy)
        going_on = self.continuation.best(value, inner)
        tolerance = self.offers.tolerance(value, in_norm=self.in_norm)
        proposed, gain = self.offers.best(value, present, tolerance)

        scale = self._scale
        sign = gain_sign(self.sense)  # times a residual, it is least for the best choice
        loss_going_on = sign * going_on.residual
        if self.stuck is not None:
            loss_going_on[self.stuck] = np.inf
        loss_intervening = -scale * gain
        margin = np.where(present[:, 0] != 0, scale, -scale) * tolerance
        proposed[~(loss_intervening < loss_going_on + margin)] = 0
        decisions = without_cycles(self.offers, proposed, present)
        residual = sign * np.minimum(loss_going_on, loss_intervening)
        if self.stuck is None:
            return tb.Best(self.joined(going_on.policy, decisions), residual)
        return tb.Best(self._escaping(going_on.policy, decisions, in_time=False), residual)

    def outline(self) -> Outline:
        """The rows that a diagnosis examines."""
        return outline_of(self.sampled, self.offers, self._scale)

    @property
    def _scale(self) -> tb.Vector:
        return np.broadcast_to(self.extent.diagonal, self.size)

    @property
    def _inner_type(self) -> np.dtype[np.generic]:
        if isinstance(self.continuation, ContinuousProduct):
            return np.dtype(np.float64)
        return self.continuation.blank().dtype

    def _equation(self, inner: tb.Policy, decisions: Decisions) -> tb.Equation:
        rows = self.offers.rows(decisions)
        return with_rows(self.continuation.equation(inner), rows, self._scale)

    def _trapped(self, inner: tb.Policy, decisions: Decisions, *, in_time: bool) -> Mask:
        """The nodes whose chains never reach one that goes on, or `in_time` a discount or end."""
        is_exit = decisions[:, 0] == 0
        if self.stuck is not None:
            is_exit &= ~self.stuck
        if not in_time:
            return walks(self.offers.rows(decisions).graph(self.size), is_exit) < 0
        stencil = self._equation(inner, decisions).tensor
        assert isinstance(stencil, tb.Stencil | tb.WideStencil)
        graph = as_csr(stencil)
        graph.eliminate_zeros()
        return walks(graph, is_exit & (stencil.slack > 0)) < 0

    def _escaping(self, inner: tb.Policy, decisions: Decisions, *, in_time: bool) -> tb.Policy:
        """The policy in which trapped nodes intervene towards the others, as far as they can."""
        while in_time or self.stuck is not None:
            trapped = self._trapped(inner, decisions, in_time=in_time)
            if not trapped.any():
                break
            escapes, can_escape = self.offers.towards(~trapped, self.stuck)
            if not can_escape.any():
                break
            decisions[can_escape] = escapes[can_escape]
        return self.joined(inner, decisions)
