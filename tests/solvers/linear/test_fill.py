"""The estimate of sparse LU's memory, against the factors that SuperLU makes."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import splu

import tensorbell as tb
from tensorbell._base import arrays
from tensorbell_solvers import SparseLU
from tensorbell_solvers._linear.fill import factor_bytes, separator_size


def dominant(links):
    return sparse.csr_array(50 * sparse.eye_array(links.shape[0]) - links)


def grid(*sizes):
    links = sparse.csr_array((1, 1))
    for size in sizes:
        links = sparse.kronsum(links, sparse.eye_array(size, k=1) + sparse.eye_array(size, k=-1))
    return dominant(links)


def tree(size):
    children = np.arange(1, size)
    links = sparse.csr_array((np.ones(size - 1), (children, (children - 1) // 2)), (size, size))
    return dominant(links + links.T)


def random_graph(size):
    ends = np.random.default_rng(0).integers(size, size=(2, 4 * size))
    return dominant(sparse.csr_array((np.ones(4 * size), tuple(ends)), (size, size)))


@pytest.mark.parametrize("ordering", ["MMD_AT_PLUS_A", "COLAMD"])
@pytest.mark.parametrize(
    "build",
    [
        lambda: grid(70, 70),
        lambda: grid(400, 12),
        lambda: grid(13, 13, 13),
        lambda: random_graph(800),
    ],
)
def test_the_estimate_covers_two_sets_of_factors(build, ordering):
    matrix = build()
    factors = splu(matrix.tocsc(), permc_spec=ordering, diag_pivot_thresh=0.0)
    without_fill = factor_bytes(matrix, 0, "NATURAL") - 2 * 12 * 2 * matrix.shape[0]
    estimate = factor_bytes(matrix, separator_size(matrix), ordering) - without_fill
    assert 1 <= estimate / (2 * 12 * factors.nnz) <= 3


def test_a_cube_is_refused_where_a_tree_of_its_size_is_solved(monkeypatch):
    monkeypatch.setattr(arrays, "_memory", lambda: 4e8)
    with pytest.raises(tb.InputError, match=r"sparse LU.*of 0\.4 GB.*krylov"):
        SparseLU().factor(grid(25, 25, 25), None)
    matrix = tree(25**3)
    solution = SparseLU().factor(matrix, None).solve(matrix @ np.ones(25**3), 0.0)
    assert np.allclose(solution, 1)
