"""No singular matrix reaches a library that cannot take one."""

import numpy as np
import pytest
from scipy import sparse

import tensorbell as tb
from tensorbell_solvers import Multigrid, SparseLU
from tensorbell_solvers._linear import singular

SINGULAR = {
    "an empty row": [[1, -1, 0], [0, 0, 0], [0, -1, 2]],
    "an empty column": [[0, -1, 0], [0, 1, 0], [0, -1, 2]],
    "a closed class": [[1, -1, 0], [-1, 1, 0], [0, -1, 2]],
    "an overflow": [[np.inf, -1, 0], [0, 1, 0], [0, -1, 2]],
}


@pytest.mark.parametrize("rows", SINGULAR.values(), ids=SINGULAR)
@pytest.mark.parametrize("solver", [SparseLU(), Multigrid()], ids=["sparse-lu", "multigrid"])
def test_a_singular_matrix_is_refused_before_the_library(rows, solver, monkeypatch):
    if isinstance(solver, Multigrid):
        monkeypatch.setattr(pytest.importorskip("pyamg"), "ruge_stuben_solver", None)
    monkeypatch.setattr(singular, "splu", None)
    with pytest.raises(tb.LinearSolveError):
        solver.factor(sparse.csr_array(np.array(rows, float)), None).solve(np.ones(3), 1e-8)


def test_a_weakly_chained_matrix_passes():
    matrix = sparse.csr_array([[1.0, -1, 0], [0, 1, -1], [0, 0, 1]])
    assert SparseLU().factor(matrix, None).solve(np.ones(3), 0).tolist() == [3, 2, 1]
