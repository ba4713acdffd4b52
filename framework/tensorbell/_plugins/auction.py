"""How `auto` chooses a linear solver, for the matrices of one equation.

1. Offers stand in the order of their priorities. One without a `Cost` is used when it is first,
   until it gives up.
2. Offers with a cost that stand together compete, and the lowest price takes the matrix. A rough
   estimate is made thorough only when it is the lowest, because that may need a graph search.
3. An iteration is watched. It is outbid once the steps that its progress predicts would cost more
   than the best rival, so a wrong guess loses only a share of that rival's price.
4. The steps that an iteration took, or would have taken, become its estimate for the next solve.
   A weaker iteration, one that expects more steps, is taken to do worse still.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import takewhile

from attrs import define
from scipy import sparse

from tensorbell._algebra.matrix import Matrix
from tensorbell._plugins.selection import Bid
from tensorbell._protocols import LinearSolver
from tensorbell._protocols.cost import Cost

# Krylov methods often stagnate before they converge, so slow progress predicts no more than this
# many times the steps so far.
_LONGEST_FORECAST = 4.0
_LONGEST_SETBACK = 16.0  # the same, for the estimate of an iteration that has been outbid
_WEAKNESS = 1.5  # on a hard matrix, a weaker iteration costs at least this many times as much
_MEMORY = 0.5  # the weight of earlier solves in the estimate of the steps
_REVIEW = 8  # patterns, after which every estimate that varies is made again
_SAMPLED_COLUMNS = 1000
_TRIAL = 4  # times its expected steps, after which an iteration yields to an offer without a cost


class OutbidError(Exception):
    """The iteration is ended because another solver should be faster."""


@define(eq=False)
class Offer:
    """A configured solver, and what is known of its cost."""

    solver: LinearSolver
    estimate: Callable[[Matrix, bool], Cost | None] | None = None
    cost: Cost | None = None
    rough_cost: Cost | None = None
    is_thorough: bool = False
    observed_steps: float = 0.0
    """Of one solve. 0 until there is an observation."""
    has_served: bool = False

    @classmethod
    def of(cls, bid: Bid) -> Offer:
        """A bid has a cost if the bidder's own class says so, and not just one that it extends."""
        kind = type(bid.bidder)
        has_cost = type(bid.component) is kind and "cost" in vars(kind)
        return cls(bid.component, bid.component.cost if has_cost else None)

    def competes(self, matrix: Matrix) -> bool:
        """Whether it has a cost. The first call makes the rough estimate."""
        if self.cost is None and self.estimate is not None:
            self.cost = self.rough_cost = self._estimated(matrix, is_thorough=False)
            if self.cost is None:
                self.estimate = None
        return self.cost is not None

    def examine(self, matrix: Matrix) -> None:
        """Make the estimate thorough."""
        self.cost = self._estimated(matrix, is_thorough=True) or self.cost
        self.is_thorough = True

    def price(self, solves: float, *, is_factored: bool = False) -> float:
        """The cost of so many solves with one matrix."""
        assert self.cost is not None
        steps = self.observed_steps or self.cost.steps
        setup = 0.0 if is_factored else self.cost.setup
        return setup + solves * steps * self.cost.step

    def slow_down(self, stronger: Cost, needed: float) -> None:
        """Learn from an iteration that `needed` some steps, if it expected fewer than this does."""
        assert self.cost is not None
        if self.cost.steps > stronger.steps and self.cost.step > 0:
            ratio = max(
                self.cost.steps / stronger.steps, _WEAKNESS * stronger.step / self.cost.step
            )
            self.observed_steps = max(self.observed_steps, ratio * needed)

    def _estimated(self, matrix: Matrix, *, is_thorough: bool) -> Cost | None:
        assert self.estimate is not None
        try:
            cost = self.estimate(matrix, is_thorough)
        except Exception:  # as with its bids, a broken plugin harms nobody else
            return None
        return cost if isinstance(cost, Cost) and cost.setup + cost.step >= 0 else None


