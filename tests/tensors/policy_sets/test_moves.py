"""Rows whose neighbours vary by node and by choice, against dense arithmetic."""

import itertools

import numpy as np
import pytest
from scipy import sparse

import tensorbell as tb
from tensorbell_tensors import ControlProduct, Moves

SIZE = 6
NO_NODES = np.empty(0, np.intp)


class Posed:
    """A policy set as a model, and as its own discretization."""

    def __init__(self, product):
        self.product = product

    def discretization(self):
        return self

    def pose(self, model):
        return self.product

    def solve(self, model, engine):
        return engine.solve(self.product)


def laplacian(weights):
    return np.diag(weights.sum(axis=1)) - weights


def random_problem(seed, sense="max"):
    """A band, a jump whose rate is chosen, and a wide stencil for each of two choices."""
    rng = np.random.default_rng(seed)
    up = np.append(rng.random(SIZE - 1), 0.0)
    jump = rng.random((SIZE, SIZE)) * (rng.random((SIZE, SIZE)) < 0.5)
    jump_rate = rng.random((2, SIZE))
    targets = rng.integers(SIZE, size=(2, SIZE, 3))
    weights = rng.random((2, SIZE, 3))
    reward = rng.normal(size=(2, SIZE))
    stopping = rng.normal(size=SIZE)
    product = ControlProduct(
        size=SIZE,
        common={1: up[None], "slack": np.full((1, 1), 0.3)},
        factors=[
            {
                Moves.of(sparse.csr_array(jump)): jump_rate,
                Moves.to(targets, weights): np.ones((1, 1)),
                "rhs": reward,
            }
        ],
        fixed=np.array([0]),
        fixed_values=np.array([0.5]),
        stopping=stopping,
        sense=sense,
    )
    rows = []
    for choice in range(2):
        rates = np.diag(up[:-1], 1) + jump_rate[choice][:, None] * jump
        np.add.at(rates, (np.arange(SIZE)[:, None], targets[choice]), weights[choice])
        rows.append((laplacian(rates) + 0.3 * np.eye(SIZE), reward[choice]))
    rows.append((np.eye(SIZE), stopping))
    return product, rows


def by_enumeration(rows, sense):
    values = []
    for policy in itertools.product(range(3), repeat=SIZE - 1):
        matrix = [np.eye(SIZE)[0], *(rows[c][0][i] for i, c in enumerate(policy, 1))]
        rhs = [0.5, *(rows[c][1][i] for i, c in enumerate(policy, 1))]
        values.append(np.linalg.solve(matrix, rhs))
    return np.max(values, axis=0) if sense == "max" else np.min(values, axis=0)


@pytest.mark.parametrize("sense", ["max", "min"])
@pytest.mark.parametrize("solver", ["auto", "banded", "dense-lu", "sparse-lu", "krylov"])
def test_the_value_is_the_best_of_all_policies(sense, solver):
    product, rows = random_problem(len(solver), sense)
    solution = tb.solve(Posed(product), linear_solver=solver)
    expected = by_enumeration(rows, sense)
    assert solution.value == pytest.approx(expected, abs=1e-8)
    assert np.abs(solution.value - expected).max() <= solution.error_bound + 1e-14


def test_a_wide_stencil_keeps_its_row_sums_beside_heavy_weights():
    heavy = Moves.to(np.array([[[2], [0], [1]]]), np.full((1, 1, 1), 1e20))
    terms = {heavy: np.ones((1, 1)), "slack": np.full((1, 1), 0.25)}
    product = ControlProduct(3, terms, [], NO_NODES, np.empty(0))
    stencil = product.equation(product.blank()).tensor
    assert stencil.apply(np.full(3, 4.0)).tolist() == [1, 1, 1]
    weights, row_sums = stencil.rates()
    assert row_sums.tolist() == [0.25] * 3
    assert weights.toarray().tolist() == [[0, 0, 1e20], [1e20, 0, 0], [0, 1e20, 0]]


def test_moves_that_go_in_a_circle_are_not_a_start():
    # The first choice swaps nodes 1 and 2 for ever. The second goes to the fixed node.
    moves = Moves.to(np.array([[[0], [2], [1]], [[0], [0], [0]]]), np.ones((1, 1, 1)))
    factor = {moves: np.ones((1, 1)), "rhs": np.array([[0, -1.0, -1.0], [0, -9.0, -2.0]])}
    product = ControlProduct(3, {}, [factor], np.array([0]), np.zeros(1))
    assert tb.solve(Posed(product)).value == pytest.approx([0, -3, -2])
