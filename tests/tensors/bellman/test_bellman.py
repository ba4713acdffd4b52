import numpy as np
import pytest
import pyttb
import scipy.sparse
import sparse

import tensorbell as tb
from tensorbell_tensors import Bellman, solve_equation

# 2 x² - y² = 14 and y² = 4.
DENSE = np.array([[[2.0, 0], [0, -1]], [[0, 0], [0, 1]]])
FORMS = {
    "numpy": lambda a: a,
    "lists": np.ndarray.tolist,
    "fortran": np.asfortranarray,
    "scipy": scipy.sparse.coo_array,
    "pydata": sparse.COO.from_numpy,
    "pydata gcxs": sparse.GCXS.from_numpy,
    "pyttb": pyttb.tensor,
    "pyttb sparse": lambda a: pyttb.tensor(a).to_sptensor(),
    "entries": lambda a: tb.SparseTensor.from_entries(
        np.array(a.nonzero(), np.uint8), a[a != 0], 2
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_tensor(form):
    array, rhs = DENSE.copy(), np.array([14.0, 4])
    assert solve_equation(FORMS[form](array), rhs).value == pytest.approx([3, 2])
    assert tb.diagnose(FORMS[form](array)).sdd
    assert (array == DENSE).all()
    assert rhs.tolist() == [14, 4]


@pytest.mark.parametrize(("size", "dtype"), [(100_000, np.int32), (256, np.uint8)])
def test_order_4_overflows_no_index(size, dtype):
    i = np.arange(size).astype(dtype)
    indices = np.hstack([[i] * 4, [i, i[::-1], np.roll(i, 1), np.roll(i, 7)]])
    tensor = tb.SparseTensor.from_entries(indices, np.repeat([2.0, -1], size), size)
    assert np.allclose(solve_equation(tensor, 27).value, 3)
    assert tb.diagnose(tensor).wcdd


def test_auto_sees_that_a_random_graph_needs_an_iteration():
    random, size = np.random.default_rng(0), 20_000
    rows, own = np.repeat(np.arange(size), 9), np.arange(size)
    indices = np.hstack([[rows, *random.integers(size, size=(2, 9 * size))], [own] * 3])
    tensor = tb.SparseTensor.from_entries(
        indices, np.r_[-np.ones(9 * size), np.full(size, 9.09)], size
    )
    x = random.uniform(1, 1.002, size)
    found = solve_equation(tensor, tensor.apply(x))
    assert np.allclose(found.value, x, rtol=1e-9)
    assert found.record.components["linear_solver"] in ("krylov", "sweeps")


def test_states_with_different_numbers_of_choices():
    rows = np.zeros((4, 2, 2))
    rows[0, 1, 1] = rows[1:, 0, 0] = 1
    rows[3, 1, 1] = -1
    found = tb.solve(Bellman.from_pairs(rows, [9, 4, 1, 16], states=[1, 0, 0, 0]))
    assert found.value == pytest.approx([5, 3])
    assert found.policy.tolist() == [2, 0]


def test_a_solution_that_spans_sixty_orders_of_magnitude():
    """x_i² = 10 x_i x_(i+1), far from dominant."""
    i = np.arange(60)
    indices = np.hstack([[i] * 3, [i[:-1], i[:-1], i[1:]]])
    tensor = tb.SparseTensor.from_entries(indices, np.r_[np.ones(60), np.full(59, -10)], 60)
    assert solve_equation(tensor, i == 59).value == pytest.approx(10.0 ** i[::-1], rel=1e-8)
    assert tb.diagnose(tensor).strong_m


@pytest.mark.parametrize("scale", [1e-40, 1e40])
def test_any_scale(scale):
    assert solve_equation(DENSE, np.array([14, 4]) * scale**2).value / scale == pytest.approx(
        [3, 2]
    )


def test_order_2_avoids_a_policy_that_never_ends():
    wait, leave = np.array([[0.0, 0], [0, 1]]), np.array([[1.0, -1], [0, 1]])
    assert tb.solve(Bellman([wait, leave], [[-1, 0], [-5, 0]])).value == pytest.approx([-5, 0])


@pytest.mark.parametrize("rhs", [1, [1, 0, 0], 0])
def test_no_solution_names_the_rows(rhs):
    tensor = np.zeros((3, 3, 3))
    tensor[0, 0, 0] = tensor[1, 1, 1] = tensor[2, 2, 2] = 1
    tensor[1, 2, 2] = tensor[2, 1, 1] = -1
    with pytest.raises(tb.NoSolutionError, match="rows 1, 2") as caught:
        solve_equation(tensor, rhs)
    assert caught.value.rows == [1, 2]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: solve_equation(abs(DENSE), 1), "Rows 0.*positive entry off the diagonal"),
        (lambda: solve_equation(scipy.sparse.coo_array(abs(DENSE)), 1), "off the diagonal"),
        (lambda: solve_equation(DENSE, [1, -1]), "Rows 1.*negative right side"),
        (lambda: solve_equation(DENSE, 1, [-np.eye(2)]), "negative lower-order"),
        (lambda: solve_equation(DENSE, 1, [DENSE]), "order below 3"),
        (lambda: solve_equation(DENSE * np.nan, 1), "not finite"),
        (lambda: solve_equation(DENSE * 1j, 1), "real numbers"),
        (lambda: solve_equation(DENSE, [1, 2, 3]), "Give 2 numbers"),
        (lambda: solve_equation(np.ones((2, 3)), 1), "2 × 3"),
        (lambda: solve_equation(sparse.COO.from_numpy(DENSE, fill_value=1), 1), "fill_value"),
        (lambda: Bellman(DENSE, [1, 1]), "two lists"),
        (lambda: Bellman([DENSE, np.eye(2)], [1, 1]), "must agree"),
        (lambda: Bellman.from_pairs(DENSE, 1, [0, 0]), "every state"),
        (lambda: tb.SparseTensor.from_entries([[0], [2]], [1], 2), "outside"),
    ],
)
def test_refusals(build, message):
    with pytest.raises(tb.InputError, match=message):
        build()


