"""A search for a gaining loop in as many digits as it takes, where doubles cannot tell.

A wait of 1e20 steps, or a reward 1e20 times another, makes the bias so large that its rounding
hides which action is better. This is slow, and so is the last resort.

Let every state stop if it likes, for a reward of 0. Policy iteration from stopping everywhere
switches only for a strict improvement, so a policy that never stops has a positive gain. If the
iteration ends without meeting one, there is none.
"""

from decimal import MAX_EMAX, MIN_EMIN, Decimal, localcontext
from typing import NamedTuple

import numpy as np

from tensorbell.toolkit import Indices
from tensorbell_mdp._mean_payoff.end_components import EndComponents

_SPARE_DIGITS = 40
MOST_PRECISE_STATES = 500
_MOST_WORK = 200_000_000  # multiplications times their digits: some seconds


class TooMuchWorkError(Exception):
    """The component is too large for this search."""


class _Row(NamedTuple):
    """`value[state] * sum(moves) = reward + Σ moves[j] value[j]`. No move stays put."""

    state: int
    reward: Decimal
    moves: dict[int, Decimal]


def gaining_loop(component: EndComponents, bonus: float) -> Indices | None:
    """The rows of a loop that gains when each reward r is `r + bonus * |r|`, if there is one."""
    if len(component.labels) > MOST_PRECISE_STATES:
        raise TooMuchWorkError
    span = _span(component)
    with localcontext(prec=2 * (span + _SPARE_DIGITS), Emin=MIN_EMIN, Emax=MAX_EMAX) as context:
        rows = _rows_of(component, Decimal(bonus))
        largest_reward = max(abs(row.reward) for row in rows)
        # Between the rounding of the largest value and the least advantage that could matter.
        noise = largest_reward.scaleb(-span - _SPARE_DIGITS)
        search = _Search(rows, len(component.labels), _MOST_WORK // context.prec)
        while search.improve(noise):
            loop = search.evaluate()
            if loop is not None:
                return np.array(loop, np.intp)
    return None


def _span(component: EndComponents) -> int:
    """How many powers of 10 the rewards and the probabilities of paths can cover."""
    rewards = np.log10(np.abs(component.rewards[component.rewards != 0]))
    rarest = np.ones(len(component.labels))
    np.minimum.at(rarest, component.states[component.entry_rows], component.transitions.data)
    return int(np.ptp(rewards) - np.log10(rarest).sum())


def _rows_of(component: EndComponents, bonus: Decimal) -> list[_Row]:
    rows = []
    for state, given in zip(component.states.tolist(), component.rewards.tolist(), strict=True):
        reward = Decimal(given)
        rows.append(_Row(state, reward + bonus * abs(reward), {}))
    moves = component.transitions
    entries = zip(component.entry_rows.tolist(), moves.indices.tolist(), moves.data, strict=True)
    for number, following, probability in entries:
        row = rows[number]
        if following != row.state:
            row.moves[following] = row.moves.get(following, 0) + Decimal(probability)
    return rows


class _Search:
    """Policy iteration for the best total reward. A state that is not in `policy` stops."""

    def __init__(self, rows: list[_Row], size: int, budget: int) -> None:
        self.rows = rows
        self.budget = budget
        self.policy: dict[int, int] = {}
        self.values = [Decimal(0)] * size

    def improve(self, noise: Decimal) -> bool:
        """Give each state its row of greatest advantage, and say whether any has switched."""
        advantages: dict[int, Decimal] = {}
        for number, (state, reward, moves) in enumerate(self.rows):
            self._spend(len(moves))
            own = self.values[state]
            advantage = reward + sum(p * (self.values[j] - own) for j, p in moves.items())
            if advantage > advantages.get(state, noise):
                advantages[state] = advantage
                self.policy[state] = number
        return bool(advantages)

    def evaluate(self) -> list[int] | None:
        """Find the values by GTH elimination; or the rows of a loop, if the policy has one."""
        solved: dict[int, _Row] = {}
        for state in sorted(self.policy):
            _, reward, given = self.rows[self.policy[state]]
            moves = dict(given)
            # A solved row leads only to later or stopping states, so substitute the earliest.
            while earlier := moves.keys() & solved.keys():
                known = solved[min(earlier)]
                self._spend(len(moves) + len(known.moves))
                weight = moves.pop(known.state)
                reward += weight * known.reward
                for j, p in known.moves.items():
                    moves[j] = moves.get(j, 0) + weight * p
            moves.pop(state, None)
            if not moves:
                return self._rows_reached_from(state)
            pivot = sum(moves.values())
            solved[state] = _Row(state, reward / pivot, {j: p / pivot for j, p in moves.items()})
        for state, reward, moves in reversed(solved.values()):
            self.values[state] = reward + sum(p * self.values[j] for j, p in moves.items())
        return None

    def _rows_reached_from(self, state: int) -> list[int]:
        reached: set[int] = set()
        frontier = {state}
        while frontier:
            reached |= frontier
            frontier = {j for i in frontier for j in self.rows[self.policy[i]].moves} - reached
        return [self.policy[i] for i in reached]

    def _spend(self, multiplications: int) -> None:
        self.budget -= multiplications + 1
        if self.budget < 0:
            raise TooMuchWorkError
