import datetime
import sys
from pathlib import Path

import openpyxl
import pytest

import tensorbell as tb
from tensorbell_mdp import MDP

HEADER = ["From", "Action", "To", "Probability", "Reward"]
# State 2 is worth 4, and state 1 is worth u = 1.125 + (3 u + 4) / 8.
ROWS = [[1, "fix", 2.0, "1/4", 1.125], [], ["1", "fix", 1, 0.75, 1.125], [2, "keep", 2, 1, 2]]


def save(path, **sheets):
    book = openpyxl.Workbook()
    book.active.append(["An empty first sheet"])
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_a_table_below_a_title_on_a_later_sheet(shell):
    indented = [[None, *row] for row in [HEADER, *ROWS]]
    save("t.xlsx", model=[["My machine"], [], *indented, [None] * 7 + ["a remark"]])
    shell.write("p.toml", 'model = { name = "mdp", transitions = "t.xlsx", discount_factor = 0.5 }')
    assert shell.json("solve p.toml")["values"] == pytest.approx([2.6, 4])


def test_one_of_several_tables_must_be_chosen(tmp_path):
    path = save(tmp_path / "t.xlsx", old=[HEADER, *ROWS], new=[HEADER, [1, "go", 1, 1, "1 200,5"]])
    with pytest.raises(tb.InputError, match="'old', 'new'. Choose one with sheet"):
        MDP.from_file(path, horizon=1)
    with pytest.raises(tb.InputError, match="no sheet 'newer'"):
        MDP.from_file(path, sheet="newer", horizon=1)
    assert tb.solve(MDP.from_file(path, sheet="new", horizon=1)).at(1) == 1200.5


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ([3, "go", 3, datetime.date(2020, 1, 4), 1], "row 6: the probability"),
        ([None, "go", 3, 1, 1], "row 6: the state"),
        ([3, "go", 3, 1, "1,500"], "thousands or decimals"),
        ([3, "go", 3, 1, "#DIV/0!"], "row 6: the reward"),
        (["=A5", "=B5", "=C5", "=D5", "=E5"], "cell A6, has a formula"),
    ],
)
def test_a_faulty_row(tmp_path, row, words):
    with pytest.raises(tb.InputError, match=f"t.xlsx, sheet 'm'.*{words}"):
        MDP.from_file(save(tmp_path / "t.xlsx", m=[HEADER, *ROWS, row]), horizon=1)


@pytest.mark.parametrize("name", ["t.xlsx", "t.xls", "t.ods"])
def test_what_is_not_a_workbook(tmp_path, name):
    Path(tmp_path, name).write_bytes(b"\xd0\xcf\x11\xe0" + bytes(100))
    with pytest.raises(tb.InputError, match="as .xlsx"):
        MDP.from_file(tmp_path / name, horizon=1)


def test_without_the_extra(tmp_path, monkeypatch):
    path = save(tmp_path / "t.xlsx", m=[HEADER, *ROWS])
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(tb.InputError, match="`excel` extra"):
        MDP.from_file(path, horizon=1)
