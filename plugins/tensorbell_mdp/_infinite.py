"""Which states are worth ±∞. The graph decides it, and in one rare case a linear program."""

from __future__ import annotations

from typing import Any

import numpy as np
from attrs import define, field
from scipy import sparse

import tensorbell as tb
from tensorbell.toolkit import Indices, Mask, largest, listing
from tensorbell_mdp._model import MDP
from tensorbell_mdp._process import Process


@define
class Verdict:
    """The `rows` that are still open; the `values` and `choices` of the states that are settled.

    `swinging` states lie on loops whose rewards cancel without being 0.
    """

    process: Process
    rows: Mask
    values: tb.Vector
    choices: Indices
    swinging: Mask
    reasons: list[tuple[Mask, str]] = field(factory=list)

    @classmethod
    def open(cls, process: Process) -> Verdict:
        first = np.where(np.diff(process.starts) > 0, process.starts[:-1], -1)
        rows, none = np.ones(len(process.rewards), np.bool_), np.zeros(process.size, np.bool_)
        return cls(process, rows, np.zeros(process.size), first, none)

    def lose_all_but(self, rows: Mask, reason: str) -> None:
        """Keep only `rows`. A state that has none of them gets the worst value."""
        lost = ~self.process.having(rows) & np.isfinite(self.values)
        self.rows, self.values[lost] = rows, -self.process.sign * np.inf
        self.reasons.append((lost, reason))

    def win_by(self, exits: Mask, reason: str) -> None:
        """A state that may reach one of the rows `exits` gets the best value."""
        if exits.any():
            steered = self.process.steer(self.rows, exits)
            won = steered >= 0
            self.values[won], self.choices[won] = self.process.sign * np.inf, steered[won]
            self.rows, self.swinging = self.rows & ~won[self.process.states], self.swinging & ~won
            self.reasons.append((won, reason))

    def require_limit(self, model: MDP, value: tb.Vector) -> None:
        """Refuse values that staying on a loop of cancelling rewards would beat, now and then."""
        if self.swinging.any():
            process, finite = self.process, np.where(np.isinf(value), 0, value)
            margin = 1e-9 * largest(finite)
            gaps = finite[process.states] - process.rewards - process.moves @ finite
            even = process.having(process.loops(self.rows & (np.abs(gaps) <= margin))[0])
            if (finite[even] * process.sign < -margin).any():
                raise no_limit(model, even)


def no_limit(model: MDP, among: Mask) -> tb.NoSolutionError:
    states = np.flatnonzero(among).tolist()
    return tb.NoSolutionError(
        f"There is no solution: round the states {listing([model._pairs.name(s) for s in states])} "
        "rewards of both signs cancel for ever, so their total has no limit. Give a "
        "discount_factor below 1, a goal or a horizon.",
        states,
    )


def forbidden_only(process: Process, discount: float) -> Verdict | None:
    """With a discount, only forbidden actions make a value infinite. None if they do not."""
    if np.diff(process.starts).all():
        return None
    verdict = Verdict.open(process)
    rows = process.staying(verdict.rows) if discount else verdict.rows
    verdict.lose_all_but(rows, "only forbidden actions are left, now or later")
    return verdict


def undiscounted(process: Process, model: MDP) -> Verdict:
    verdict = forbidden_only(process, 1) or Verdict.open(process)
    if model.goal is None:
        free = process.loops(verdict.rows & (process.rewards == 0))[0]
        gaining, swinging = _earning_loops(process, verdict.rows)
        safe = process.surely_reaching(verdict.rows, process.ends | free | gaining)
        if (swinging & ~process.having(safe)).any():
            raise no_limit(model, swinging & ~process.having(safe))
        verdict.lose_all_but(safe, "every policy may go on losing for ever")
        verdict.swinging = swinging
        verdict.win_by(gaining & safe, "a policy can go on gaining for ever")
        return verdict

    arriving = model._goal_states()[process.states]
    elsewhere = process.ends & ~arriving
    if process.rewards.min(initial=0) >= 0:
        missing = 1  # the sign of what missing the goal is worth
    else:
        missing = -1 if process.rewards.max(initial=0) <= 0 else -process.sign
    if missing == process.sign:
        avoiding = process.staying(verdict.rows & ~arriving)
        verdict.win_by(avoiding | (elsewhere & verdict.rows), "a policy may miss the goal")
    else:
        safe = process.surely_reaching(verdict.rows & ~elsewhere, arriving)
        verdict.lose_all_but(safe, "every policy may miss the goal")
        gaining = _earning_loops(process, safe)[0]
        verdict.win_by(gaining, "a policy can gain without limit on the way to the goal")
    return verdict


def _earning_loops(process: Process, rows: Mask) -> tuple[Mask, Mask]:
    """Rows that gain on average in a loop, and states of loops that at best break even."""
    gains, none = process.sign * process.rewards, np.zeros(process.size, np.bool_)
    if not (rows & ~process.ends & (gains > 0)).any():
        return np.zeros_like(rows), none
    inside, label = process.loops(rows)
    block = label[process.states]
    # A loop with no losses, and a gain somewhere, settles its whole end component.
    lossless = process.loops(inside & (gains >= 0))[0]
    round_trip, plain = process.steer(lossless, lossless & (gains > 0)), np.zeros_like(rows)
    plain[round_trip[round_trip >= 0]] = True
    mixed = inside & np.isin(block, block[inside & (gains > 0)]) & ~np.isin(block, block[plain])
    if not mixed.any():
        return plain, none
    shares = np.zeros(len(rows))
    shares[mixed] = _best_frequencies(process, np.flatnonzero(mixed), block[mixed])
    mean, size = (np.bincount(block, shares * g, process.size) for g in (gains, np.abs(gains)))
    gaining = mixed & (shares > 1e-12) & (mean > 1e-12 * size)[block]
    even = (np.abs(mean) <= 1e-12 * size) & (size > 0)
    return plain | gaining, process.having(mixed & (shares > 1e-12) & even[block])


def _best_frequencies(process: Process, rows: Indices, block: Indices) -> tb.Vector:
    """How often each row is taken by the policy of best mean reward in its end component."""
    from scipy.optimize import linprog

    count, ones = len(rows), np.ones(len(rows))
    owners = sparse.csr_array(
        (ones, (process.states[rows], np.arange(count))), (process.size, count)
    )
    totals = sparse.csr_array((ones, (np.unique(block, return_inverse=True)[1], np.arange(count))))
    balance: Any = sparse.vstack([owners - process.moves[rows].T, totals])
    target = np.append(np.zeros(process.size), np.ones(totals.shape[0]))
    costs = -process.sign * process.rewards[rows]
    found = linprog(costs / np.median(np.abs(costs[costs != 0])), A_eq=balance, b_eq=target)
    if not found.success:
        raise tb.ConvergenceError(
            "Could not tell whether loops with rewards of both signs gain or lose on average. "
            "Give a discount_factor below 1."
        )
    return np.asarray(found.x, np.float64)
