from pathlib import Path

import numpy as np
import pytest

import tensorbell as tb
from tensorbell_tensors import write_tensor
from tensors.readers.dense_form import dense

TENSOR = [[[2, 0], [0, -1.5]], [[0, 0], [0, 1]]]


@pytest.mark.parametrize("name", ["a.tns", "a.txt", "a.csv"])
@pytest.mark.parametrize(
    "text",
    [
        "1,1,1,2\n1,2,2,-1.5\n2,2,2,1\n",
        "# a, b\n1, 1, 1, 2,\n1, 2, 2, -1.5,\n2, 2, 2, +1,\n,,,,\n",
        '"1","1","1","2"\n1,2,2,"-1,5"\n2,2,2,1\n',
        "1;1;1;2\n1;2;2;-1,5\n2;2;2;1\n",
        "1\t1\t1\t2\n1\t2\t2\t-1,5\n2\t2\t2\t1\n",
        "i,j,k,value\n1,1,1,2\n1,2,2,-1.5\n2,2,2,1\n",
        "My data,,,\ni,j,k,value\n1,1,1,2\n1,2,2,-1.5\n2,2,2,1\n",
        "sep=;\n1;1;1;2\n1;2;2;-1,5\n2;2;2;1\n",
        "sptensor,,,\n3,,,\n2,2,2,\n3,,,\n1,1,1,2\n1,2,2,-1.5\n2,2,2,1\n",
    ],
)
def test_separators(shell, name, text):
    shell.write(name, text)
    assert dense(name) == TENSOR


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("1,1,1,2\n\n1,,2,2,1\n2,2,2,1\n", "line 3.*empty"),
        ("1,1,1,2\n1 2 1,5\n2,2,2,1\n", "line 2.*no space"),
        ("1;1;1;2 000,5\n2;2;2;3 000,5\n", "line 1.*no space"),
        ("1 1 1,5\n2 2 2,5\n", "line 1.*decimal point"),
        ("1;1;1;1.500\n2;2;2;2,5\n", "line 1.*thousands"),
        ('1,1,1,"1,500"\n2,2,2,2\n', "line 1.*thousands"),
        ("1,1,1,2\n#REF!,2,2,1\n2,2,2,1\n", "line 2.*#REF!"),
        ("i,j,k,value\n1,1,1,\n2,2,2,\n", "line 2.*under each"),
        ("x 1 1 2\n2 2 2 1\n", "line 1"),
        (",i,j,value\n0,1,1,2\n1,2,2,1\n", "line 1.*empty"),
        ("0,1,2\n4,1,0\n1,4,1\n0,1,4\n", "line 1.*pandas"),
        ("4 1 0\n1 4 1\n0 1 4\n", "3 × 3 matrix or a list of entries"),
        ("2 0 0 -1\n0 0 0 1\n", "2 × 4 matrix or a list of entries"),
        ("# tensorbell format_version 1\n0 0 1\n", "line 2.*counts from 1"),
        ("# tensorbell format_version 99\n1 1 1\n", "Upgrade"),
    ],
)
def test_what_is_faulty_or_has_two_readings_is_refused(shell, text, words):
    shell.write("a.txt", text)
    with pytest.raises(tb.InputError, match=f"a.txt.*{words}"):
        dense("a.txt")


@pytest.mark.parametrize("matrix", [[[4, -1, 0], [-1, 4, -1], [0, -1, 4]], [[4, 1], [1, 4]], [[5]]])
def test_a_table_that_cannot_list_entries_is_a_matrix(shell, matrix):
    np.savetxt("a.txt", matrix, "%g")
    assert dense("a.txt") == matrix


def test_a_square_table_lists_entries_where_it_cannot_be_the_matrix(shell):
    for name in ("a.tns", "a.txt"):
        shell.write(name, "1 1 4\n1 2 3\n2 2 5\n")
    assert dense("a.tns") == dense("a.txt", size=2) == [[4, 3], [0, 5]]
    shell.write("diagonal.txt", "1 1 1 2\n2 2 2 1\n")
    assert dense("diagonal.txt") == [[[2, 0], [0, 0]], [[0, 0], [0, 1]]]


def solve_with_lower_order(shell, base):
    """u² - B u = 4, in three states. A 3 on the diagonal of B raises that state from 2 to 4."""
    shell.write("a.tns", "".join(f"{i} {i} {i} 1\n" for i in range(base, base + 3)))
    choice = {"tensor": "a.tns", "rhs": 4, "lower_order": "b.tns"}
    return tb.solve(tb.load({"model": {"name": "bellman", "choices": [choice]}})).value


@pytest.mark.parametrize(
    ("base", "text", "values"),
    [
        (0, "0 0 0\n1 1 3\n", [2, 4, 2]),
        (0, "1 1 3\n3 3 0\n", [4, 2, 2]),
        (0, "# tensorbell format_version 1\n1 1 3\n", [4, 2, 2]),
        (1, "1 1 3\n", [4, 2, 2]),
        (1, "0 0 0\n1 1 3\n", [2, 4, 2]),
    ],
)
def test_a_lower_order_file_keeps_the_base_that_it_shows(shell, base, text, values):
    shell.write("b.tns", text)
    assert solve_with_lower_order(shell, base) == pytest.approx(values)


@pytest.mark.parametrize("text", ["1 1 3\n", "sptensor\n2\n3 3\n1\n1 1 3\n"])
def test_one_that_shows_none_is_refused_beside_a_tensor_that_counts_from_0(shell, text):
    shell.write("b.tns", text)
    with pytest.raises(tb.InputError, match=r"b\.tns does not show.*'0 0 0'.*'3 3 0'"):
        solve_with_lower_order(shell, base=0)


def test_a_plugin_may_claim_csv(shell):
    registry = tb.Registry.installed()
    assert not registry.readers.has(".csv")
    registry.readers.add(".csv", lambda path, size: [[7.0]])
    assert tb.read_tensor("a.csv", registry=registry).values.tolist() == [7]


def test_a_file_of_many_blocks(shell):
    size = 20_000
    write_tensor(tb.SparseTensor.from_entries([range(size)] * 3, range(1, size + 1), size), "a.tns")
    assert tb.read_tensor("a.tns").diagonal().tolist() == list(range(1, size + 1))
    with Path("a.tns").open("a") as file:
        file.write("1 1 x 1\n")
    shell.refuses("check a.tns", f"line {size + 2}")
