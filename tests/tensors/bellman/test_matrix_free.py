"""Operators that have only order, size, apply and jacobian are solved as they are."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator, spsolve

import tensorbell as tb
from tensorbell_solvers import DenseLU, Newton
from tensorbell_tensors import Bellman, homogenize, solve_equation, write_tensor

FORMS = {
    "dense": np.asarray,
    "sparse": sparse.coo_matrix,
    "operator": aslinearoperator,
}


class MeanField:
    """`strength x_i^(m-1) - (w·x)^(m-1)`."""

    def __init__(self, weights, form="operator", order=3, strength=1.5):
        self.weights = weights
        self.form = form
        self.order = order
        self.size = len(weights)
        self.strength = strength

    def apply(self, x):
        return self.strength * x ** (self.order - 1) - (self.weights @ x) ** (self.order - 1)

    def jacobian(self, x):
        own = (self.order - 1) * self.strength * x ** (self.order - 2)
        shared = (self.order - 1) * (self.weights @ x) ** (self.order - 2) * self.weights
        if self.form == "operator":
            return LinearOperator((self.size,) * 2, lambda v: own * v - shared @ v, dtype=float)
        return FORMS[self.form](np.diag(own) - shared)


class Hidden:
    """A stored tensor behind the small protocol, which is solved by its entries for comparison."""

    def __init__(self, tensor, form):
        self.order = tensor.order
        self.size = tensor.size
        self.apply = tensor.apply
        self.jacobian = lambda x: FORMS[form](tensor.jacobian(x).toarray())


def known(size):
    random = np.random.default_rng(size)
    weights = random.uniform(0.1, 1, size)
    return weights / weights.sum(), random.uniform(1, 1.2, size)


def random_tensor(random, order, size, height=None, diagonal=None, states=None):
    height = height or size
    rows = np.repeat(np.arange(height), 2)
    indices = np.vstack([rows, random.integers(size, size=(order - 1, len(rows)))])
    values = random.uniform(0.1, 1, len(rows))
    if diagonal is not None:
        own = np.arange(size) if states is None else states
        indices = np.hstack([indices, np.vstack([np.arange(height), *[own] * (order - 1)])])
        values = np.append(-values, np.full(height, diagonal))
    return tb.SparseTensor.from_entries(indices, values, size, height=height)


def assert_encloses(solution, exact):
    np.testing.assert_allclose(solution.value, exact, rtol=1e-8)
    assert solution.error_bound <= 1e-9
    assert np.abs(solution.value - exact).max() <= (solution.error_bound + 1e-14) * exact.max()


@pytest.mark.parametrize(
    ("size", "form"), [(2000, "dense"), (2000, "sparse"), (2000, "operator"), (100_000, "operator")]
)
def test_billions_of_entries_are_never_listed(size, form):
    weights, x = known(size)
    operator = MeanField(weights, form)
    solution = solve_equation(operator, operator.apply(x))
    assert_encloses(solution, x)
    assert "only probed" in solution.record.notes[0]


def test_the_better_of_two_choices_with_billions_of_entries():
    weights, x = known(2000)
    operators = [MeanField(weights), MeanField(weights[::-1], strength=2)]
    policy = np.arange(2000) % 2
    sides = [op.apply(x) - 0.01 * (policy != choice) for choice, op in enumerate(operators)]
    solution = tb.solve(Bellman(operators, sides))
    assert_encloses(solution, x)
    np.testing.assert_array_equal(solution.policy, policy)


@pytest.mark.parametrize("order", [2, 3, 5])
@pytest.mark.parametrize("scale", [1e-20, 1, 1e20])
def test_any_order_and_scale(order, scale):
    weights, x = known(300)
    operator = MeanField(weights, order=order, strength=2)
    assert_encloses(solve_equation(operator, operator.apply(scale * x)), scale * x)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("order", [2, 3, 4])
@pytest.mark.parametrize("share", [1, 0.3])
def test_choices_lower_orders_and_zeros_agree_with_the_entries(form, order, share):
    random = np.random.default_rng(order)
    size = 120
    tensors = [random_tensor(random, order, size, diagonal=2.1) for _ in range(3)]
    fed = random.random(size) < share
    sides = [fed * random.uniform(1, 2, size) for _ in tensors]
    lower = [[random_tensor(random, p, size) for p in range(3, order)] * k for k in range(3)]
    expected = tb.solve(Bellman(tensors, sides, lower)).value
    hidden = [Hidden(tensors[0], form), tensors[1], Hidden(tensors[2], form)]
    terms = [[Hidden(term, form) for term in choice] for choice in lower]
    assert_encloses(tb.solve(Bellman(hidden, sides, terms)), expected)


def with_zeros():
    """An equation whose solution is 0 in 20 closed states, and in 20 whose terms each have one."""
    random = np.random.default_rng(1)
    tensor = random_tensor(random, 3, 200, diagonal=2.1)
    rows = tensor.indices[0]
    tensor.indices[1:, rows < 20] %= 20
    tensor.indices[1, (rows < 40) & (tensor.values < 0)] %= 20
    rhs = 1.0 * (random.random(200) < 0.5)
    rhs[:40] = 0
    expected = solve_equation(tensor, rhs).value
    assert rhs.sum() < np.count_nonzero(expected) <= 160
    return tensor, rhs, expected


@pytest.mark.parametrize("form", FORMS)
def test_zeros_are_exact(form):
    tensor, rhs, expected = with_zeros()
    assert_encloses(solve_equation(Hidden(tensor, form), rhs), expected)


@pytest.mark.parametrize("form", FORMS)
def test_the_safeguards_find_zeros_without_entries(form):
    tensor, rhs, expected = with_zeros()
    equation = tb.Equation(Hidden(tensor, form), rhs)

    def linear(matrix, rhs, rtol):
        return DenseLU().factor(matrix, None).solve(rhs, rtol)

    found = Newton().solve(equation, None, 1e-12, linear)
    np.testing.assert_allclose(found.value, expected, rtol=1e-8)


@pytest.mark.parametrize("form", FORMS)
def test_pairs(form):
    random = np.random.default_rng(2)
    states = random.permutation(np.append(np.arange(100), np.arange(30)))
    tensor = random_tensor(random, 3, 100, 130, diagonal=2.1, states=states)
    rhs = random.uniform(1, 2, 130)
    expected = tb.solve(Bellman.from_pairs(tensor, rhs, states)).value
    assert_encloses(tb.solve(Bellman.from_pairs(Hidden(tensor, form), rhs, states)), expected)


def test_a_weakly_dominant_matrix_and_a_choice_that_never_ends():
    size = 150
    laplacian = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(size, size))
    cycle = sparse.eye_array(size) - sparse.csr_array(np.roll(np.eye(size), 1, axis=1))
    choices = [Hidden(tb.SparseTensor.of(matrix), "operator") for matrix in (cycle, laplacian)]
    solution = tb.solve(Bellman(choices, [-1e4, 1]))
    assert_encloses(solution, spsolve(laplacian.tocsc(), np.ones(size)))


class OneEquation:
    sense = "max"

    def __init__(self, equation):
        self.only = equation

    def first(self):
        return np.zeros(len(self.only.rhs), int)

    def equation(self, policy):
        return self.only

    def best(self, value, policy):
        return tb.Best(policy, self.only.residual(value))

    def discretization(self):
        return tb.Direct()


@pytest.mark.parametrize("form", FORMS)
def test_in_a_policy_set_of_ones_own(form):
    weights, x = known(300)
    operator = MeanField(weights, form)
    assert_encloses(tb.solve(OneEquation(tb.Equation(operator, operator.apply(x)))), x)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("order", [2, 3])
@pytest.mark.parametrize("strength", [0.9, 1])
def test_no_solution(form, order, strength):
    with pytest.raises(tb.NoSolutionError, match="not a strong M-tensor"):
        solve_equation(MeanField(known(100)[0], form, order, strength), 1)


@pytest.mark.parametrize("form", FORMS)
def test_wrong_signs_are_seen(form):
    weights, _ = known(100)
    with pytest.raises(tb.InputError, match="positive entry off the diagonal"):
        solve_equation(MeanField(-weights, form, order=4), 1)
    with pytest.raises(tb.InputError, match="negative lower-order entry"):
        solve_equation(MeanField(weights, order=4), 1, [MeanField(weights, form)])


def test_entries_are_left_alone_when_many_but_serve_when_nothing_else_does():
    weights, x = known(2000)
    operator = MeanField(weights)
    operator.entries = lambda: pytest.fail("The operator was expanded.")
    assert_encloses(solve_equation(operator, operator.apply(x)), x)

    squares = tb.SparseTensor.from_entries([np.arange(2000)] * 3, np.ones(2000), 2000)
    operator.entries = lambda: squares
    operator.jacobian = lambda x: None
    assert_encloses(solve_equation(operator, x**2), x)


def test_what_needs_entries_says_so(tmp_path):
    operator = MeanField(known(200)[0])
    model = Bellman([operator], [1])
    for call in (
        lambda: tb.diagnose(operator),
        lambda: tb.diagnose(model),
        lambda: write_tensor(operator, tmp_path / "a.tns"),
        lambda: homogenize(operator, 1, []),
        lambda: tb.solve(model, operator="sparse"),
    ):
        with pytest.raises(tb.InputError, match="MeanField does not list its entries"):
            call()


@pytest.mark.parametrize("name", ["banded", "sparse-lu", "multigrid"])
def test_a_linear_solver_that_needs_entries_says_so(name):
    with pytest.raises(tb.LinearSolveError, match="needs the entries"):
        tb.solve(Bellman([MeanField(known(200)[0])], [1]), linear_solver=name)


@pytest.mark.parametrize(
    ("member", "wrong", "message"),
    [
        ("apply", lambda x: x[:, None], r"MeanField.apply returned .* shape \(100, 1\)"),
        ("apply", lambda x: None, "MeanField.apply returned .* NoneType"),
        ("apply", lambda x: x * 1j, "MeanField.apply returned .* complex128"),
        ("jacobian", lambda x: x, r"MeanField.jacobian returned .* shape \(100,\)"),
        ("jacobian", lambda x: "J", "MeanField.jacobian returned .* str"),
        ("jacobian", lambda x: np.eye(100), r"MeanField.jacobian\(x\) @ x is not 2 times"),
        ("order", 2.5, "MeanField.order is 2.5"),
    ],
)
def test_a_mistake_names_the_class_and_the_method(member, wrong, message):
    operator = MeanField(known(100)[0])
    setattr(operator, member, wrong)
    with pytest.raises(tb.PluginError, match=message):
        solve_equation(operator, 1)
