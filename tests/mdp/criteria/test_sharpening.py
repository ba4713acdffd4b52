"""Discount factors so close to 1 that one residual proves only a few digits."""

from fractions import Fraction

import numpy as np
import pytest

import tensorbell as tb
from benchmarks.processes import garnet
from tensorbell_mdp import MDP

pytestmark = pytest.mark.parametrize("kernels", ["numpy", "numba"])


@pytest.mark.parametrize("discount", [1 - 1e-7, 1 - 1e-12])
@pytest.mark.parametrize(("sense", "sign"), [("max", 1), ("min", -1)])
def test_a_gain_below_the_rounding_of_the_value_is_taken(kernels, discount, sense, sign):
    # State 0 earns 1 and stays, or starts a round trip that pays a little more on average.
    last = 2 + 2.0**-22
    model = MDP.from_pairs(
        [[1, 0], [0, 1], [1, 0]],
        sign * np.array([1, 0, last]),
        [0, 0, 1],
        discount_factor=discount,
        sense=sense,
    )
    found = tb.solve(model, kernels=kernels)
    factor = Fraction(discount)
    second = sign * Fraction(last) / (1 - factor**2)
    assert found.policy.tolist() == [1, 0]
    for lower, exact, upper in zip(
        found.lower, [factor * second, second], found.upper, strict=True
    ):
        assert Fraction(lower) <= exact <= Fraction(upper)
    assert found.error_bound <= 1e-9
    assert not found.record.notes


def test_a_large_process_needs_no_elimination(kernels):
    # These rewards give every policy the value `level + bias`.
    moves, _, states, discount = garnet(5000, discount=1 - 2.0**-40)
    bias = np.random.default_rng(0).random(5000)
    level = 2.0**40
    rewards = 1 + bias[states] - discount * (moves @ bias)
    rewards[np.arange(len(rewards)) % 10 != 3] -= 1e-6  # all but one of them
    model = MDP.from_pairs(moves, rewards, states, discount_factor=discount)
    found = tb.solve(model, kernels=kernels)
    np.testing.assert_allclose(found.value, level + bias, rtol=1e-9)
    assert found.error_bound <= 1e-9
    assert (found.policy == 3).all()
