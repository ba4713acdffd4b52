"""Each pass, compiled or not, against the rows written out one by one."""

import itertools

import numpy as np
import pytest
from scipy import sparse

from tensorbell_numba import Numba
from tensorbell_tensors import ChoiceTable, ControlProduct, MarkovRows, NumPy

KERNELS = pytest.mark.parametrize("kernels", [NumPy(), Numba()], ids=["numpy", "numba"])


def random_product(random, size, offsets, exponent, sense):
    def weight(offset, count):
        inside = np.isin(np.arange(size) + offset, np.arange(size))
        return random.random((count, size)) * inside

    common = {"slack": np.full((1, 1), 0.1), "rhs": random.random((1, size))}
    if exponent is not None:
        common["coefficient"] = random.random((1, size))
    moves = {offset: weight(offset, 3) for offset in offsets}
    efforts = {"slack": random.random((2, 1)), "rhs": random.random((2, size))}
    fixed, stopping = np.array([0, size // 2]), 3 * random.random(size)
    ends = fixed, np.array([1.0, 2.0]), stopping
    return ControlProduct(size, common, [moves, efforts], *ends, exponent, sense)


def written_out(product, value, choices):
    total = np.zeros(product.size)
    for terms, choice in zip([product.common, *product.factors], [0, *choices], strict=True):
        for part, array in terms.items():
            named = {"slack": value, "rhs": -1, "coefficient": -(value ** (product.exponent or 0))}
            feature = named[part] if part in named else value - np.roll(value, -part)
            total += array[choice] * feature
    return total


@KERNELS
@pytest.mark.parametrize(
    ("size", "offsets", "exponent", "sense"),
    [
        (3, (-1, 1), -1.0, "max"),
        (1025, (-700, -1, 1, 600), 0.5, "min"),
        (50_001, (-20_000, -2, 1, 17_000), None, "max"),  # many blocks, and two threads
    ],
)
def test_a_product_finds_the_best_of_every_combination(kernels, size, offsets, exponent, sense):
    random = np.random.default_rng(size)
    product, value = random_product(random, size, offsets, exponent, sense), 1 + random.random(size)
    rows = [written_out(product, value, pair) for pair in itertools.product(range(3), range(2))]
    rows.append(product.extent.diagonal * (value - product.stopping))
    expected = np.min(rows, axis=0) if sense == "max" else np.max(rows, axis=0)
    expected[product.fixed] = product.extent.heaviest * (value[product.fixed] - [1, 2])

    policies = kernels.accelerate(product)
    best = policies.best(value, product.blank())
    assert np.allclose(best.residual, expected, rtol=0, atol=1e-12)
    assert np.allclose(policies.equation(best.policy).residual(value), expected, rtol=0, atol=1e-12)


@pytest.mark.parametrize("sense", ["max", "min"])
@pytest.mark.parametrize("leaks", [False, True])
def test_action_elimination_drops_no_best_row_however_the_value_moves(sense, leaks):
    random, size, count = np.random.default_rng(0), 200, 6
    moves = random.random((size * count, size)) ** 40
    moves /= moves.sum(axis=1, keepdims=True) * (1 + leaks * random.random((len(moves), 1)))
    rewards, starts = random.normal(size=len(moves)), count * np.arange(size + 1)
    rows = MarkovRows(sparse.csr_array(moves), 0.9, starts, leaks)
    table = Numba().accelerate(ChoiceTable(rows, rewards, starts, 1.0, sense=sense, slack=0.1))
    value, policy = np.zeros(size), np.zeros(size, np.int32)
    for scale in [1, 1e-3, 1e-3, 0.1, 10, 1e-2, 0, 1e12, 1, 1e-3]:
        value = value + scale * (random.normal() + 0.3 * random.normal(size=size))
        value = value if abs(value).max() < 1e3 or scale > 1e3 else random.random(size)
        best = table.best(value, policy)
        scores = (rewards + 0.9 * moves @ value).reshape(size, count)
        expected = value - (scores.max(axis=1) if sense == "max" else scores.min(axis=1))
        assert np.allclose(best.residual, expected, rtol=0, atol=1e-13 * (1 + abs(value).max()))
        policy = best.policy
