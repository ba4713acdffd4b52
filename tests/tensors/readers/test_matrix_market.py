import numpy as np
import pytest
import scipy.io
import scipy.sparse

import tensorbell as tb
from tensors.readers.dense_form import dense


def read(shell, text):
    shell.write("a.mtx", f"%%MatrixMarket matrix {text}")
    return dense("a.mtx")


@pytest.mark.parametrize("symmetry", ["general", "symmetric", "skew-symmetric"])
@pytest.mark.parametrize("form", [np.array, scipy.sparse.coo_array])
def test_what_scipy_writes(shell, symmetry, form):
    matrix = np.arange(16.0).reshape(4, 4) ** 2 / 4
    matrix = matrix + {"general": 0, "symmetric": 1, "skew-symmetric": -1}[symmetry] * matrix.T
    scipy.io.mmwrite("a.mtx", form(matrix), symmetry=symmetry)
    assert dense("a.mtx") == matrix.tolist()


@pytest.mark.parametrize(
    ("text", "matrix"),
    [
        ("coordinate integer general\n2 2 2\n1 1 1e3\n2 2 -2.0\n", [[1000, 0], [0, -2]]),
        ("coordinate real general\n2 2 2\n1.0 1.0 5\n2 1e0 3\n", [[5, 0], [3, 0]]),
        ("coordinate real general\n% a\n\n2 2 2\n1 1 +1.5\n% b\n1 1 1\n", [[2.5, 0], [0, 0]]),
        ("COORDINATE Real Symmetric\n2 2 2\n1 1 3\n1 2 -1\n", [[3, -1], [-1, 0]]),
        ("coordinate pattern symmetric\n3 3 2\n1 2\n3 2\n", [[0, 1, 0], [1, 0, 1], [0, 1, 0]]),
        ("coordinate real skew-symmetric\n2 2 2\n1 1 0\n2 1 4\n", [[0, -4], [4, 0]]),
        ("array integer general\n2 2\n1e3\n+2\n3\n4\n", [[1000, 3], [2, 4]]),
        ("coordinate real general\n2 2 0\n", [[0, 0], [0, 0]]),
    ],
)
def test_what_people_type(shell, text, matrix):
    assert read(shell, text) == matrix


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("coordinate real symmetric\n2 2 3\n1 1 3\n1 2 -1\n2 1 -1\n", "line 4.*one triangle"),
        ("coordinate real skew-symmetric\n2 2 2\n1 2 -1\n2 1 1\n", "line 3.*one triangle"),
        ("coordinate real skew-symmetric\n2 2 2\n2 1 1\n2 2 5\n", "line 4.*zero diagonal"),
        ("array real symmetric\n2 2\n3\n-1\n-1\n3\n", "line 6.*3 values for a symmetric"),
        ("array real symmetric\n2 2\n3\n-1\n", "ends too early"),
        ("array real general\n2 2\n1\n2\n3\n", "ends too early"),
        ("coordinate real general\n2 2 2\n1 1 1\n", "ends too early"),
        ("coordinate real general\n2 2 1\n1 1 1\n2 2 1\n", "line 4.*promises 1"),
        ("coordinate integer general\n2 2 1\n1 1 1.5\n", "line 3.*integers"),
        ("coordinate real general\n2 2 1\n1.5 1 1\n", "line 3.*integer"),
        ("coordinate real general\n2 2 1\n0 1 1\n", "line 3.*counts from 1"),
        ("coordinate real general\n2 2 1\n1 1 inf\n", "line 3.*finite"),
        ("coordinate real symmetric\n2 4 1\n1 1 1\n", "line 2.*square"),
        ("coordinate complex general\n2 2 1\n1 1 1 1\n", "line 1.*complex"),
        ("coordinate real symetric\n2 2 1\n1 1 1\n", "line 1.*symetric"),
        ("coordinate real general\n2 3 1\n1 1 1\n", "2 × 3"),
    ],
)
def test_a_fault_is_named(shell, text, words):
    with pytest.raises(tb.InputError, match=f"a.mtx.*{words}"):
        read(shell, text)
