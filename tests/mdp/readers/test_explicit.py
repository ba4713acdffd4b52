import pytest

# State 0 can toss a coin for the goal at cost 1 + 1/2, or walk there at cost 1 + 3.
PRISM = {
    "a.tra": "# Transitions\n2 3 4\n0 0 0 0.5 toss\n0 0 1 0.5 toss\n0 1 1 1 walk\n1 0 1 1\n",
    "a.srew": "2 1\n0 1\n",
    "a.trew": "2 3 2\n0 0 1 1\n0 1 1 3\n",
    "a.lab": '0="init" 1="done"\n0: 0\n1: 1\n',
}
STORM = {
    "a.tra": "mdp\n0 0 0 0.5 \n0 0 1 0.5 \n0 1 1 1 \n1 0 1 1 \n",
    "a.srew": "0 1\n",
    "a.trew": "0 0 1 1\n0 1 1 3\n",
    "a.lab": "#DECLARATION\ninit done\n#END\n0 init\n1 done\n",
}
EXPLICIT = """[model]
name = "mdp"
transitions = "a.tra"
rewards = ["a.srew", "a.trew"]
labels = "a.lab"
goal = "done"
"""


@pytest.mark.parametrize("files", [PRISM, STORM])
def test_explicit_files(shell, files):
    for name, text in {**files, "p.toml": EXPLICIT}.items():
        shell.write(name, text)
    assert shell.json("solve p.toml")["values"] == pytest.approx([4, 0])
    assert shell.json("solve p.toml --set model.sense=min")["values"] == pytest.approx([3, 0])
    assert shell.json("solve p.toml --set model.goal=init")["values"] == [0, "inf"]
    assert shell.json("check p.toml")["wcdd"]
    shell.refuses("solve p.toml --set model.goal=don", "Did you mean 'done'")
    shell.write("a.trew", files["a.trew"].replace("0 1 1 3", "0 1 0 3"))
    shell.refuses("solve p.toml", "a.trew, line", "no such transition")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("2 2\n0 1 1\n1 2 1\n", "line 3"),
        ("2 3\n0 1 1\n", "promises 3"),
        ("ctmc\n0 1 1\n", "mdp or dtmc"),
        ("999999999999 1\n0 0 1\n", "GB of memory"),
    ],
)
def test_a_faulty_tra_file(shell, text, words):
    shell.write("p.toml", 'model = { name = "mdp", transitions = "a.tra", discount_factor = 0.5 }')
    shell.write("a.tra", text)
    shell.refuses("solve p.toml", "a.tra", words)
