"""Small problems of orders 2 to 5, against brute force over all their policies."""

import itertools

import numpy as np
import pytest
from attrs import define, field
from hypothesis import given
from hypothesis import strategies as st

import tensorbell as tb
from oracles import contract, diagonal_of, every_policy, jacobi, z_tensor
from tensorbell_solvers import Newton
from tensorbell_tensors import Bellman, homogenize, solve_equation

randoms = st.integers(0, 2**32).map(np.random.default_rng)
any_order = st.integers(2, 5)


def problem(random, order, zeros=0.0, size=3):
    """Two choices of strong M-tensors, which a change of scale keeps from being dominant."""
    scale = random.uniform(0.4, 2.5, size)
    tensors = [z_tensor(random, order, size, random.uniform(0.5, 2, size)) for _ in range(2)]
    for tensor, axis in itertools.product(tensors, range(1, order)):
        tensor *= scale.reshape(-1, *[1] * (order - 1 - axis))
    return tensors, [
        random.uniform(0.1, 3, size) * (random.random(size) >= zeros) for _ in range(2)
    ]


def brute_force(tensors, sides):
    return np.max(
        [jacobi(*pair) for pair in zip(every_policy(tensors), every_policy(sides), strict=True)],
        axis=0,
    )


@given(
    randoms,
    any_order,
    st.sampled_from([0, 0.7]),
    st.sampled_from(["locally-optimal", "random"]),
    st.sampled_from(["newton", "fixed-point"]),
    st.booleans(),
)
def test_the_answer_is_the_best_over_all_policies(random, order, zeros, pivot, solver, sparse):
    tensors, sides = problem(random, order, zeros)
    exact = brute_force(tensors, sides)
    given = [tb.SparseTensor.of(tensor) for tensor in tensors] if sparse else tensors
    found = tb.solve(Bellman(given, sides), pivot=pivot, solver=solver)
    assert found.value == pytest.approx(exact, rel=1e-8, abs=1e-12)
    assert (found.value[exact < 1e-20] == 0).all()
    assert found.error_bound <= 1e-9


@define
class Recording:
    values: list = field(factory=list)

    def solve(self, equation, guess, tolerance, linear):
        found = Newton().solve(equation, guess, 0.0, linear)
        self.values.append(found.value)
        return found


@given(randoms, any_order, st.sampled_from(["locally-optimal", "random"]))
def test_iterates_rise(random, order, pivot):
    tb.solve(Bellman(*problem(random, order, size=5)), pivot=pivot, solver=(solver := Recording()))
    assert all(
        (after >= before * (1 - 1e-12)).all() for before, after in itertools.pairwise(solver.values)
    )


@given(randoms, any_order, st.sampled_from([0.9, 1e-2, 1e-9]), st.sampled_from([0, 0.5]))
def test_the_bound_holds(random, order, rtol, zeros):
    tensors, sides = problem(random, order, zeros)
    exact, found = (
        brute_force(tensors, sides),
        tb.solve(Bellman(tensors, sides), rtol=rtol, pivot="random"),
    )
    assert (found.lower <= exact * (1 + 1e-13)).all()
    assert (exact <= found.upper * (1 + 1e-13) + 1e-20).all()
    assert found.error_bound <= rtol


@given(randoms)
def test_order_2_takes_any_sign(random):
    tensors, sides = problem(random, 2, size=4)
    sides = [side - 1.5 for side in sides]
    exact = np.max(
        [
            np.linalg.solve(*pair)
            for pair in zip(every_policy(tensors), every_policy(sides), strict=True)
        ],
        axis=0,
    )
    assert tb.solve(Bellman(tensors, sides)).value == pytest.approx(exact, abs=1e-9)


@given(randoms, st.integers(3, 5), st.sampled_from([0, 1]))
def test_lower_order_terms_agree_with_homogenizing(random, order, zeros):
    tensors, sides = problem(random, order, zeros)
    lower = [random.random((3,) * p) / 3**p for p in range(2, order)]
    found, exact = solve_equation(tensors[0], sides[0], lower), jacobi(tensors[0], sides[0], lower)
    assert found.value == pytest.approx(exact, rel=1e-8)
    assert solve_equation(*homogenize(tensors[0], sides[0], lower)).value == pytest.approx(
        [*exact, 1], rel=1e-8
    )


