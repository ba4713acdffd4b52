"""Small tables whose equations can be solved by hand."""

import numpy as np
import pytest
from scipy import sparse

import tensorbell as tb
from tensorbell_tensors import ChoiceTable, MarkovRows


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


@pytest.mark.parametrize("order", [2, 3, 5])
@pytest.mark.parametrize("unit", [1e-16, 1.0, 1e16])
def test_the_unit_of_a_row_changes_no_choice(order, unit):
    # The rows of state 0 have the roots 1, 2 and 2 again, so the first of the last two is best.
    units = np.array([1, unit, unit**2, 1])
    indices = np.array([[0, 1, 2, 3], *[[0, 0, 0, 1]] * (order - 1)])
    tensor = tb.SparseTensor.from_entries(indices, units, 2, height=4)
    rhs = units * np.array([1.0, 2, 2, 1]) ** (order - 1)
    table = ChoiceTable(tensor, rhs, np.array([0, 3, 4]), units)
    assert table.first().tolist() == [1, 0]
    for error in (-1e-13, 0, 1e-13):
        assert table.best(np.array([1 + error, 1.0]), np.array([0, 0])).policy.tolist() == [1, 0]
        for choice in (1, 2):
            policy = np.array([choice, 0])
            assert table.best(np.array([2 + error, 1.0]), policy).policy.tolist() == [choice, 0]
    value = np.array([2.0, 1.0])
    assert table.bracket(value, table.best(value, table.first())).width < 1e-14


def discounted(transitions, rewards, starts, sense="max"):
    rows = MarkovRows(sparse.csr_array(np.array(transitions, float)), 0.5, np.array(starts))
    return ChoiceTable(rows, np.array(rewards, float), rows.starts, 1.0, sense=sense, slack=0.5)


@pytest.mark.parametrize(("sense", "sign"), [("max", 1), ("min", -1)])
def test_a_zero_is_exact_only_if_no_row_could_gain(sense, sign):
    # State 1 may stay for nothing, or pay to move to state 0, whose value is 2.
    value = sign * np.array([2 - 1e-8, 0])
    widths = []
    for price in (3, 1 - 4e-9):
        table = discounted([[1, 0], [0, 1], [1, 0]], [sign, 0, -sign * price], [0, 1, 3], sense)
        bracket = table.bracket(value, table.best(value, np.array([0, 0])))
        widths.append(np.broadcast_to(np.maximum(bracket.below, bracket.above), 2)[1])
    assert widths[0] == 0
    assert widths[1] >= 4e-9


def test_a_value_in_which_rewards_cancel_has_the_scale_of_their_sizes():
    table = discounted([[1, 0, 0], [1, 0, 0], [0, 0, 1]], [1, -1, -1], [0, 1, 2, 3])
    value = np.array([2, 1e-12, -2])
    bracket = table.bracket(value, table.best(value, table.first()))
    assert 2 - 1e-9 <= bracket.scale[1] <= 2
    assert bracket.meets(value, 1e-9)
