"""Output fits a terminal, and a preview shows the whole grid."""

import numpy as np
import pytest

import tensorbell as tb
from tensorbell._cli import accuracy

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


def test_a_wide_table_goes_on_in_a_block_that_names_its_rows_again(shell):
    line = "solve entry-exit --set discretization.intervals=40 --derivative P --derivative P,P"
    out = shell(line)[1]
    assert widest(out) <= 80
    first, second = (block.splitlines()[0].split() for block in out.split("\n\n")[:2])
    assert first[:2] == second[:2] == ["P", "regime"]
    assert second[-1] == "d2U/dPdP"


def test_every_example_fits_80_columns(shell):
    for name in EXAMPLES.names():
        assert widest(shell(f"example {name}")[1]) <= 80, name


def test_plugins_takes_a_name_or_a_kind(shell):
    assert [entry["name"] for entry in shell.json("plugins diffusion")["components"]] == [
        "diffusion"
    ]
    assert {entry["kind"] for entry in shell.json("plugins pivot")["components"]} == {"pivot"}
    shell.refuses("plugins difusion", "Did you mean 'diffusion'")


def preview(shell, line):
    status, out, _ = shell(f"solve {line} --no-estimate")
    assert status == 0
    return [row.split() for row in out.partition("\n(")[0].splitlines()[1:]]


def test_the_preview_of_two_variables_is_a_lattice(shell):
    rows = preview(shell, "production --set discretization.intervals=8")
    ticks = ["-3", "-1.5", "0", "1.5", "3"]
    assert [row[:2] for row in rows] == [[x, y] for x in ticks for y in ticks]


def test_the_preview_shows_each_regime_at_each_point(shell):
    rows = preview(shell, "regimes")
    assert [row[:2] for row in rows] == [[f"{k / 2:g}", r] for k in range(9) for r in "01"]


def test_the_preview_has_a_dash_where_there_is_no_target(shell):
    assert preview(shell, "firm-dividends --set discretization.intervals=40")[0][-1] == "-"


def test_infinite_estimates_do_not_hide_the_others():
    assert accuracy._estimate_lines(np.array([0.02, np.inf, 0.0])) == [
        "Estimated discretization error: up to 2.0e-02 (absolute).",
        "That leaves out 1 of 3 values, where it is infinite.",
    ]
