"""Output fits a terminal, and a preview shows the whole grid."""

import pytest

import tensorbell as tb

EXAMPLES = tb.Registry.installed().examples


def widest(text):
    return max(map(len, text.splitlines()))


@pytest.mark.parametrize(
    "line",
    [
        "example",
        "plugins",
        "simulate regimes --paths 20 --step 0.1 --set discretization.intervals=20",
        "distribution saving --set discretization.intervals=600",
    ],
)
def test_a_command_fits_80_columns(shell, line):
    status, out, _ = shell(line)
    assert status == 0
    assert widest(out) <= 80


def test_every_example_fits_80_columns(shell):
    for name in EXAMPLES.names():
        assert widest(shell(f"example {name}")[1]) <= 80, name


def test_plugins_takes_a_name_or_a_kind(shell):
    assert [entry["name"] for entry in shell.json("plugins diffusion")["components"]] == [
        "diffusion"
    ]
    assert {entry["kind"] for entry in shell.json("plugins pivot")["components"]} == {"pivot"}
    shell.refuses("plugins difusion", "Did you mean 'diffusion'")
