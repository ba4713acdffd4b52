"""The same answer and verdicts in any units, and solutions whose powers are beyond doubles."""

import itertools

import numpy as np
import pytest
from attrs import frozen
from hypothesis import given, settings
from hypothesis import strategies as st

import tensorbell as tb
from oracles import contract, every_policy, jacobi, z_tensor
from tensorbell_solvers import Newton
from tensorbell_tensors import Bellman, solve_equation

randoms = st.integers(0, 2**32).map(np.random.default_rng)
any_order = st.integers(2, 5)
SIZE = 3


@frozen
class WithoutEntries:
    tensor: tb.SparseTensor
    order: int
    size: int

    def apply(self, x):
        return self.tensor.apply(x)

    def jacobian(self, x):
        return self.tensor.jacobian(x)


FORMS = {
    "dense": np.asarray,
    "sparse": tb.SparseTensor.of,
    "matrix-free": lambda array: WithoutEntries(tb.SparseTensor.of(array), array.ndim, len(array)),
}


def in_other_units(random, tensors, sides):
    """The tensors and right sides with scaled rows, and what the solution is multiplied by."""
    units = 10.0 ** random.integers(-4, 5, SIZE)
    scaled_tensors = []
    scaled_sides = []
    for tensor, side in zip(tensors, sides, strict=True):
        rows = 10.0 ** random.integers(-8, 9, SIZE)
        factors = [rows, *[1 / units] * (tensor.ndim - 1)]
        scaled_tensors.append(tensor * np.prod(np.meshgrid(*factors, indexing="ij"), axis=0))
        scaled_sides.append(side * rows)
    return scaled_tensors, scaled_sides, units


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
@settings(max_examples=30)
@given(randoms, any_order)
def test_the_answer_and_the_policy_do_not_depend_on_units(form, random, order):
    tensors = [z_tensor(random, order, SIZE, random.uniform(0.5, 2, SIZE)) for _ in range(2)]
    sides = list(random.uniform(0.1, 3, (2, SIZE)))
    values = list(map(jacobi, every_policy(tensors), every_policy(sides)))
    best = np.argmax(np.sum(values, axis=1))
    policy = list(itertools.product(range(2), repeat=SIZE))[best]

    tensors, sides, units = in_other_units(random, tensors, sides)
    found = tb.solve(Bellman(list(map(form, tensors)), sides))
    exact = values[best] * units
    np.testing.assert_allclose(found.value, exact, rtol=1e-9)
    assert tuple(found.policy) == policy
    assert (found.lower <= exact * (1 + 1e-13)).all()
    assert (exact <= found.upper * (1 + 1e-13)).all()
    assert (found.upper - found.lower <= 2e-9 * exact).all()


@given(randoms, any_order, st.integers(1, 2), st.sampled_from([(1, 2), (0, 0, 1), (-0.3, 1, 2)]))
def test_the_verdicts_do_not_depend_on_units(random, order, choices, row_sums):
    def verdicts(tensors, sides):
        found = tb.diagnose(Bellman(tensors, sides))
        return found.z_tensor, found.m_tensor, found.strong_m, found.existence

    tensors = [z_tensor(random, order, SIZE, random.choice(row_sums, SIZE)) for _ in range(choices)]
    sides = [np.ones(SIZE)] * choices
    expected = verdicts(tensors, sides)
    assert None not in expected
    assert verdicts(*in_other_units(random, tensors, sides)[:2]) == expected


def test_an_entry_that_the_units_hide_does_not_make_a_singular_matrix_strong():
    found = tb.diagnose([[1, -1, -1e-20], [-1, 1, 0], [0, 0, 1]])
    assert found.m_tensor
    assert found.strong_m is False


def banded(order, size, diagonal, couplings):
    """A tensor whose rows are alike: `couplings` maps the offsets of an entry to its size."""
    rows = np.arange(size)
    indices = [np.tile(rows, (order, 1))]
    values = [np.full(size, float(diagonal))]
    for offsets, weight in couplings.items():
        entries = rows + np.array([0, *offsets])[:, None]
        indices.append(entries[:, ((entries >= 0) & (entries < size)).all(axis=0)])
        values.append(np.full(indices[-1].shape[1], -float(weight)))
    return tb.SparseTensor.from_entries(np.hstack(indices), np.concatenate(values), size)


@pytest.mark.parametrize("solver", ["newton", "fixed-point"])
@pytest.mark.parametrize("size", [40, 100], ids=["squares fit", "squares overflow"])
def test_a_triangular_tensor_is_one_quadratic_after_another(solver, size):
    tensor = banded(3, size, 1, {(0, -1): 1000})
    exact = [1.0]
    for _ in range(size - 1):
        exact.append(500 * exact[-1] + np.hypot(500 * exact[-1], 1))
    found = tb.solve(Bellman([tensor], [1]), solver=solver)
    np.testing.assert_allclose(found.value, exact, rtol=1e-9)
    assert not found.record.notes
    assert tb.diagnose(tensor).strong_m


def test_a_triangular_tensor_has_a_positive_vector():
    tensor = banded(3, 30, 1, {(0, -1): 1000})
    assert (tensor.apply(tb.diagnose(tensor).positive_vector) > 0).all()


def test_a_solution_beyond_doubles_is_too_large_and_not_missing():
    with pytest.raises(tb.ConvergenceError, match="too large"):
        solve_equation(banded(3, 200, 1, {(0, -1): 1000}), 1)


def test_a_chained_tensor_that_is_all_but_singular_is_undecided_and_not_unsolvable():
    uphill = banded(3, 60, 4, {(1, 1): 1, (-1, -1): 3})
    indices = np.hstack([uphill.indices, np.zeros((3, 1), int)])
    tensor = tb.SparseTensor.from_entries(indices, np.append(uphill.values, -3), 60)
    assert tb.diagnose(tensor).strong_m
    with pytest.raises(tb.ConvergenceError):
        solve_equation(tensor, 1)


def test_a_point_source_whose_powers_underflow():
    size = 1500
    found = solve_equation(banded(3, size, 4, {(1, 1): 1, (-1, -1): 1}), np.eye(1, size)[0])
    # The squares solve a linear recurrence, and fall by 2 - √3 at each state.
    exact = np.sqrt(2 - np.sqrt(3)) ** np.arange(1, size + 1)
    np.testing.assert_allclose(found.value, exact, rtol=1e-9, atol=1e-320)
    assert (found.upper > 0).all()
    powers, values = found.record.notes
    assert "u^2 underflows in states 537, 538" in powers
    assert "value underflows in states 1075, 1076" in values


@frozen
class AccurateInNorm:
    def solve(self, equation, guess, tolerance, linear):
        value = Newton().solve(equation, guess, 0.0, linear).value
        return tb.Evaluation(value + 1e-15 * value.max(), finished=True, steps=1)


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_a_solver_that_is_accurate_only_in_norm_gives_every_state(form):
    tensor = np.zeros((3, 3, 3))
    tensor[[0, 1, 2], [0, 1, 2], [0, 1, 2]] = 2
    tensor[0, 0, 1] = tensor[1, 1, 2] = -1
    exact = np.array([1, 1e-6, 1e-12])
    found = tb.solve(Bellman([form(tensor)], [contract(tensor, exact)]), solver=AccurateInNorm())
    np.testing.assert_allclose(found.value, exact, rtol=1e-9)
