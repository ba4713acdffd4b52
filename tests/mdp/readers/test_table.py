import csv
from pathlib import Path

import pytest

PROBLEM = 'model = { name = "mdp", transitions = "t.csv", discount_factor = 0.5 }'
HEADER = "state,action,next_state,probability,reward\n"
# "usé" is worth u = 1500.5 + (u + 4) / 4, and "neuf" 4.
CLEAN = HEADER + "usé,fix,neuf,0.5,1500.5\nusé,fix,usé,0.5,1500.5\nneuf,keep,neuf,1,2\n"


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN, "utf-8"),
        (CLEAN.replace("\n", "\r\n"), "cp1252"),
        (CLEAN.replace(",", "\t"), "utf-16"),
        (CLEAN.replace(",", ", "), "utf-8-sig"),
        ("sep=;\nMy model;;\n\n" + CLEAN.replace(",", ";").replace(".", ",") + ";;;;\n", "utf-8"),
        (CLEAN.replace(",", ";").replace("0.5;1500.5", "50%;1.500,50"), "utf-8"),
        (CLEAN.replace("0.5,1500.5", '1/2,"1,500.50"'), "utf-8"),
        (
            "Reward,Probability,Next "
            "State,ACTION,State,Note\n1500.5,.5,neuf,fix,usé,\n1500.5,.5,usé,fix,usé,a\n2,1,neuf,keep,neuf,",
            "utf-8",
        ),
    ],
)
def test_a_table_as_people_save_it(shell, text, encoding):
    shell.write("p.toml", PROBLEM)
    shell.write("t.csv", text, encoding)
    assert shell.json("solve p.toml --at usé --at neuf")["values"] == pytest.approx([2002, 4])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (HEADER.replace(",", ";") + "a;go;a;1;1.500\n", "thousands or decimals"),
        (HEADER + "a,go,a,1,1,5\n", "line 2, has 6 cells"),
        (HEADER + "a,go,a,1,1\n,go,a,1,1\n", "line 3: the state"),
        (HEADER + "a,go,a,1,nan\n", "line 2: the reward"),
        (HEADER + "a,go,a,-1,1\na,go,b,2,1\n", "line 2: the probability"),
        (HEADER + "a,go,a,.9,1\na,go,b,.9,1\n", "state a, action go add up to 1.8"),
        (HEADER.replace("probability", "probabilty") + "a,go,a,1,1\n", "Rename 'probabilty'"),
        (HEADER, "no rows"),
    ],
)
def test_a_faulty_table(shell, text, words):
    shell.write("p.toml", PROBLEM)
    shell.write("t.csv", text)
    shell.refuses("solve p.toml", "t.csv", words)


def test_whole_numbers_are_sorted_and_sums_rescaled_with_a_note(shell):
    shell.write("p.toml", PROBLEM)
    shell.write("t.csv", HEADER + "10,a,10,.99999,5\n2,a,7,1,1\n")
    found = shell.json("solve p.toml")
    assert found["values"] == pytest.approx([1, 0, 10])
    assert "rescaled" in found["notes"][0]
    assert shell.json("solve p.toml --at 10 --set model.horizon.length=2")[
        "values"
    ] == pytest.approx([7.5])


def test_names_come_back_and_stay_text(shell):
    shell.write("p.toml", PROBLEM)
    shell.write("t.csv", HEADER + "=1+1,@go,end,1,-3\n")
    assert shell.json("solve p.toml --at =1+1 --out v.csv")["values"] == [-3]
    rows = list(csv.reader(Path("v.csv").read_text().splitlines()))
    assert [row[:3] for row in rows] == [
        ["state", "value", "action"],
        ["'=1+1", "-3.0", "'@go"],
        ["end", "0.0", ""],
    ]
