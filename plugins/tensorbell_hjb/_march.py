"""Stepping back from the horizon: one Bellman equation for each step."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import largest
from tensorbell_hjb._ladder import Ladder


def march(
    ladder: Ladder, engine: tb.Engine, steps: int, *, bdf2: bool
) -> Iterator[tuple[float, tb.Solution]]:
    """The time and the solution of each step, down to t = 0, with the error bound so far.

    The first step is always implicit Euler, which damps a kink in the terminal value.
    """
    assembly = ladder.assembly
    assert assembly.model.horizon is not None
    length = assembly.model.horizon.length
    step, rtol = length / steps, engine.settings.rtol / steps
    later, value = None, assembly.terminal()
    policy, error, is_racing = None, 0.0, False
    # More switches than this in a step mean that a free boundary crosses many nodes in each.
    many = 24 * assembly.grid.size // max(assembly.grid.intervals)
    for done in range(steps):
        time = length * (steps - 1 - done) / steps
        engine.stage = f"time step {done + 1} of {steps}"
        if bdf2 and later is not None:
            rate, carry = 1.5 / step, (2 * value - 0.5 * later) / step
        else:
            rate, carry = 1 / step, value / step
        policies = ladder.policies(time, rate, carry)
        if (least := policies.extent.least_slack) <= 0 and assembly.model.sense == "max":
            raise tb.InputError(
                f"model.discount_rate falls to {least - rate:.3g}, which a time step of {step:.3g} "
                "cannot follow. Raise discretization.steps well above "
                f"{length * (rate - least):.0f}."
            )
        if policy is None or is_racing:
            found = ladder.solve(engine, time, rate, carry, rtol)
        else:
            guess = value.copy()
            guess[policies.fixed] = policies.fixed_values
            start = policies.allowed(policy) if assembly.moves else policy
            found = engine.solve(policies, policy=start, guess=guess, rtol=rtol)
        is_racing = ladder.creeps and (
            policy is None or int(np.count_nonzero(found.policy != policy)) > many
        )
        policy = found.policy

        # An earlier error grows as a negative discount lets it, or as the value does.
        growth = max(1.0, rate / least if least > 0 else 1.0)
        if policies.exponent is not None and policies.exponent > 0:
            growth = max(growth, largest(found.value) / (largest(value) or np.inf))
        error = np.inf if found.bracket is None else error * growth + found.bracket.width
        later, value = value, found.value
        yield time, tb.Solution(value, policy, tb.Bracket(error, error) if error < np.inf else None)
