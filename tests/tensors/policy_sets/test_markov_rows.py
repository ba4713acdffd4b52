"""A process's rows are the same operator, whether they are stored densely or sparsely."""

import numpy as np
import pytest
from scipy import sparse

from tensorbell_tensors import MarkovRows

DISCOUNT = 0.9


def process(size):
    """Two rows for each state, which may stay or end, and their matrix written out."""
    random = np.random.default_rng(size)
    probabilities = random.random((2 * size, size)) * (random.random((2 * size, size)) < 3 / size)
    own = np.repeat(np.eye(size), 2, axis=0)
    probabilities += own * random.random((2 * size, 1))
    probabilities /= probabilities.sum(axis=1, keepdims=True) * random.uniform(1, 2, (2 * size, 1))
    rows = MarkovRows(sparse.csr_array(probabilities), DISCOUNT, 2 * np.arange(size + 1))
    return rows, own - DISCOUNT * probabilities, random.normal(size=size)


@pytest.mark.parametrize("size", [1, 5, 150])
def test_all_the_rows(size):
    rows, matrix, x = process(size)
    assert rows.apply(x) == pytest.approx(matrix @ x)
    assert rows.apply_by_differences(x) == pytest.approx(matrix @ x)
    assert np.allclose(rows.jacobian(x).toarray(), matrix)
    assert rows.absolute_sums(x, np.array([1])) == pytest.approx(abs(matrix[1]) @ abs(x))


@pytest.mark.parametrize("size", [1, 5, 150])
def test_the_rows_of_one_policy(size):
    rows, matrix, x = process(size)
    taken = 2 * np.arange(size) + np.arange(size) % 2
    chain = rows.chain(taken)
    assert chain.apply(x) == pytest.approx(matrix[taken] @ x)
    assert np.allclose(sparse.csr_array(chain.jacobian(x)).toarray(), matrix[taken])
    weights, row_sums = chain.rates()
    assert row_sums == pytest.approx(matrix[taken].sum(axis=1))
    assert np.allclose(weights.toarray(), np.maximum(-matrix[taken], 0))


def test_a_state_that_is_all_but_never_left_keeps_its_diagonal():
    transitions = sparse.csr_array([[1.0, 1e-20], [0.0, 1.0]])
    chain = MarkovRows(transitions, 1.0, np.arange(3), leaks=False).chain(np.arange(2))
    assert chain.jacobian(np.zeros(2))[0].tolist() == [1e-20, -1e-20]
