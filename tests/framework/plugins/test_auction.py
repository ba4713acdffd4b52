"""How `auto` chooses among linear solvers: with made-up costs, and then with the bundled ones."""

import math

import numpy as np
import pytest
from scipy import sparse

import tensorbell as tb
from tensorbell._plugins.linear_systems import LinearSystems
from tensorbell.toolkit import Cost, unwatched
from tensorbell_solvers import SparseLU

RHS = np.ones(3)


def solver(log, name, priority, cost=None, rate=None):
    """A solver of identity matrices. With a `rate`, each of its steps leaves that share."""

    class Solver:
        def bids(self, matrix):
            yield priority, self

        def cost(self, matrix, is_thorough):
            return cost

        def factor(self, matrix, previous):
            return self

        def solve(self, rhs, rtol):
            return self.iterate(rhs, rtol, unwatched)

        def iterate(self, rhs, rtol, watch):
            log.append(name)
            steps = 0
            while rate and rate**steps > rtol:
                steps += 1
                log.append("step")
                watch(steps, rate**steps)
            return rhs

    return Solver


def systems(*solvers):
    section = tb.Registry().linear_solvers
    for number, kind in enumerate(solvers):
        section.add(f"solver-{number}", kind)
    return LinearSystems(section)


def test_the_cheapest_wins_whatever_its_priority():
    log = []
    linear = systems(solver(log, "dear", 1, Cost(100, 1)), solver(log, "cheap", 2, Cost(10, 1)))
    linear(np.eye(3), RHS, 1e-6)
    assert log == ["cheap"]


@pytest.mark.parametrize(("priority", "winner"), [(5, "plain"), (15, "dear"), (25, "cheap")])
def test_a_bid_without_a_cost_keeps_its_place(priority, winner):
    log = []
    costed = solver(log, "dear", 10, Cost(100, 1)), solver(log, "cheap", 20, Cost(10, 1))
    systems(*costed, solver(log, "plain", priority))(np.eye(3), RHS, 1e-6)
    assert log == [winner]


@pytest.mark.parametrize("rate", [0.5, 0.9, 0.97, 0.99, 0.9999])
def test_an_iteration_loses_less_than_the_rivals_price_and_only_once(rate):
    log = []
    price = 300
    iterative = solver(log, "iterative", 1, Cost(0, 1, 10), rate)
    linear = systems(iterative, solver(log, "direct", 2, Cost(price - 1, 1)))
    for _ in range(5):
        linear(np.eye(3), RHS, 1e-6)
    best = 5 * min(price, math.ceil(math.log(1e-6) / math.log(rate)))
    assert best <= log.count("step") + price * log.count("direct") <= best + price


def test_many_solves_with_one_matrix_repay_a_factorisation():
    log = []
    iterative = solver(log, "iterative", 1, Cost(0, 1, 20), 0.5)
    linear = systems(iterative, solver(log, "direct", 2, Cost(100, 1)))
    matrix = np.eye(3)
    for _ in range(50):
        linear(matrix, RHS, 1e-6)
    assert log[0] == "iterative"
    assert log[-35:] == ["direct"] * 35


def test_a_slow_iteration_yields_to_a_bid_without_a_cost():
    log = []
    slow = solver(log, "slow", 1, Cost(0, 1, 10), 0.9999)
    systems(slow, solver(log, "plain", 2))(np.eye(3), RHS, 1e-6)
    assert log[-1] == "plain"
    assert log.count("step") < 100


def test_a_subclass_with_its_own_bid_does_not_inherit_the_cost():
    class Mine(SparseLU):
        def bids(self, matrix):
            yield 1, self

    log = []
    linear = systems(Mine, solver(log, "free", 2, Cost(0, 0)))
    assert linear(sparse.csr_array(2 * np.eye(3)), RHS, 1e-6) == pytest.approx(RHS / 2)
    assert not log


@pytest.mark.parametrize("size", [1000, 1001])
def test_a_random_graph_is_not_factored(size):
    random = np.random.default_rng(0)
    rows = np.repeat(np.arange(size), 8)
    weights = sparse.csr_array(
        (np.full(8 * size, 0.1), (rows, random.integers(size, size=8 * size)))
    )
    matrix = sparse.csr_array(sparse.eye_array(size) - weights)
    exact = random.random(size)
    linear = LinearSystems(tb.Registry.installed(disable=["numba"]).linear_solvers)
    assert linear(matrix, matrix @ exact, 1e-10) == pytest.approx(exact, abs=1e-7)
    assert list(linear.used) == ["krylov"]
