"""Bundled examples by name."""

from pathlib import Path

import pytest

import tensorbell as tb


def test_an_example_loads_by_its_name(shell):
    problem = tb.load("paper-1", {"discretization.intervals": 32})
    assert tb.solve(problem).at(0.5) == pytest.approx(2.8093, abs=5e-5)  # the paper's first table


def test_a_file_of_that_name_wins_and_a_folder_does_not(shell):
    text = 'model = { name = "diffusion", domain = { z = [0, 1] }, volatility = 1, boundary = 0 }'
    shell.write("paper-1", text)
    Path("paper-2").mkdir()
    assert list(tb.load("paper-1").model.domain) == ["z"]
    assert list(tb.load("paper-2").model.domain) == ["x"]


def test_a_path_is_never_an_example(shell):
    for source in (Path("paper-1"), "./paper-1"):
        with pytest.raises(tb.InputError, match="There is no file"):
            tb.load(source)


def test_a_misspelt_example_is_suggested(shell):
    with pytest.raises(tb.InputError, match="Did you mean 'american-put'"):
        tb.load("american_put")


@pytest.mark.parametrize(
    ("key", "hint"),
    [
        ("sigma", r"Did you mean parameters\.sigma\?"),
        ("intervals", r"Did you mean discretization\.intervals\?"),
        ("z.points", r"Did you mean model\.controls\.z\.points\?"),
        ("sense", r"as in model\.sense"),
    ],
)
def test_a_key_without_its_table_gets_the_whole_key_as_a_hint(key, hint):
    with pytest.raises(tb.InputError, match=hint):
        tb.load("merton", {key: 1})


@pytest.mark.parametrize("key", ["model.jumps[0].rate", "model.jumps.0.rate"])
def test_an_item_of_a_list_is_set_in_either_notation(key):
    assert tb.load("merton-jumps", {key: 0.25}).model.jumps[0].rate == 0.25