def test_diagnosis_of_rounding_stored_zeros_and_cycles():
    assert tb.diagnose([[0.3, -0.1, -0.2], [0, 1, 0], [0, 0, 1]]).wcdd
    assert not tb.diagnose([[0.3, -0.1, -0.2], [0, 1, 0], [0, 0, 1]], rtol=0).wdd
    stored = tb.SparseTensor.from_entries([[0, 0, 0, 1], [0, 1, 1, 1]], [0, 1, -1, 1], 2)
    assert tb.diagnose(stored).trapped_rows.tolist() == [0]
    cycle = tb.SparseTensor.from_entries([[0, 1, 2], [1, 2, 0], [1, 2, 0]], [1, 2, 4], 3)
    assert tb.diagnose(cycle).spectral_radius.value == pytest.approx(2, abs=1e-12)
    assert tb.diagnose(DENSE).representation.toarray().tolist() == [[2, 1], [0, 1]]


def test_an_eigenvector_that_falls_faster_than_doubles_can_follow():
    matrix = np.diag(np.arange(200.0)) + np.eye(200, k=1) + np.eye(200, k=-1)
    found = tb.diagnose(matrix).spectral_radius
    assert (found.lower, found.upper) == pytest.approx([np.linalg.eigvalsh(matrix)[-1]] * 2)


def test_order_2_far_from_dominant():
    found = solve_equation(np.eye(100) - 2 * np.eye(100, k=1), 1)
    assert found.value == pytest.approx(2.0 ** np.arange(100, 0, -1) - 1)
    assert found.error_bound < 1e-9


def test_an_answer_without_a_bound_says_so():
    singular = np.array([[[1.0, 0], [0, -1]], [[-1, 0], [0, 1]]])
    found = tb.solve(Bellman([np.maximum(singular, 0), singular], [1, 0]))
    assert found.error_bound is None
    assert "other solutions" in found.record.notes[0]


def test_least_eigenvalue_of_a_laplacian():
    found = tb.diagnose(
        scipy.sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(999, 999))
    )
    assert found.min_eigenvalue.lower <= 4 * np.sin(np.pi / 2000) ** 2 <= found.min_eigenvalue.upper
    assert found.min_eigenvalue.upper - found.min_eigenvalue.lower < 1e-12


@pytest.mark.parametrize(
    ("subject", "ending"),
    [
        (DENSE, "existence and uniqueness"),
        (Bellman([DENSE], [[0, 1]]), "existence, but not uniqueness"),
        (Bellman([DENSE * [1, 3], DENSE], [1, 1]), "existence and uniqueness"),
        (Bellman([DENSE] * 2, [1, 1], [[np.eye(2)], []]), "uniqueness, but not existence"),
        (-DENSE, "neither"),
    ],
)
def test_the_report_ends_with_the_result_that_applies(subject, ending):
    last_paragraph = str(tb.diagnose(subject)).split("\n\n")[-1]
    assert ending in " ".join(last_paragraph.split())
