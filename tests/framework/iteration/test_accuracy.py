"""Answers hold in each state, whatever the linear solver and however long the chain."""

import numpy as np
import pytest
from attrs import frozen
from scipy import sparse

import tensorbell as tb
from tensorbell_tensors import solve_equation


@frozen
class Single:
    """One linear equation as a model, with no bound of its own."""

    given: tb.Equation
    sense = "max"

    def discretization(self):
        return tb.Direct()

    def counts(self):
        return np.ones(self.given.tensor.size, int)

    def first(self):
        return np.zeros(self.given.tensor.size, int)

    def equation(self, policy):
        return self.given

    def best(self, value, policy):
        return tb.Best(policy, self.given.residual(value))


def chain(down, up, row_sums, rhs):
    size = len(rhs)
    weights = np.array([np.full(size, down), np.full(size, up)], float)
    weights[0, 0] = weights[1, -1] = 0
    return Single(tb.Equation(tb.Stencil((-1, 1), weights, row_sums), rhs))


def assert_tight(found, exact, scale=None):
    scale = np.abs(exact) if scale is None else scale
    assert (found.lower <= exact + 1e-14 * scale).all()
    assert (exact - 1e-14 * scale <= found.upper).all()
    assert (found.upper - found.lower <= 2e-9 * scale + 1e-300).all()
    assert found.record.notes == ()


@pytest.mark.parametrize("linear_solver", ["auto", "krylov", "sweeps", "dense-lu", "sparse-lu"])
def test_values_that_fall_over_a_hundred_orders_of_magnitude(linear_solver):
    # u[i] = 4^-i solves 17 u[i] = 4 u[i-1] + 4 u[i+1].
    exact = 4.0 ** -np.arange(170)
    row_sums = np.array([13, *[9] * 168, 12], float)
    model = chain(4, 4, row_sums, np.eye(170)[0] * 16)
    assert_tight(tb.solve(model, linear_solver=linear_solver), exact)


@pytest.mark.parametrize("linear_solver", ["auto", "krylov", "sweeps"])
def test_states_that_reach_no_reward_are_exactly_zero(linear_solver):
    model = chain(1, 0, np.ones(6), np.array([0, 0, 0, 2e9, 0, 0]))
    found = tb.solve(model, linear_solver=linear_solver)
    assert_tight(found, np.array([0, 0, 0, 1e9, 5e8, 2.5e8]))


def test_rewards_that_cancel_are_measured_against_their_absolute_values():
    model = chain(1, 0, np.ones(4), np.array([0.1, -0.1, 0, 0]))
    assert_tight(tb.solve(model), np.array([0.1, 0, 0, 0]), np.array([0.1, 0.1, 0.05, 0.025]))


def uphill_steps(size):
    """Up with probability 1/4 and else down: the expected steps until the walk passes the top."""
    crossings = [2 * (3 ** (state + 1) - 1) for state in range(size)]
    return np.array([float(sum(crossings[state:])) for state in range(size)])


@pytest.mark.parametrize("size", [10, 20, 25, 30, 35, 63, 400])
def test_a_chain_that_takes_astronomically_long_to_end(size):
    model = chain(0.75, 0.25, 0.25 * np.eye(size)[-1], np.ones(size))
    exact = uphill_steps(size)
    for found in (tb.solve(model), solve_equation(sparse.coo_array(model.given.tensor.tocsr()), 1)):
        assert_tight(found, exact)


def test_a_note_says_where_rounding_allows_less():
    found = tb.solve(chain(1, 1, np.ones(5), np.ones(5)), rtol=1e-17)
    (note,) = found.record.notes
    assert "in 5 of 5 states" in note
    assert (found.upper - found.lower).max() < 1e-13
