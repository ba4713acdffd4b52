"""Stepping back from the horizon: one Bellman equation for each step."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import largest, least
from tensorbell_hjb._ladder import Ladder

_SMOOTH = 0.35  # the most that one step's change may differ from the last, for BDF2 to follow


def march(
    ladder: Ladder, engine: tb.Engine, steps: int, *, bdf2: bool
) -> Iterator[tuple[float, tb.Solution]]:
    """The time and the solution of each step, down to t = 0, with the error bound so far.

    BDF2 carries half of a step's change into the future, which after a jump is an error that no
    refinement removes. So steps are implicit Euler until the changes are smooth: at the start,
    and again after any jump. A fixed number of such steps keeps the second order.
    """
    assembly = ladder.assembly
    assert assembly.model.horizon is not None
    length = assembly.model.horizon.length
    step, rtol = length / steps, engine.rtol / steps
    value, is_smooth = assembly.terminal(), False
    change: tb.Vector | None = None
    policy, error, is_racing = None, 0.0, False
    # More switches than this in a step mean that a free boundary crosses many nodes in each.
    many = 24 * assembly.grid.size // max(assembly.grid.intervals)
    for done in range(steps):
        time = length * (steps - 1 - done) / steps
        engine.stage = f"time step {done + 1} of {steps}"
        rate, carry = 1 / step, value
        if is_smooth and change is not None:
            ahead = value + change / 3
            if assembly.model.exponent is None or least(ahead) >= 0:
                rate, carry = 1.5 / step, ahead
        policies = ladder.policies(time, rate, carry := rate * carry)
        slack = policies.extent.least_slack
        try:
            if policy is None or is_racing:
                found = ladder.solve(engine, time, rate, carry, rtol)
            else:
                guess = value.copy()
                guess[policies.fixed] = policies.fixed_values
                start = policies.allowed(policy) if assembly.model.moves else policy
                found = engine.solve(policies, policy=start, guess=guess, rtol=rtol)
        except tb.NoSolutionError:
            if slack > 0:
                raise
            raise tb.InputError(
                f"model.discount_rate falls to {slack - rate:.3g}, which a time step of {step:.3g} "
                "cannot follow. Raise discretization.steps well above "
                f"{length * (rate - slack):.0f}."
            ) from None
        is_racing = ladder.creeps and (
            policy is None or int(np.count_nonzero(found.policy != policy)) > many
        )
        if bdf2:
            last, change = change, found.value - value
            is_smooth = last is not None and largest(change - last) <= _SMOOTH * largest(change)

        # An earlier error grows as a negative discount lets it, or as the value does.
        growth = max(1.0, rate / slack) if slack > 0 else 1.0
        if slack <= 0 or (policies.exponent is not None and policies.exponent > 0):
            growth = max(growth, largest(found.value) / (largest(value) or np.inf))
        error = np.inf if found.bracket is None else error * growth + found.bracket.width
        value, policy = found.value, found.policy
        yield time, tb.Solution(value, policy, tb.Bracket(error, error) if error < np.inf else None)
