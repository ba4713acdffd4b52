"""The kit fails a wrong `best` over an interval, without knowing the interval."""

import numpy as np
import pytest
from attrs import frozen

import tensorbell as tb
from tensorbell.testing import BrokenLaw, check

SIZE = 8
LENGTHS = np.arange(SIZE)


@frozen
class Queue:
    """Serving costs rate² / 2. `choose` maps the unconstrained optimum to the rate it takes."""

    choose: object
    start: float = 0.0
    sense: str = "min"
    refuses_negative_rates: bool = False
    shape: tuple = (SIZE,)

    def first(self):
        return np.full(self.shape, self.start)

    def equation(self, policy):
        rates = policy.ravel()
        if self.refuses_negative_rates and rates.min() < 0:
            raise ValueError("A rate is negative.")
        weights = np.array([rates * (LENGTHS > 0), 1.0 * (LENGTHS < SIZE - 1)])
        matrix = tb.Stencil((-1, 1), weights, np.full(SIZE, 0.1))
        return tb.Equation(matrix, self.sign * (LENGTHS + rates**2 / 2))

    def best(self, value, policy):
        rates = self.choose(self.sign * np.diff(value, prepend=value[0]))
        residual = self.equation(rates).residual(value)
        gain = np.abs(residual - self.equation(policy).residual(value))
        chosen = np.where(gain > 1e-13 * np.abs(value).max(), rates, policy.ravel())
        return tb.Best(chosen.reshape(self.shape), residual)

    @property
    def sign(self):
        return 1 if self.sense == "min" else -1


@pytest.mark.parametrize(
    "options", [{}, {"sense": "max"}, {"refuses_negative_rates": True}, {"shape": (SIZE, 1)}]
)
def test_always_zero_fails(options):
    with pytest.raises(BrokenLaw, match="continuous_choices_respond"):
        check(Queue(np.zeros_like, **options))


@pytest.mark.parametrize(
    "queue",
    [
        Queue(np.zeros_like, start=1.0),
        Queue(np.ones_like, start=1.0),
        Queue(lambda optimum: np.clip(optimum / 2, 0, 3)),
        Queue(lambda optimum: np.clip(optimum * 1.02, 0, 3)),
    ],
)
def test_other_wrong_choices_fail(queue):
    with pytest.raises(BrokenLaw, match="best_is_best|continuous_choices_respond"):
        check(queue)


@pytest.mark.parametrize(
    "queue",
    [
        Queue(lambda optimum: np.clip(optimum, 0, 3)),
        Queue(lambda optimum: np.clip(optimum, 0, 3), sense="max", refuses_negative_rates=True),
        Queue(lambda optimum: np.clip(optimum, 0, 1e-3)),
        Queue(lambda optimum: np.clip(optimum, 500, 600), start=500.0),
        Queue(lambda optimum: np.clip(optimum, 0, LENGTHS // 4)),  # no choice in half the states
        Queue(lambda optimum: np.round(np.clip(optimum, 0, 3))),  # a finite list of reals
        Queue(lambda optimum: np.where(optimum > 500, 1000.0, 0.0)),
    ],
)
def test_sound_constrained_choices_pass(queue):
    check(queue)