class Auction:
    """The offers that have not given up. The `leader` is the one at work."""

    def __init__(self, offers: list[Offer]) -> None:
        self.offers = offers
        self.leader = offers[0]
        self._rivals: list[Offer] = []
        self._matrix: Matrix | None = None
        self._pattern: tuple[int, int] | None = None
        self._matrices = 0  # of different patterns
        self._solves = 0  # with this matrix
        self._rtol = 0.0
        self._steps = 0
        self._allowance = 0.0  # no rival's price is lower

    def choose(self, matrix: Matrix, rtol: float, *, is_factored: bool) -> None:
        """Set the leader for a solve. `is_factored` says that the present one has this matrix."""
        self._steps = 0
        if not self.offers[0].competes(matrix):
            self.leader = self.offers[0]
            self._rivals = []
            return

        contenders = list(takewhile(lambda offer: offer.competes(matrix), self.offers))
        if matrix is not self._matrix:
            self._begin(matrix)
        self._solves += 1
        self._rtol = rtol
        self._allowance = 0.0
        holder = self.leader if is_factored else None
        self.leader, price = self._cheapest(contenders, holder, math.inf)
        if price == math.inf and len(contenders) < len(self.offers):
            del self.offers[: len(contenders)]
            self.choose(matrix, rtol, is_factored=False)
            return
        self._rivals = [offer for offer in contenders if offer is not self.leader]

    def has_offers(self, matrix: Matrix) -> bool:
        """Whether any offer is left that has not been withdrawn. If not, the auction is over."""
        if all(offer.competes(matrix) for offer in self.offers):
            self._matrix = matrix
            if self.offers and self._cheapest(self.offers, None, math.inf)[1] == math.inf:
                self.offers.clear()
        return bool(self.offers)

    def watch(self, steps: int, left: float) -> None:
        """Let the leader's iteration go on, or raise `OutbidError`."""
        self._steps = steps
        leader = self.leader
        if leader.cost is None or left <= self._rtol:
            return
        progress = self._progress(left)
        forecast = steps / max(progress, 1 / _LONGEST_FORECAST)
        is_any_waiting = len(self._rivals) + 1 < len(self.offers)
        if is_any_waiting and min(steps, forecast - steps) > _TRIAL * leader.cost.steps:
            self.offers.remove(leader)
            self.offers.append(leader)
            raise OutbidError("Another linear solver has its turn.")

        to_come = (self._solves_to_come * forecast - steps) * leader.cost.step
        if to_come <= self._allowance or not self._rivals:
            return
        for rival in self._rivals:
            rival.slow_down(leader.cost, forecast)
        _, self._allowance = self._cheapest(self._rivals, None, to_come)
        if self._allowance < to_come:
            leader.observed_steps = steps / max(progress, 1 / _LONGEST_SETBACK)
            for rival in self._rivals:
                rival.slow_down(leader.cost, leader.observed_steps)
            raise OutbidError("Another linear solver should be faster.")

    def settle(self) -> None:
        """Learn from a solve that has succeeded."""
        if self._steps:
            earlier = self.leader.observed_steps or self._steps
            self.leader.observed_steps = _MEMORY * earlier + (1 - _MEMORY) * self._steps

    def drop_leader(self) -> None:
        """Remove the leader, which has given up."""
        self.offers.remove(self.leader)

    @property
    def _solves_to_come(self) -> float:
        """A matrix that has been solved often will be solved again, which repays a setup."""
        return max(1.0, self._solves / 2)

    def _begin(self, matrix: Matrix) -> None:
        self._matrix = matrix
        self._solves = 0
        pattern = _pattern_of(matrix)
        if pattern is not None and pattern == self._pattern:
            return
        self._pattern = pattern
        self._matrices += 1
        # The first policies are often unlike the rest, so losers get a new hearing now and then.
        is_review = self._matrices % _REVIEW == 0
        for offer in self.offers:
            if offer.rough_cost is not None and offer.rough_cost.varies:
                offer.is_thorough = False
                if is_review:
                    offer.cost = offer.rough_cost

    def _cheapest(
        self, offers: list[Offer], holder: Offer | None, limit: float
    ) -> tuple[Offer, float]:
        """The offer with the lowest price, and that price. One above `limit` may be rough."""
        assert self._matrix is not None
        solves = self._solves_to_come
        while True:
            prices = [offer.price(solves, is_factored=offer is holder) for offer in offers]
            lowest = min(prices)
            cheapest = offers[prices.index(lowest)]
            if cheapest.is_thorough or lowest >= limit:
                return cheapest, lowest
            cheapest.examine(self._matrix)

    def _progress(self, left: float) -> float:
        """The share of the digits asked for that have been gained."""
        if not 0 < self._rtol < left < 1:
            return 0.0
        return math.log(left) / math.log(self._rtol)


def _pattern_of(matrix: Matrix) -> tuple[int, int] | None:
    """A checksum of a sparse matrix's columns. Newton's steps change only the entries."""
    if not isinstance(matrix, sparse.csr_array):
        return None
    sample = matrix.indices[:: 1 + len(matrix.indices) // _SAMPLED_COLUMNS]
    return len(matrix.indices), int(sample.sum())
