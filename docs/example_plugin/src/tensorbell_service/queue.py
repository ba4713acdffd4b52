import numpy as np
from attrs import frozen

import tensorbell as tb


@frozen
class Service(tb.Options):
    """A queue that costs its length to hold, and rate² / 2 to serve at any rate up to a limit."""

    capacity: int = tb.option(20, "The longest queue.", least=1)
    arrival_rate: float = tb.option(1.0, "Customers for each unit of time.", least=0)
    max_rate: float = tb.option(3.0, "The fastest service.", above=0)
    discount_rate: float = tb.option(0.1, "The interest rate.", above=0)

    def discretization(self) -> tb.Direct:
        return tb.Direct()  # the model is its own policy set

    @property
    def sense(self) -> tb.Sense:
        return "min"

    def first(self) -> tb.Policy:
        return np.zeros(self.capacity + 1)

    def equation(self, policy: tb.Policy) -> tb.Equation:
        rates = policy.astype(np.float64)
        lengths = np.arange(self.capacity + 1)
        departures = rates * (lengths > 0)
        arrivals = self.arrival_rate * (lengths < self.capacity)
        row_sums = np.full(len(rates), self.discount_rate)
        matrix = tb.Stencil((-1, 1), np.array([departures, arrivals]), row_sums)
        return tb.Equation(matrix, lengths + rates**2 / 2)

    def best(self, value: tb.Vector, policy: tb.Policy) -> tb.Best:
        # The residual is a parabola in the rate, with its top at what one departure saves.
        rates = np.clip(np.diff(value, prepend=value[0]), 0, self.max_rate)
        residual = self.equation(rates).residual(value)
        gain = residual - self.equation(policy).residual(value)
        rounding = 1e-13 * np.abs(value).max()  # a smaller gain is a tie, which keeps the policy
        return tb.Best(np.where(gain > rounding, rates, policy), residual)
