import csv
from pathlib import Path

import numpy as np
import pytest

import tensorbell as tb
from tensorbell_mdp import MDP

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
        (HEADER + "a,go,#N/A,1,1\n", "line 2: the next_state"),
        (HEADER + "a,go,a,1,1\n#REF!,go,a,1,1\n", "line 3: the state"),
        (HEADER + "a,go,a,1,1\n#b,go,a,1,1\n", "line 3: '#b' could be a name"),
        (HEADER + "1,go,1,1,1\n1.000,up,1,1,1\n", "line 3: the state is '1.000'"),
        ('s,a,sp,p,r,note\na,go,a,1,1,"\na,up,a,1,9,"\n', "line 2, opens a quote"),
        ('s,a,sp,p,r,note\na,go,a,1,1,"two\nlines"\na,up,a,x,9,\n', "line 4: the probability"),
        ("s,a,sp,p,profit,cost\na,go,a,1,1,1\n", "'profit' and 'cost'"),
        ("s,a,whither,p,r\na,go,a,1,1\n", "columns = { next_state ="),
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


@pytest.fixture
def solved(tmp_path):
    def solve(text, **options):
        path = tmp_path / "t.csv"
        path.write_text(text)
        return tb.solve(MDP.from_file(path, **{"horizon": 1, **options}))

    return solve


def test_states_that_are_equal_as_numbers_stay_apart(solved):
    # The expected number of tosses until two tails in a row.
    rows = "1,toss,1,.5,1\n1,toss,0,.5,1\n0,toss,1,.5,1\n0,toss,00,.5,1\n"
    solution = solved(HEADER + rows, horizon=None, goal="00")
    assert [solution.at(name) for name in ("1", "0", "00")] == pytest.approx([6, 4, 0])
    assert "0, 00 are equal as numbers" in solution.record.notes[0]


@pytest.mark.parametrize(
    "other", ["00", "-0", "+0", "-", "0-", "0 0", "٠", "9" * 19, "-" + "9" * 25]
)
def test_what_is_not_a_plain_integer_keeps_its_name(solved, other):
    solution = solved(f"{HEADER}0,go,0,1,1\n{other},go,0,1,2\n-3,go,0,1,3\n")
    assert dict(zip(solution.states, solution.value, strict=True)) == {"0": 1, other: 2, "-3": 3}


def test_padded_integers_keep_their_zeros_and_decimals_lose_theirs(solved):
    solution = solved(HEADER + "10,go,07.0,1,1\n07,go,10.00,1,2\n")
    assert list(solution.states) == ["07", "10"]
    assert solution.at("07") == solution.at(7) == 2


@pytest.mark.parametrize(
    "comment",
    [
        "# 1,b,2,1,50",
        "#1,b,2,1,50",
        "// 1,b,2,1,50",
        "%1,b,2,1,50",
        '"# 1",b,2,1,50',
        "# one, two, three, four, five",
        "# 1,b",
        "#,,,,",
    ],
)
def test_a_row_that_is_commented_out(solved, comment):
    solution = solved(f"{HEADER}1,a,1,1,0\n{comment}\n2,a,2,1,1\n0,a,0,1,2\n")
    assert solution.value.tolist() == [2, 0, 1]


def test_names_may_begin_like_comments(solved):
    solution = solved(HEADER + "#1,a,#2,1,1\n# #2,b,#2,1,9\n##2,c,#2,1,9\n#2,a,#2,1,2\n")
    assert solution.value.tolist() == [1, 2]
    assert "line 3, is a comment and was left out, with 1 more" in solution.record.notes[0]


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("from_state,action,to_state,probability,reward", None),
        ("s, a, s', p, r", None),
        ("State,Decision,State′,P(s'|s a),Reward (EUR)", None),
        ("# source,choice,target,prob,payoff", None),
        ("'state','action','next state','probability','reward'", None),
        ("to,action,from,p,€", {"state": "to", "next_state": "from", "reward": "€"}),
        ("now,action,state,p,r", {"state": "Now", "next_state": "state"}),
    ],
)
def test_other_headings(solved, header, columns):
    solution = solved(f"{header}\na,go,b,1,1\nb,go,b,1,2\n", horizon=2, columns=columns)
    assert solution.value.tolist() == [3, 4]


def test_columns_in_a_problem_file(shell):
    shell.write("p.toml", PROBLEM.replace(" }", ', columns = { next_state = "then" } }'))
    shell.write("t.csv", "state,action,then,probability,reward\na,go,b,1,1\nb,go,b,1,2\n")
    assert shell.json("solve p.toml")["values"] == pytest.approx([3, 4])
    shell.refuses("solve p.toml --set model.columns.next_state=than", "Did you mean 'then'")
    shell.refuses("solve p.toml --set model.columns.then=next_state", "keys are roles")
    shell.refuses("solve p.toml --set model.columns.state=then", "one heading twice")


@pytest.mark.parametrize(
    ("heading", "columns"),
    [("Cost ($)", None), ("repair_cost", {"reward": "repair_cost"}), ("fee", {"cost": "fee"})],
)
def test_costs_are_maximised_only_with_a_note(solved, heading, columns):
    text = f"from,action,to,prob,{heading}\n0,go,0,1,1\n0,stay,0,1,5\n"
    most = solved(text, columns=columns)
    least = solved(text, columns=columns, sense="min")
    assert (most.at(0), least.at(0)) == (5, 1)
    assert f"{heading!r} are maximised" in most.record.notes[0]
    assert not least.record.notes


def test_a_column_that_seems_to_count_and_does_not_gets_a_note(solved):
    solution = solved("state,action,to,p,cost,reward,done\n0,go,0,1,7,1,True\n")
    assert solution.at(0) == 1
    assert "'cost', 'done' were not read" in solution.record.notes[0]


def long_table(rewards, name=str):
    rows = (f"{name(k)},go,{name(k)},1,{reward}\n" for k, reward in enumerate(rewards))
    return HEADER + "".join(rows)


@pytest.mark.parametrize(
    "name", [str, lambda k: str(1000 * k - 5), '"s{}"'.format, '"s,{}"'.format]
)
def test_a_long_table_is_read_to_the_last_bit(solved, name):
    rng = np.random.default_rng(0)
    rewards = (rng.normal(size=5000) * 10.0 ** rng.integers(-30, 30, 5000)).tolist()
    text = long_table(rewards, name)
    comments = "# 1,old,1,1,1\n" * 300
    text = text.replace(f"\n{name(4000)},", f"\n{comments}\n{name(4000)},")
    assert solved(text).value.tolist() == rewards


@pytest.mark.parametrize("cell", ["1.5x", "1.2.3", "1e", "1-2", "", "1 2"])
def test_a_fault_late_in_a_long_table_names_its_line(solved, cell):
    rewards = ["0.123456789"] * 5000
    rewards[4500] = cell
    with pytest.raises(tb.InputError, match="line 4502: the reward"):
        solved(long_table(rewards))
