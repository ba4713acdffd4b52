from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse

import tensorbell as tb
from tensorbell_tensors._readers.vectors import read_vector

VECTOR = [4.5, -9]


def read(shell, text, size=2):
    shell.write("b.csv", text)
    return read_vector(Path("b.csv"), size).tolist()


@pytest.mark.parametrize(
    "text",
    [
        # one column or row
        "4.5\n-9\n",
        "4.5 -9",
        "4.5,-9\n",
        "4,5;-9",
        "b,4.5,-9\n",
        "first,second\n4.5,-9\n",
        "4.5,\n-9,\n,\n",
        ",4.5\n,-9\n",
        "# right side\n4.5 # first\n-9\n",
        # headings
        "b\r\n+4.5\r\n−9\r\n",
        "inflow\n4.5\n-9\n",
        "nantes\n4.5\n-9\n",
        "Demand in May, by site\nb\n4.5\n-9\n",
        'Report\n""\nb\n4.5\n-9\n',
        "Run 3\n4.5 -9\n",
        "b\n(kg)\n----\n4.5\n-9\n",
        # as pandas and R save them
        ",0\n0,4.5\n1,-9.0\n",
        ",b\n0,4.5\n1,-9\n",
        "0\n4.5\n-9.0\n",
        "0,4.5\n1,-9.0\n",
        "state,0\n0,4.5\n1,-9.0\n",
        "site,0\nx,4.5\ny,-9.0\n",
        ",0\n2023,4.5\n2024,-9.0\n",
        "\t0\n0\t4.5\n1\t-9.0\n",
        ";0\n0;4,5\n1;-9,0\n",
        ',0\n0,"4,5"\n1,"-9,0"\n',
        ",0,1\n0,4.5,-9.0\n",
        ",site,b\n0,x,4.5\n1,y,-9\n",
        '"","x"\n"1",4.5\n"2",-9\n',
        '"x"\n"1" 4.5\n"2" -9\n',
        # names
        "north,4.5\nsouth,-9\n",
        'site,inflow\n"Leeds, UK",4.5\npump #2,-9\n',
        "site;inflow\nNew York;4,5\n7;-9\n",
        "day,inflow\n2024-01-01,4.5\n2024-01-02,-9\n",
        "1 4.5\n2 -9\n",
        "inflow,site\n4.5,x\n-9,y\n",
        "site,inflow,remark\nx,4.5,checked\ny,-9,\n",
        # decimal commas
        "4,5\n-9\n",
        "4,50\n-9,00\n",
        '"4,5"\n"-9"\n',
        "b\n4,5\n-9,0\n",
        "4,5;\n-9;\n",
        # Matrix Market
        "%%MatrixMarket matrix array real general\n2 1\n4.5\n-9\n",
        "%%MatrixMarket matrix coordinate real general\n1 2 2\n1 2 -9\n1 1 4.5\n",
        "%%MatrixMarket vector coordinate real general\n2 2\n2 -9\n1 4.5\n",
        "%%MatrixMarket vector array real general\n2\n4.5\n-9\n",
    ],
)
def test_the_ways_to_save_a_vector(shell, text):
    assert read(shell, text) == VECTOR


@pytest.mark.parametrize(
    ("text", "vector"),
    [
        ("b\n0,4\n1,9\n", [0.4, 1.9]),
        ("row,b\n0,4\n1,9\n", [4, 9]),
        ("4,5\n9,25\n", [4.5, 9.25]),
        ("1,500\n7,25\n", [1.5, 7.25]),
        ("1.234,5\n2,5\n", [1234.5, 2.5]),
        ('"1,234.5"\n2.5\n', [1234.5, 2.5]),
        ('"1,234.5"\n"2,500"\n', [1234.5, 2500]),
        ("1\xa0234,5\n2\xa0500\n", [1234.5, 2500]),
        ("b\n4,5\n", [4.5]),
    ],
)
def test_the_rest_of_the_file_settles_what_a_comma_is(shell, text, vector):
    assert read(shell, text, len(vector)) == vector


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("0,4\n1,9\n", "line 1.*two columns or a decimal comma"),
        ("a 4,5\nb 9,5\n", "line 1.*two columns or a decimal comma"),
        ("1 234\n2 500\n", "line 1.*thousands"),
        ('"1,500"\n2\n', "line 1.*thousands"),
        ("1.500\n2,5\n", "line 1.*thousands"),
        ("x,b\n0.5,4\n0.7,9\n", "line 2.*one column"),
        (",0\n1,9.0\n0,4.0\n", "line 2.*out of order"),
        (",0\n0,4.0\n2,9.0\n", "line 3.*skip"),
        (",0\n0,4.0\n1,\n", "line 3"),
        (",0\n0,\n1,\n", "line 2"),
        ("row,b\n0,high\n1,low\n", "line 2"),
        ("4 million\n9 million\n", "line 1"),
        (",0\n0,4.0\n", "has 1 numbers"),
        ("0\n4\n9\n", "line 1.*pandas"),
        ("b\n#DIV/0!\n9\n", "line 2"),
        ("b\noops\n9\n", "line 2"),
        ("b\noops\n4\n9\n", "line 2"),
        ("site,b\nx,oops\ny,4\nz,9\n", "line 2"),
        ("site,b\nx,\ny,4\nz,9\n", "line 2"),
        ("site,b\nx,#N/A\ny,4\n", "line 2"),
        ("4\n9\ntotal\n", "line 3"),
        ("1\n2\n3\n", "has 3 numbers"),
        ("", "has 0 numbers"),
        ("%%MatrixMarket matrix array real general\n2 2\n1\n2\n3\n4\n", "2 × 2"),
    ],
)
def test_what_is_faulty_or_has_two_readings_is_refused(shell, text, words):
    with pytest.raises(tb.InputError, match=f"b.csv.*{words}"):
        read(shell, text)


@pytest.mark.parametrize("cell", ["#N/A", "#VALUE!", "NA", "n/a", "nan", "-", "O.5", "$4", '""'])
def test_a_bad_first_row_is_not_a_heading(shell, cell):
    with pytest.raises(tb.InputError, match="line 1"):
        read(shell, f"{cell}\n4\n9\n")


def test_binary_vectors(shell):
    np.save("b.npy", np.c_[VECTOR])
    scipy.io.savemat("one.mat", {"A": np.eye(2), "b": np.c_[VECTOR], "n": 2})
    scipy.io.savemat("two.mat", {"b": scipy.sparse.csc_array([VECTOR]), "x": [1, 2]})
    for name in ("b.npy", "one.mat", "two.mat:b"):
        assert read_vector(Path(name), 2).tolist() == VECTOR
    with pytest.raises(tb.InputError, match="2 vectors: b, x"):
        read_vector(Path("two.mat"), 2)
