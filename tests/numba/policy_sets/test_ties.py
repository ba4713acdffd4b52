"""Both kernels keep a choice that is better only by rounding, and take one that is truly better."""

import numpy as np
import pytest
from scipy import sparse

from tensorbell_numba import Numba
from tensorbell_tensors import ChoiceTable, ControlProduct, MarkovRows, NumPy

pytestmark = [
    pytest.mark.parametrize("kernels", [NumPy(), Numba()], ids=["numpy", "numba"]),
    pytest.mark.parametrize(("sense", "sign"), [("max", 1), ("min", -1)]),
]

GAINS = np.array([0, 2e-16, 1e-12, -1e-12])
SWITCHES = [0, 0, 1, 0]
ONE = np.ones((1, 1))
NO_FIXED_NODES = (np.array([], np.intp), np.empty(0))


def test_ties_between_choices(kernels, sense, sign):
    factor = {"rhs": np.array([np.ones(4), 1 + sign * GAINS])}
    product = ControlProduct(4, {"slack": ONE}, [factor], *NO_FIXED_NODES, sense=sense)
    best = kernels.accelerate(product).best(np.ones(4), product.blank())
    assert best.policy[:, 0].tolist() == SWITCHES


def test_ties_between_stopping_and_continuing(kernels, sense, sign):
    common = {"slack": ONE, "rhs": ONE}
    product = ControlProduct(4, common, [], *NO_FIXED_NODES, 1 + sign * GAINS, sense=sense)
    best = kernels.accelerate(product).best(np.ones(4), product.blank())
    assert best.policy[:, 0].tolist() == SWITCHES


def test_ties_widen_only_with_the_weights_that_differ(kernels, sense, sign):
    # At node 0 both choices have a large weight, and at node 1 only the second has.
    factor = {1: np.array([[1e8, 0, 0], [1e8, 1e8, 0]]), "rhs": np.array([[0], [sign * 1e-12]])}
    product = ControlProduct(3, {"slack": ONE}, [factor], *NO_FIXED_NODES, sense=sense)
    best = kernels.accelerate(product).best(np.ones(3), product.blank())
    assert best.policy[:, 0].tolist() == [1, 0, 1]


def test_ties_between_the_rows_of_a_table(kernels, sense, sign):
    starts = 2 * np.arange(5)
    rows = MarkovRows(sparse.csr_array(np.eye(4).repeat(2, axis=0)), 0.5, starts)
    rewards = np.column_stack([np.full(4, 0.5), 0.5 + sign * GAINS]).ravel()
    table = ChoiceTable(rows, rewards, starts, 1.0, sense=sense, slack=0.5)
    best = kernels.accelerate(table).best(np.ones(4), np.zeros(4, np.int32))
    assert best.policy.tolist() == SWITCHES
