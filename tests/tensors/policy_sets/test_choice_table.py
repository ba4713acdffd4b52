"""Small tables whose equations can be solved by hand."""

import numpy as np
import pytest

import tensorbell as tb
from tensorbell_tensors import ChoiceTable


def powers(order, rhs, **options):
    """Two states with the rows `u**(order - 1) - rhs`: two for the first, one for the second."""
    states = [0, 0, 1]
    indices = np.array([[0, 1, 2], *[states] * (order - 1)])
    tensor = tb.SparseTensor.from_entries(indices, np.ones(3), 2, height=3)
    return ChoiceTable(tensor, np.array(rhs, float), np.array([0, 2, 3]), np.ones(3), **options)


@pytest.mark.parametrize(("sense", "choice", "rhs"), [("max", 1, [4, 9]), ("min", 0, [1, 9])])
def test_the_first_policy_takes_the_best_right_side(sense, choice, rhs):
    table = powers(3, [1, 4, 9], sense=sense)
    assert table.counts().tolist() == [2, 1]
    assert table.first().tolist() == [choice, 0]
    assert table.equation(table.first()).rhs.tolist() == rhs


@pytest.mark.parametrize("error", [-0.3, 0.0, 0.2])
@pytest.mark.parametrize(("order", "slack"), [(2, 1.0), (3, 0.0)])
def test_the_enclosure_holds_the_solution(order, slack, error):
    table = powers(order, [1, 4, 9], slack=slack)
    solution = np.array([4, 9]) ** (1 / (order - 1))
    value = solution + error
    enclosure = table.bracket(value, table.best(value, table.first()))
    assert np.all(value - enclosure.below <= solution)
    assert np.all(solution <= value + enclosure.above)
    assert enclosure.width <= 2 * abs(error) + 1e-12


def test_scaling_gives_no_enclosure_where_a_right_side_is_zero():
    table = powers(3, [0, 4, 9])
    value = np.array([2.0, 3.0])
    assert table.bracket(value, table.best(value, table.first())) is None
