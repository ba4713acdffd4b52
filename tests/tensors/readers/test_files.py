import gzip
import io
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse
import sparse

import tensorbell as tb
from tensorbell_tensors import write_tensor
from tensors.readers.dense_form import dense

SCIPY_STORES_TENSORS = np.lib.NumpyVersion(scipy.__version__) >= "1.17.0"  # older ones drop axes
ARRAY = np.array([[[2.0, 0], [0, -1]], [[0, 0], [0.1, 3]]])
ENTRIES = "1 1 1 2\n1 2 2 -1\n2 2 1 0.1\n2 2 2 3\n"
MATRIX = np.array([[2.0, -1], [-1, 3]])


@pytest.mark.parametrize(
    "text",
    [
        ENTRIES,
        "# from 0\r\n0\t0\t0\t2\r\n0 1 1 −3 # twice\r\n0 1 1 2\r\n1 1 0 1e-1\r\n1 1 1 3\r\n\r\n",
        "3\n2 2 2\n" + ENTRIES,
        "3 4\n2\t2\t2\n" + ENTRIES,
        "sptensor\n3 \n2 2 2 \n4 \n" + ENTRIES,
        "tensor\n3\n2 2 2\n2\n0\n0\n0.1\n0\n0\n-1\n3\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_every_tns_layout(shell, text, encoding):
    shell.write("a.tns", text, encoding)
    Path("a.tns.gz").write_bytes(gzip.compress(text.encode(encoding)))
    assert dense("a.tns") == dense("a.tns.gz") == ARRAY.tolist()


@pytest.mark.parametrize("name", ["a.tns", "a.tns.gz", "a.npz"])
def test_writing_round_trips(shell, name):
    array = np.pad(ARRAY / 3, (0, 1))
    write_tensor(array, name)
    assert dense(name) == array.tolist()


def test_other_libraries_files_and_ours(shell):
    np.save("a.npy", ARRAY)
    sparse.save_npz("pydata.npz", sparse.COO.from_numpy(ARRAY))
    scipy.sparse.save_npz("scipy.npz", scipy.sparse.coo_array(ARRAY))
    fields = {
        "subs": np.argwhere(ARRAY).astype(np.uint8) + 1,
        "vals": np.c_[ARRAY[ARRAY != 0]],
        "size": [2, 2, 2],
    }
    scipy.io.savemat("object.mat", {"T": fields, "b": [1, 2], "n": 2})
    names = ["a.npy", "pydata.npz", "object.mat"] + ["scipy.npz"] * SCIPY_STORES_TENSORS
    assert all(dense(name) == ARRAY.tolist() for name in names)
    scipy.sparse.save_npz("csr.npz", scipy.sparse.csr_array(MATRIX))
    scipy.io.mmwrite("a.mtx", scipy.sparse.coo_array(MATRIX), symmetry="symmetric")
    scipy.io.mmwrite("dense.mtx", MATRIX)
    scipy.io.savemat("two.mat", {"K": scipy.sparse.csc_array(MATRIX), "M": np.eye(2)})
    assert all(
        dense(name) == MATRIX.tolist() for name in ("csr.npz", "a.mtx", "dense.mtx", "two.mat:K")
    )
    shell.refuses("check two.mat", "K, M", "two.mat:")
    write_tensor(ARRAY, "ours.npz")
    assert (sparse.load_npz("ours.npz").todense() == ARRAY).all()
    if SCIPY_STORES_TENSORS:
        assert (scipy.sparse.load_npz("ours.npz").toarray() == ARRAY).all()


BANNER = "%%MatrixMarket matrix coordinate real general\n"


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("a.tns", "1 1 1 2\n\n2 2 3\n", "line 3"),
        ("a.tns", "1 1 1 2\n2 2 2 1,5\n", "line 2"),
        ("a.tns", "1 1 1 2\n2 1.5 2 1\n", "line 2"),
        ("a.tns", "1 1 1 nan\n", "line 1"),
        ("a.tns", "sptensor\n3\n2 2 2\n1\n1 3 1 5\n", "line 5"),
        ("a.tns", "sptensor\n3\n2 2 2\n5\n" + ENTRIES, "promises 5"),
        ("a.tns", "3\n5 4 3\n", "5 × 4 × 3"),
        ("a.tns", "tensor\n3\n99999 99999 99999\n1\n", "GB of memory"),
        ("a.tns", "1 1 999999999999 1\n", "GB of memory"),
        ("a.tns", "", "empty"),
        ("a.mtx", BANNER + "2 2 999999999999\n1 1 1\n", "GB of memory"),
        ("a.mtx", BANNER + "2 2 1\n1 1 1,5\n", "line 3"),
        ("a.mtx", BANNER + "2 2 1\n3 1 1\n", "line 3"),
        ("a.npz", "not an archive", "not a sound"),
        ("a.mat", "x" * 200, "not a sound"),
        ("a.tsn", "", "Did you mean '.tns'"),
    ],
)
def test_a_fault_names_the_file_and_the_line(shell, name, text, words):
    shell.write(name, text)
    shell.refuses(f"check {name}", name, words)


def test_binary_traps(shell):
    np.save("pickled.npy", np.array([{}, {}]))
    shell.refuses("check pickled.npy", "pickled objects")
    np.lib.format.write_array_header_1_0(
        header := io.BytesIO(), {"descr": "<f8", "fortran_order": False, "shape": (10**5,) * 3}
    )
    Path("huge.npy").write_bytes(header.getvalue())
    shell.refuses("check huge.npy", "GB of memory")
    sparse.save_npz("filled.npz", sparse.COO.from_numpy(ARRAY, fill_value=2))
    shell.refuses("check filled.npz", "fill_value")
    Path("hdf.mat").write_bytes(b"MATLAB 7.3".ljust(124) + b"\x00\x02IM")
    shell.refuses("check hdf.mat", "v7.3")


def test_a_problem_in_files(shell):
    shell.write("in/a.tns", "1 1 1 1\n2 2 2 1\n")
    shell.write("in/b.tns", "1 1 1\n")  # its size cannot be told from its indices
    shell.write("in/two.csv", "1,5\n2,5\n")
    np.save("in/rhs.npy", [2, 9])
    shell.write(
        "in/p.toml",
        'model = { name = "bellman", choices = [{ tensor = "a.tns", rhs = "rhs.npy", lower_order = '
        '["b.tns"] }] }',
    )
    found = shell.json("solve in/p.toml")
    assert found["values"] == pytest.approx([2, 3])
    assert tb.solve(tb.load(found["configuration"])).value == pytest.approx([2, 3])
    assert shell.json("check in/p.toml --plot graph.svg")["sdd"]
    assert "trapped" in Path("graph.svg").read_text()
    shell.refuses("solve in/p.toml --set model.choices.0.rhs=two.csv", "line 1", "decimal comma")
