"""Which values are finite, where an intervention may be the way out of what is forbidden."""

from __future__ import annotations

import numpy as np
from attrs import evolve

from tensorbell.toolkit import Mask
from tensorbell_hjb._generator.continuous.product import Continuation, continuation_with
from tensorbell_hjb._generator.interventions.offers import Offers
from tensorbell_hjb._model.payoffs import worst


def finite_part(
    continuation: Continuation, offers: Offers, blocked: Mask | None, *, is_time_step: bool
) -> tuple[Continuation, Offers, Mask | None] | None:
    """The finite parts of both, and the nodes that must intervene; None if all is as it was.

    To the continuation's graph, a way out by interventions is a stop. So every open node is lent
    one, and loses it once it is seen to need it and to have no chain that ends at a finite node.
    """
    if continuation.finite_part(blocked, is_time_step=is_time_step).settled is None:
        return None
    payoff = continuation.stopping
    if payoff is None:
        payoff = np.full(continuation.size, worst(continuation.sense))
    _, gain = offers.best(np.zeros(len(payoff)), offers.none(), np.zeros(len(payoff)))
    is_lent = np.isinf(payoff) & np.isfinite(gain)
    while True:
        lending = continuation_with(continuation, stopping=np.where(is_lent, 0.0, payoff))
        finite = lending.finite_part(blocked, is_time_step=is_time_step)
        settled = finite.settled
        if settled is None:
            return None
        stuck = settled.stops & is_lent
        safe = evolve(offers.avoiding(settled.infinite), is_open=offers.is_open & ~settled.infinite)
        lost = _without_way_out(safe, stuck, settled.infinite)
        if not lost.any():
            break
        is_lent &= ~lost
    # With interventions the graph cannot tell which loops gain. The engine refuses those that do.
    settled = settled._replace(stops=settled.stops & ~stuck, undecided=np.zeros_like(stuck))
    finite = continuation_with(finite, stopping=continuation.stopping, settled=settled)
    return finite, safe, stuck if stuck.any() else None


def _without_way_out(offers: Offers, stuck: Mask, infinite: Mask) -> Mask:
    """Those of the `stuck` nodes from which no chain of interventions leads to another kind."""
    lost = stuck.copy()
    while lost.any():
        _, can_escape = evolve(offers, is_open=lost).towards(~lost & ~infinite, lost)
        if not can_escape.any():
            break
        lost = lost & ~can_escape
    return lost
