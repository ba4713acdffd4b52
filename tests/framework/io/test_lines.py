from pathlib import Path

import numpy as np
import pytest

import tensorbell as tb
from tensorbell.toolkit import Lines

COUNT = 20_000  # several blocks
PATH = Path("a.txt")


def long_text():
    """Row k is on line 2k + 2, after a comment or a blank line."""
    fillers = ["# a comment", " \t", ""]
    return "".join(f"{fillers[k % 3]}\n {k} {k / 4} # row\n" for k in range(COUNT))


def test_a_long_file_keeps_every_row_and_its_line():
    lines = Lines.read(PATH, long_text())
    rows = np.arange(COUNT)
    assert np.array_equal(lines.numbers, 2 * rows + 2)
    assert np.array_equal(lines.after(1).table(2, "two"), np.c_[rows, rows / 4][1:])
    expected = [f"{k} {k / 4}" for k in range(COUNT)]
    assert list(lines.texts) == expected
    assert lines.texts[-1] == expected[-1]
    for part in (slice(5, 5), slice(3, None), slice(-2, None), slice(None, None, 7000)):
        assert list(lines.texts[part]) == expected[part]


def test_a_fault_in_a_late_block_names_its_line():
    lines = Lines.read(PATH, long_text().replace(" 19000 ", " 19,000 "))
    assert lines.plain_table(2) is None
    with pytest.raises(tb.InputError, match="line 38002: '19,000 4750.0'"):
        lines.table(2, "two")


@pytest.mark.parametrize("index", ["-1", "0.5", "nan", "inf", "1e30"])
def test_what_is_not_an_index(index):
    lines = Lines.read(PATH, f"1\n{index}")
    with pytest.raises(tb.InputError, match="line 2"):
        lines.indices(lines.table(1, "an index"))


def test_a_file_of_comments_has_no_lines():
    assert Lines.read(PATH, "# nothing\n\n").table(3, "three").shape == (0, 3)
