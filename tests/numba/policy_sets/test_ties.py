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


def test_a_large_value_elsewhere_widens_no_tie(kernels, sense, sign):
    starts = 2 * np.arange(5)
    sizes = np.array([1e50, 1e50, 1e-50, 1])
    rows = MarkovRows(sparse.csr_array(np.eye(4).repeat(2, axis=0)), 0.5, starts)
    rewards = np.column_stack([0.5 * sizes, (0.5 + sign * GAINS) * sizes]).ravel()
    table = ChoiceTable(rows, rewards, starts, 1.0, sense=sense, slack=0.5)
    best = kernels.accelerate(table).best(sizes, np.zeros(4, np.int32))
    assert best.policy.tolist() == SWITCHES


@pytest.mark.parametrize("noise", [-2e-16, 0, 2e-15])
@pytest.mark.parametrize(("gain", "choice"), [(1e-6, 1), (-1e-6, 0)])
def test_a_long_wait_hides_neither_gain_nor_loss(kernels, sense, sign, noise, gain, choice):
    # State 0 ends at once for 1, or waits 1e20 steps for state 1, which pays a little more or less.
    starts = np.array([0, 2, 3])
    rows = MarkovRows(sparse.csr_array([[0, 0], [1, 1e-20], [0, 0]]), 1.0, starts)
    table = ChoiceTable(rows, sign * np.array([1, 0, 1 + gain]), starts, 1.0, sense=sense)
    value = sign * np.array([1 + noise, 1 + gain])
    best = kernels.accelerate(table).best(value, np.zeros(2, np.int32))
    assert best.policy.tolist() == [choice, 0]


def test_a_rare_move_is_the_diagonal(kernels, sense, sign):
    starts = np.arange(3)
    rows = MarkovRows(sparse.csr_array([[1, 1e-20], [0, 1]]), 1.0, starts, ending=np.r_[0, 1e-30])
    table = ChoiceTable(rows, np.zeros(2), starts, 1.0, sense=sense)
    tensor = kernels.accelerate(table).equation(np.zeros(2, np.int32)).tensor
    assert tensor.jacobian(np.ones(2)).toarray().tolist() == [[1e-20, -1e-20], [0, 1e-30]]
    assert tensor.apply(np.array([2.0, 1.0])).tolist() == [1e-20, 1e-30]
    weights, row_sums = tensor.rates()
    assert weights.toarray().tolist() == [[0, 1e-20], [0, 0]]
    assert row_sums.tolist() == [0, 1e-30]


@pytest.mark.parametrize("in_norm", [False, True])
def test_a_huge_value_elsewhere_widens_ties_only_in_norm(kernels, sense, sign, in_norm):
    value = np.array([1.0, 1e30])
    factor = {"slack": np.array([[1.0], [1 - sign * 1e-12]])}
    stopping = value * (1 + sign * 1e-9)
    product = ControlProduct(
        2, {"rhs": value[None]}, [factor], *NO_FIXED_NODES, stopping, sense=sense, in_norm=in_norm
    )
    best = kernels.accelerate(product).best(value, product.blank())
    assert best.policy.tolist() == [[0, 0] if in_norm else [1, 1], [1, 1]]
