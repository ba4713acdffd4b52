"""Our parsers answer damaged text, or give our own error: nothing else."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tensorbell as tb
from tensorbell.toolkit import Formula

SCRAPS = [
    *"-−.,;:\"'#()[]{}=^%/\n\t\0 0179e_é²",
    "nan",
    "inf",
    "1e999",
    "-1",
    "9" * 25,
    "99999999999",
    "\ufeff",
    "in",
    " is ",
    "sptensor",
]
edits = st.lists(
    st.tuples(st.floats(0, 1), st.integers(0, 4), st.sampled_from(["", *SCRAPS])),
    min_size=1,
    max_size=3,
)
many = settings(max_examples=4 * settings.default.max_examples)

MDP = {"name": "mdp", "discount_factor": 0.9}
EXPLICIT = {
    "model": MDP | {"transitions": "a.tra", "rewards": "a.trew", "labels": "a.lab", "goal": "done"}
}
TENSOR = {"model": {"name": "bellman", "choices": [{"tensor": "a.tns", "rhs": "b.csv"}]}}
SOUND = {
    "a.tns": "1 1 1 2\n1 2 2 -1\n2 2 2 3\n",
    "b.csv": "b\n1.5\n2\n",
    "a.tra": "2 3 4\n0 0 0 0.5 toss\n0 0 1 0.5 toss\n0 1 1 1\n1 0 1 1\n",
    "a.trew": "2 3 1\n0 1 1 3\n",
    "a.lab": '0="init" 1="done"\n0: 0\n1: 1\n',
}
CASES = [
    *[(name, SOUND[name], TENSOR if name in ("a.tns", "b.csv") else EXPLICIT) for name in SOUND],
    ("a.tns", "sptensor\n3\n2 2 2\n2\n1 1 1 2\n2 2 2 3\n", TENSOR),
    ("a.tns", "tensor\n2\n2 2\n2\n0\n-1\n3\n", TENSOR),
    (
        "t.csv",
        'state;action;next_state;probability;reward\na;go;b;0,5;1\na;go;a;50%;"2"\n',
        {"model": MDP | {"transitions": "t.csv"}},
    ),
    (
        "p.toml",
        '[model]\nname="diffusion"\ndomain={x=[0,1]}\ncontrols.a={values=[1,2]}\nvolatility="a"\nreward=1\nboundary={lower=0,upper={slope=1}}\n[discretization]\nintervals=4',
        "p.toml",
    ),
]


def damage(text, changes):
    for share, cut, scrap in changes:
        place = int(share * len(text))
        text = text[:place] + scrap + text[place + cut :]
    return text


@many
@given(edits)
def test_formulas(changes):
    try:
        value = Formula.parse(damage("max(2.5e1 * x^2, -y) / (1 <= x < 3)", changes)).evaluate(
            {"x": 2.0, "y": 1.0}
        )
    except tb.InputError as error:
        assert "formula" in str(error)  # noqa: PT017
    else:
        assert value.shape == ()


@pytest.mark.parametrize(("name", "text", "problem"), CASES, ids=[case[0] for case in CASES])
@many
@given(changes=edits)
def test_files(shell, name, text, problem, changes):
    for file, contents in {**SOUND, name: damage(text, changes)}.items():
        shell.write(file, contents)
    try:
        outcome = tb.solve(tb.load(problem))
    except tb.TensorbellError as error:
        outcome = error
    assert isinstance(outcome, tb.TensorbellError) or (outcome.value == outcome.value).all()