def trapped(tensor):
    """The rows with no walk to a strict one, from the definition."""
    reached = contract(tensor, np.ones(len(tensor))) > 0
    for _ in tensor:
        for index in zip(*np.nonzero(tensor), strict=True):
            reached[index[0]] |= reached[list(index[1:])].any()
    return np.flatnonzero(~reached).tolist()


def weakly_dominant(random, order, size):
    return z_tensor(random, order, size, random.random(size) < 0.4, density=0.5)


@given(randoms, any_order)
def test_the_three_equivalences_of_theorem_1(random, order):
    tensor = weakly_dominant(random, order, 4)
    found, is_chained = tb.diagnose(tensor), not trapped(tensor)
    assert found.trapped_rows.tolist() == trapped(tensor)
    assert found.wcdd == found.strong_m == (found.min_eigenvalue.lower > 0) == is_chained
    if is_chained:
        assert (contract(tensor, found.positive_vector) > 0).all()
        for row in range(4):
            walk = found.walk(row)
            assert walk[-1] in found.strict_rows
            assert all(found.graph[i, j] for i, j in itertools.pairwise(walk))
    else:
        assert found.null_vector.max() >= 1
        assert contract(tensor, found.null_vector) == pytest.approx(0, abs=1e-12)
        with pytest.raises(tb.NoSolutionError):
            solve_equation(tensor, 1)


@given(randoms, any_order)
def test_whether_every_policy_is_chained(random, order):
    tensors = [weakly_dominant(random, order, 4) for _ in range(2)]
    found = tb.diagnose(Bellman(tensors, [1, 1]))
    assert found.wcdd == (not any(map(trapped, every_policy(tensors))))
    assert found.wcdd or trapped(np.array(tensors)[found.failing_policy, range(4)])


@given(randoms, any_order)
def test_whether_every_policy_is_a_strong_m_tensor(random, order):
    tensors = [z_tensor(random, order, 3, random.uniform(-0.5, 2, 3)) for _ in range(2)]
    found = tb.diagnose(Bellman(tensors, [1, 1]))
    assert found.strong_m == all(least_eigenvalue(tensor) > 0 for tensor in every_policy(tensors))
    if found.strong_m:
        assert all((contract(tensor, found.positive_vector) > 0).all() for tensor in tensors)
        assert tb.solve(Bellman(tensors, [1, 1])).error_bound < 1e-8
    else:
        with pytest.raises(tb.NoSolutionError):
            tb.solve(Bellman(tensors, [1, 1]))


def least_eigenvalue(tensor):
    """By the power method on s I - A, made positive by a perturbation far below the tolerance."""
    shift, x = tensor.max() + 1, np.ones(len(tensor))
    positive = 1e-40 - tensor
    positive[diagonal_of(tensor)] += shift
    for _ in range(20_000):
        ratios = contract(positive, x) / x ** (tensor.ndim - 1)
        x = x * ratios ** (1 / (tensor.ndim - 1))
        x /= x.max()
        if np.ptp(ratios) < 1e-9:
            break
    return shift - ratios.max()


@given(randoms, any_order)
def test_least_eigenvalue_of_reducible_and_cyclic_tensors(random, order):
    tensor = z_tensor(random, order, 4, random.uniform(-1, 1, 4), density=0.5)
    found = tb.diagnose(tensor).min_eigenvalue
    assert found.upper - found.lower < 1e-10
    assert found.value == pytest.approx(least_eigenvalue(tensor), abs=1e-3)


@given(randoms, st.integers(2, 4))
def test_irreducibility_by_its_definition(random, order):
    tensor = z_tensor(random, order, 4, np.ones(4), density=random.uniform(0.5, 4))

    def reduces(rows):
        return not tensor[np.ix_(rows, *[np.setdiff1d(range(4), rows)] * (order - 1))].any()

    found = tb.diagnose(tensor)
    subsets = [rows for count in (1, 2, 3) for rows in itertools.combinations(range(4), count)]
    assert found.irreducible == (not any(map(reduces, subsets)))
    assert found.irreducible or reduces(found.reducing_rows)
