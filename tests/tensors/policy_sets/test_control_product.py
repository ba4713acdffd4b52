"""Small products whose equations can be solved by hand."""

import numpy as np
import pytest

from tensorbell_tensors import ControlProduct

NO_NODES = np.array([], np.intp)


def value_of(product, policy):
    equation = product.equation(policy)
    return np.linalg.solve(equation.tensor.tocsr().toarray(), equation.rhs)


def corridor(reward, **options):
    """Four nodes, of which the first is fixed at 5. The others stay, or go left for a cost of 1."""
    left = np.array([[0.0, 0, 0, 0], [0, 1, 1, 1]])
    moves = {-1: left, "rhs": np.array([[reward], [-1.0]])}
    return ControlProduct(4, {}, [moves], np.array([0]), np.array([5.0]), **options)


def uncoupled(sources, **options):
    """Nodes with the rows `u - source`, and a line of `sources` for each choice."""
    factor = {"rhs": np.array(sources, float)}
    common = {"slack": np.ones((1, 1))}
    return ControlProduct(len(sources[0]), common, [factor], NO_NODES, np.empty(0), **options)


def test_the_extent_bounds_the_rows_of_every_choice():
    common = {"slack": np.array([[1.0, 2.0]]), 1: np.array([[3.0, 0.0]])}
    factor = {"slack": np.array([[0.5], [4.0]]), -1: np.array([[0.0, 1.0], [0.0, 7.0]])}
    extent = ControlProduct(2, common, [factor], NO_NODES, np.empty(0)).extent
    assert extent.offsets == (-1, 1)
    assert extent.lines == {-1: 0, 1: 1, "slack": 2, "rhs": 3, "coefficient": 4}
    assert extent.choices == (2,)
    assert extent.diagonal.tolist() == [1 + 3 + 4, 2 + 4 + 7]
    assert (extent.heaviest, extent.least_slack, extent.most_slack) == (13, 1.5, 6)


def test_an_improper_policy_is_steered_to_the_fixed_node():
    product = corridor(reward=-0.5)
    policy = product.ending(product.blank())
    assert policy[:, 0].tolist() == [0, 1, 1, 1]
    assert value_of(product, policy) == pytest.approx([5, 4, 3, 2])


def test_a_node_that_reaches_no_exit_stops():
    product = ControlProduct(
        2, {"rhs": -np.ones((1, 1))}, [], np.array([0]), np.array([5.0]), np.array([0.0, 7.0])
    )
    assert value_of(product, product.ending(product.blank())) == pytest.approx([5, 7])


@pytest.mark.parametrize(("sense", "forbidden"), [("max", -np.inf), ("min", np.inf)])
def test_a_zero_reward_end_component_may_stop_for_nothing(sense, forbidden):
    assert corridor(0.0, sense=sense).with_idling().stopping.tolist() == [forbidden, 0, 0, 0]
    assert corridor(-0.5, sense=sense).with_idling().stopping is None


def test_idling_keeps_a_better_payoff_for_stopping():
    product = corridor(0.0, stopping=np.array([1.0, 2.0, -3.0, -np.inf]))
    assert product.with_idling().stopping.tolist() == [1, 2, 0, 0]


def test_forbidden_choices_are_replaced():
    product = uncoupled([[1, -np.inf], [2, 3]], stopping=np.array([-np.inf, 0.0]))
    assert product.allowed(np.array([[1, 1], [0, 1]])).tolist() == [[1, 0], [1, 1]]
    assert product.counts().tolist() == [[2, 1], [2, 2]]


def test_adding_to_the_row_sum_renews_the_extent():
    product = uncoupled([[2, 4]]).plus("slack", 3.0).plus("rhs", np.array([2.0, 4.0]))
    assert product.extent.least_slack == 4
    assert value_of(product, product.blank()) == pytest.approx([1, 2])


@pytest.mark.parametrize("error", [-0.3, 0.0, 0.2])
@pytest.mark.parametrize("exponent", [None, -1.0, 0.5])
def test_the_enclosure_holds_the_solution(exponent, error):
    # The better choice solves `u = 4` or `u = 4 u**exponent`.
    part = "rhs" if exponent is None else "coefficient"
    factor = {part: np.array([[3.0], [4.0]])}
    common = {"slack": np.ones((1, 1))}
    product = ControlProduct(2, common, [factor], NO_NODES, np.empty(0), exponent=exponent)
    solution = 4 ** (1 / (1 - (exponent or 0)))
    value = np.full(2, solution + error)
    enclosure = product.bracket(value, product.best(value, product.blank()))
    assert np.all(value - enclosure.below <= solution)
    assert np.all(solution <= value + enclosure.above)
    assert enclosure.width <= 2 * abs(error) + 1e-12


@pytest.mark.parametrize("miss", [0.0, 1e-12])
def test_a_fixed_node_is_exact_only_if_it_has_its_value(miss):
    common = {"slack": np.ones((1, 1)), "rhs": np.array([[0.0, 1.0, -1.0]])}
    product = ControlProduct(3, common, [], np.array([0]), np.zeros(1))
    value = np.array([miss, 1.0, -1.0])
    enclosure = product.bracket(value, product.best(value, product.blank()))
    assert enclosure.below[0] >= miss
    assert enclosure.meets(value, 1e-9) == (miss == 0)
