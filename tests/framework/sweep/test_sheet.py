"""Results that a spreadsheet or pandas has saved again."""

import csv
import re
from pathlib import Path

import pytest

import tensorbell as tb
from tensorbell._sweep.cells import Spellings

# The value is r / (1 - discount_factor), under either sense.
PROBLEM = {"model": {"name": "mdp", "transitions": "t.csv"}}
VARY = {"model.discount_factor": [0, 0.1 + 0.2, 1 / 3000], "model.sense": ["min", "max"]}
VALUES = [2 / (1 - factor) for factor in VARY["model.discount_factor"] for _ in range(2)]


@pytest.fixture
def table(shell):
    shell.write("t.csv", "state,action,next_state,probability,reward\na,stay,a,1,2\n")
    tb.sweep(PROBLEM, VARY, "a", out="out.csv")
    return read()


def read():
    return list(csv.reader(Path("out.csv").read_text().splitlines()))


def save(table, encoding="utf-8", **dialect):
    with Path("out.csv").open("w", encoding=encoding, newline="") as file:
        csv.writer(file, **dialect).writerows(table)


def resume(vary=VARY):
    counts = []
    found = tb.sweep(PROBLEM, vary, "a", out="out.csv", progress=lambda *c: counts.append(c))
    assert [row.values[0] for row in found.rows[:6]] == pytest.approx(VALUES, rel=1e-14)
    return len(counts) - 1


def as_spreadsheet(cell, mark):
    if not re.fullmatch(r"[\d.]+(e-\d+)?", cell):
        return cell
    return f"{float(cell):.15G}".replace(".", mark)


@pytest.mark.parametrize(
    ("delimiter", "mark", "encoding"),
    [(",", ".", "utf-8-sig"), (";", ",", "cp1252"), (",", ",", "utf-8"), ("\t", ",", "utf-16")],
)
def test_a_spreadsheet(table, delimiter, mark, encoding):
    remarks = ["my note", "bon; très, bon", "-1.5", "", "", "", "x"]
    added = [[row[0], remark, *row[1:]] for row, remark in zip(table, remarks, strict=True)]
    respelt = [[as_spreadsheet(cell, mark) for cell in row] for row in added]
    save([["Run 3"], respelt[0], *reversed(respelt[1:]), [""] * 4], encoding, delimiter=delimiter)
    assert resume({**VARY, "model.discount_factor": [*VARY["model.discount_factor"], 0.5]}) == 2
    title, *rows = read()
    assert (title, [row[:3] for row in rows[:7]]) == (["Run 3"], [row[:3] for row in added])
    assert len(rows) == 9


@pytest.mark.parametrize("options", [{}, {"index": False, "sep": ";", "decimal": ","}])
def test_pandas(table, options):
    pd = pytest.importorskip("pandas")
    frame = pd.read_csv("out.csv").astype({"iterations": float, "format_version": float})
    frame["rank"] = range(6)
    frame[sorted(frame.columns)].to_csv("out.csv", **options)
    assert resume({**VARY, "model.discount_factor": [*VARY["model.discount_factor"], 0.5]}) == 2
    frame = pd.read_csv("out.csv")
    assert frame["rank"][:6].tolist() == list(range(6))
    assert frame["action at a"].tolist() == ["stay"] * 8


@pytest.mark.parametrize(
    ("values", "cell", "meant"),
    [
        ([True, False], "TRUE", "true"),
        ([True, False], "FALSCH", "false"),
        ([1, 2], "1.0", "1"),
        ([2 / 3], "0.666666666666667", repr(2 / 3)),
        ([2 / 3], "0.666666666666666", repr(2 / 3)),
        ([0.3, 0.1 + 0.2], "0.3", "0.3"),
        ([0.999999999999999], "1", "1"),
        ([10**16 + 1], str(10**16), str(10**16)),
        (["00"], "0", "0"),
        (["1.10"], "1.1", "1.1"),
        ([[0, 1]], "[0, 1]", "[0, 1]"),
    ],
)
def test_which_setting_a_cell_means(values, cell, meant):
    assert Spellings(values).restored(cell) == meant


@pytest.mark.parametrize(
    ("column", "cell", "words"),
    [
        ("value at a", "#NAME?", "line 3: value at a is '#NAME?'"),
        ("value at a", "", "line 3: value at a"),
        ("value at a", "1,234", "line 3: value at a"),
        ("status", "good", "line 3: status"),
        ("iterations", "1.5", "line 3: iterations"),
        ("format_version", "2", "line 3: format_version"),
        ("problem", "p0123", "different problem"),
    ],
)
def test_what_is_not_understood_is_refused_and_left(table, column, cell, words):
    table[2][table[0].index(column)] = cell
    save(table)
    before = Path("out.csv").read_bytes()
    with pytest.raises(tb.InputError, match=re.escape(words)):
        resume()
    assert Path("out.csv").read_bytes() == before


def test_a_point_beside_decimal_commas_is_not_guessed(table):
    table = [[as_spreadsheet(cell, ",") for cell in row] for row in table]
    table[1][0] = "1.000"
    save(table, delimiter=";")
    with pytest.raises(tb.InputError, match=r"line 2: model\.discount_factor is '1\.000'"):
        resume()


def test_a_remark_beside_the_fields_outlasts_a_new_solve(table):
    table[1][table[0].index("status")] = "crashed"
    save([[*row[:-2], "remark", *row[-2:]] for row in table])
    assert resume() == 1
    assert [row[-3] for row in read()] == ["remark"] * 7


def test_an_open_quote_does_not_swallow_the_rows_below(table):
    Path("out.csv").write_text("\n".join(map(",".join, table)).replace("solved,", 'solved,"', 1))
    with pytest.raises(tb.InputError, match="left as it is"):
        resume()


def test_another_key_is_not_an_added_column(table):
    with pytest.raises(tb.InputError, match=r"also has the column model\.sense"):
        resume({"model.discount_factor": [0]})


def test_the_keys_may_come_in_another_order(table):
    found = tb.sweep(PROBLEM, dict(reversed(VARY.items())), "a", out="out.csv")
    assert {row.seconds for row in found.rows} == {float(row[6]) for row in table[1:]}
    assert [row.fields for row in found.rows] == [{"action at a": "stay"}] * 6
