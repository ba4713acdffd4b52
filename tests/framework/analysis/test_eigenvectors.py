"""Eigenvectors and dense spectra, against LAPACK, closed forms and the power method."""

import tracemalloc

import numpy as np
import pytest
from scipy import linalg, sparse

import tensorbell as tb
from oracles import contract


def power_method(tensor):
    """With a shift, for a weakly irreducible nonnegative tensor."""
    degree = tensor.ndim - 1
    x = np.ones(len(tensor))
    for _ in range(5000):
        image = contract(tensor, x)
        ratios = image / x**degree
        if np.ptp(ratios) < 1e-13 * ratios.max():
            return ratios.max(), x
        x = (image + ratios.max() / 2 * x**degree) ** (1 / degree)
        x /= x.max()
    raise AssertionError("The power method did not converge.")


def listed(*entries):
    *indices, values = np.array(entries).T
    indices = np.array(indices, int)
    return tb.SparseTensor.from_entries(indices, values, indices.max() + 1)


def test_the_command_gives_the_perron_vector_of_a_cycle(shell):
    shell.write("a.tns", "1 2 2 1\n2 3 3 3\n3 1 1 9\n")
    found = shell.json("check a.tns")
    assert found["spectral_radius"] == pytest.approx(3)
    assert found["eigenvector"] == pytest.approx([3**-0.5, 1, 1])
    assert found["eigenvector_is_unique"] is True


@pytest.mark.parametrize("size", [9, 300])
def test_the_ground_state_of_a_laplacian_is_a_sine(size):
    found = tb.diagnose(2 * np.eye(size) - np.eye(size, k=1) - np.eye(size, k=-1))
    angle = np.pi / (size + 1)
    sine = np.sin(angle * np.arange(1, size + 1))
    assert found.min_eigenvalue.lower <= 4 * np.sin(angle / 2) ** 2 <= found.min_eigenvalue.upper
    assert found.eigenvector == pytest.approx(sine / sine.max(), abs=1e-8)


@pytest.mark.parametrize("shape", [(5, 5, 5), (24, 24, 24), (11, 11, 11, 11)])
@pytest.mark.parametrize("density", [1, 0.3])
@pytest.mark.parametrize("scale", [1e-200, 1, 1e100])
def test_perron_pairs_agree_with_the_power_method(shape, density, scale):
    random = np.random.default_rng(1)
    tensor = random.random(shape) * (random.random(shape) < density)
    tensor[0] *= 20
    radius, vector = power_method(tensor)
    found = tb.diagnose(scale * tensor)
    assert found.spectral_radius.value / scale == pytest.approx(radius, rel=1e-12)
    assert found.eigenvector == pytest.approx(vector, abs=1e-10)
    assert found.eigenvector_is_unique
    assert tb.diagnose(-scale * tensor).eigenvector == pytest.approx(vector, abs=1e-10)


def test_reducible_matrices_against_the_cone_of_their_null_space():
    random = np.random.default_rng(0)
    verdicts = set()
    for _ in range(30):
        matrix = 1.0 * (random.random((5, 5)) < 0.22)
        found = tb.diagnose(matrix)
        shifted = matrix - found.spectral_radius.value * np.eye(5)
        assert found.eigenvector.min() >= 0
        assert found.eigenvector.max() == 1
        assert shifted @ found.eigenvector == pytest.approx(0, abs=1e-9)
        rays = 0  # each extreme ray of the cone is the one null vector of some columns
        for subset in range(1, 32):
            null = linalg.null_space(shifted[:, (subset >> np.arange(5)) % 2 == 1].round(12), 1e-9)
            rays += null.shape[1] == 1 and (null * np.sign(null[0]) > 1e-9).all()
        assert found.eigenvector_is_unique == (rays == 1)
        verdicts.add(found.eigenvector_is_unique)
    assert verdicts == {True, False}


@pytest.mark.parametrize(
    ("entries", "vector", "is_unique"),
    [
        # 4 x² = λ x², and y² + x y = λ y²: y is 0 or x / 3, and the positive one is given.
        ([(0, 0, 0, 4), (1, 1, 1, 1), (1, 1, 0, 1)], [1, 1 / 3], False),
        # With x² in place of x y, 3 y² = x².
        ([(0, 0, 0, 4), (1, 1, 1, 1), (1, 0, 0, 1)], [1, 3**-0.5], True),
        # Both rows have the eigenvalue, and the second forces x to be 0.
        ([(0, 0, 0, 1), (1, 1, 1, 1), (1, 0, 0, 1)], [0, 1], True),
        # With x y it does not.
        ([(0, 0, 0, 1), (1, 1, 1, 1), (1, 1, 0, 1)], [1, 0], False),
    ],
)
def test_reducible_tensors(entries, vector, is_unique):
    found = tb.diagnose(listed(*entries))
    assert found.eigenvector == pytest.approx(vector)
    assert found.eigenvector_is_unique is is_unique


def test_a_long_jordan_block_has_one_eigenvector():
    found = tb.diagnose(sparse.eye_array(1000) - sparse.eye_array(1000, k=1))
    assert found.eigenvector_is_unique
    assert found.eigenvector.tolist() == [1] + [0] * 999


def test_two_equal_components_are_said_not_to_be_unique():
    found = tb.diagnose(linalg.block_diag(np.ones((2, 2)), np.ones((2, 2))))
    assert found.eigenvector.tolist() == [1, 1, 0, 0]
    assert "unique up to a factor        no" in str(found)


@pytest.mark.parametrize("kind", ["positive", "periodic", "reducible"])
def test_a_dense_radius_is_enclosed_within_twice_the_size(kind):
    half = 30
    tensor = np.ones((2 * half,) * 3)
    radius = 4 * half**2
    if kind == "periodic":  # λ x² = half² y², and λ y² = 9 half² x²
        tensor[:] = 0
        tensor[:half, half:, half:] = 1
        tensor[half:, :half, :half] = 9
        radius = 3 * half**2
    if kind == "reducible":
        tensor[0] = 0
        radius = (2 * half - 1) ** 2
    tb.diagnose([[1]]).spectral_radius  # noqa: B018 (loads the plugins)
    tracemalloc.start()
    found = tb.diagnose(tensor).spectral_radius
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found.lower <= radius <= found.upper <= found.lower * (1 + 1e-12)
    assert peak < 2 * tensor.nbytes


def test_a_dense_entry_that_is_not_finite_is_named():
    tensor = np.ones((30, 30, 30))
    tensor[3, 4, 5] = np.nan
    with pytest.raises(tb.InputError, match=r"\(3, 4, 5\)"):
        tb.diagnose(tensor)
