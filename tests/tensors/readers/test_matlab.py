import numpy as np
import pytest
import scipy.io
import scipy.sparse

import tensorbell as tb
from tensors.readers.dense_form import dense

MATRIX = np.array([[2.0, -1], [0, 3]])
SPARSE = scipy.sparse.csc_array(MATRIX)


def sptensor(subs, vals=(2, -1, 3), size=(2, 2)):
    return {"subs": np.array(subs), "vals": np.c_[list(vals)], "size": size}


def cells(*items):
    array = np.empty(len(items), object)
    for place, item in enumerate(items):
        array[place] = item
    return array


@pytest.mark.parametrize(
    ("variables", "pick"),
    [
        ({"A": MATRIX, "n": 2, "b": [1, 2], "title": "x"}, ""),
        ({"Problem": {"A": SPARSE, "id": 7, "name": "x"}, "n": 2}, ""),
        ({"s": {"t": {"A": MATRIX}}, "tolerance": 1e-9}, ""),
        ({"c": cells("x", MATRIX), "n": 2}, ""),
        ({"s": {"A": MATRIX, "M": np.eye(2)}}, ":s.A"),
        ({"s": {"A": MATRIX}, "M": np.eye(2)}, ":s"),
        ({"c": cells(np.eye(2), MATRIX)}, ":c{2}"),
        ({"A": MATRIX + 0j}, ""),
        ({"A": MATRIX.astype(np.int8)}, ""),
        ({"T": {"data": MATRIX, "size": [2, 2]}}, ""),
        ({"T": sptensor([[1, 1], [1, 2], [2, 2]])}, ""),
        (sptensor([[1, 1], [1, 2], [2, 2]]), ""),
    ],
)
def test_the_tensor_is_found_wherever_it_lies(shell, variables, pick):
    scipy.io.savemat("a.mat", variables)
    assert dense(f"a.mat{pick}") == MATRIX.tolist()


def test_the_bookkeeping_of_a_string_or_table_is_not_searched(shell, monkeypatch):
    # SciPy cannot write one, so this stands in for what it reads.
    parts = np.array([(b"s", np.eye(2))], [("s0", object), ("arr", object)])
    loaded = {"A": MATRIX, "None": scipy.io.matlab.MatlabOpaque(parts)}
    scipy.io.savemat("a.mat", {"A": MATRIX})
    monkeypatch.setattr(scipy.io, "loadmat", lambda *_, **__: loaded)
    assert dense("a.mat") == MATRIX.tolist()


def test_a_number_is_a_tensor_if_it_is_alone_or_named(shell):
    scipy.io.savemat("a.mat", {"a": 3})
    scipy.io.savemat("b.mat", {"a": 3, "A": MATRIX})
    assert dense("a.mat") == dense("b.mat:a") == [[3]]


@pytest.mark.parametrize(
    ("variables", "words"),
    [
        ({"A": MATRIX + 1j}, "A is complex"),
        ({"A": SPARSE * 1j}, "A is complex"),
        ({"T": {"data": MATRIX + 1j, "size": [2, 2]}}, "T is complex"),
        ({"T": sptensor([[1, 1]], [1j])}, "T.vals is complex"),
        ({"A": np.ones((2, 3)), "n": 2}, r"no tensor, only A \(2 × 3\)"),
        ({"K": {"lambda": 1, "u": cells(MATRIX)}, "n": 2}, "no tensor"),
        ({"A": np.ones((2, 4)), "B": MATRIX}, "2 tensors: A, B"),
        ({"T": sptensor([[1, 1], [1, 1.5], [2, 2]])}, r"subs\(2, 2\) is 1.5"),
        ({"T": sptensor([[0, 0], [0, 1], [1, 1]])}, r"subs\(1, 1\) is 0"),
        ({"T": sptensor([[1, 1, 2], [1, 2, 2]])}, "subs is 2 × 3"),
        ({"T": sptensor([[1, 1]], [1], (2.5, 2.5))}, "size.*integers"),
    ],
)
def test_a_fault_is_named(shell, variables, words):
    scipy.io.savemat("a.mat", variables)
    with pytest.raises(tb.InputError, match=f"a.mat.*{words}"):
        dense("a.mat")
