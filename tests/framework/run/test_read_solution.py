"""Saved solutions, opened again."""

import functools
import json
import math
from pathlib import Path

import numpy as np
import pytest

import tensorbell as tb
from tensorbell_hjb import Control, Diffusion
from tensorbell_mdp import MDP
from tensorbell_tensors import Bellman

VERSION_1 = Path(__file__).parents[2] / "product" / "version_1"
NAMES = ["=1+1", "007", "1.50", 'é, "so"', "'-x"]
PLAIN = {"kernels": "numpy"}


def plane():
    model = Diffusion(
        domain={"y": (0, 4), "x": (0, 1)},
        controls={"u": Control(values=(-1, 1))},
        volatility={"x": 0.3, "y": 0.5},
        drift={"x": "u", "y": 0},
        discount_rate=1,
        reward="x * y + regime",
        stopping=1.5,
        regimes={"rates": [[0, 1], [2, 0]]},
        boundary={"slope": 0},
    )
    return tb.Problem(model, {"discretization": {"intervals": 4}}), ["y=1.3,x=0.2,regime=1"]


def river():
    model = Diffusion(
        domain={"x": (0, 2)},
        sense="min",
        controls={"u": Control(values=(-1, 1))},
        drift="x + u",
        reward=1,
        boundary={"lower": 0, "upper": {"slope": 0}},
    )
    return tb.Problem(model, {"discretization": {"intervals": 10}}), [0.5, 0.8, 0.9, "3/2"]


def named():
    model = MDP.from_pairs(
        transitions=np.roll(np.eye(5), 1, axis=1),
        rewards=[1, 2, 3, 4, 5],
        states=range(5),
        actions=["-go", "1.0", "@", "b", "c"],
        state_names=NAMES,
        discount_factor=0.5,
    )
    return model, NAMES


def product():
    rewards = np.arange(18.0).reshape(3, 2, 3) % 5
    return MDP.from_product(rewards, np.full((2, 2), 0.5), discount_factor=0.9), [(2, 1), "0,1"]


def tensor():
    return Bellman([[[[2.0]]], [[[1.0]]]], [8, 9]), [0]


@functools.cache
def solved(make):
    problem, points = make()
    return problem, tb.solve(problem, **PLAIN), points


def reopened(solution, path):
    tb.save(solution, path)
    return tb.read_solution(path)


def rewritten(folder, **changes):
    """A file of release 1.0, with arrays replaced, or removed by None."""
    with np.load(VERSION_1 / "exit-solution.npz") as archive:
        arrays = {**archive, **changes}
    path = folder / "changed.npz"
    np.savez(path, **{name: array for name, array in arrays.items() if array is not None})
    return path


@pytest.mark.parametrize("suffix", [".npz", ".csv"])
@pytest.mark.parametrize("make", [plane, river, named, product, tensor])
def test_every_model_comes_back_and_is_a_warm_start(make, suffix, tmp_path):
    problem, original, points = solved(make)
    saved = reopened(original, tmp_path / f"v{suffix}")
    np.testing.assert_equal(saved.columns(), original.columns())
    assert [saved.at(x) for x in points] == pytest.approx([original.at(x) for x in points], 1e-14)
    if saved.grid:
        np.testing.assert_equal(saved.grid, dict(original.grid))
        np.testing.assert_equal(saved.controls, dict(original.controls))
        np.testing.assert_equal(saved.stopped, original.stopped)
    else:
        np.testing.assert_equal(saved.policy, original.policy)
        assert saved.action(points[0]) == original.policy.flat[-1 if make is product else 0]
    assert saved.at(saved.middle()) in saved.value
    assert tb.solve(problem, start=saved, **PLAIN).value == pytest.approx(original.value)
    if suffix == ".csv":
        assert saved.error_bound is saved.enclosure_at(points[0]) is None
        assert "neither bounds nor a record" in saved.record.notes[0]
        return
    again = reopened(saved, tmp_path / "again.npz")
    np.testing.assert_equal(again.arrays(), original.arrays())
    np.testing.assert_equal([again.lower, again.upper], [original.lower, original.upper])
    assert again.enclosure_at(points[0]) == pytest.approx(original.enclosure_at(points[0]), 1e-14)
    assert (again.error_bound, again.iterations) == (original.error_bound, original.iterations)
    assert again.record.components == original.record.components


def test_a_circle_solved_to_a_tolerance_keeps_it_between_nodes_and_on_other_turns(tmp_path):
    model = Diffusion(
        domain={"x": (0, 2 * math.pi)},
        volatility=1,
        drift=1,
        discount_rate=1,
        reward="cos(x)",
        boundary="periodic",
    )
    found = tb.solve(model, discretization={"intervals": 32, "tolerance": 1e-5}, **PLAIN)
    saved = reopened(found, tmp_path / "v.npz")
    for x in (0.1, 7, -3):
        assert saved.at(x) == pytest.approx((6 * math.cos(x) - 4 * math.sin(x)) / 13, abs=1e-5)


@pytest.mark.parametrize("suffix", [".npz", ".csv"])
def test_files_of_version_1(suffix):
    def read(name):
        return tb.read_solution(VERSION_1 / f"{name}-solution{suffix}")

    assert read("exit").at(0.25) == pytest.approx(0.25 * 0.75)
    assert read("squares").value == pytest.approx([2, 2])
    assert read("machine").states == ["new", "worn"]
    assert read("machine").action("worn") == "mend"
    assert read("put").at(15) == pytest.approx(100 - 15)
    assert read("put").stopped[1]


def test_an_archive_of_version_1_has_its_steps_and_states_its_problem():
    put = tb.read_solution(VERSION_1 / "put-solution.npz")
    assert [step.time for step in put.steps] == pytest.approx([0, 1 / 16, 2 / 16, 3 / 16])
    assert put.at(100) == put.steps[0].at(100) > put.steps[-1].at(100)
    saved = tb.read_solution(VERSION_1 / "exit-solution.npz")
    lower, upper = saved.enclosure_at(0.5)
    assert lower <= 0.25 <= upper
    assert tb.solve(tb.load(saved.record.configuration), **PLAIN).at(0.5) == pytest.approx(0.25)


def test_the_bias_of_an_average_reward(tmp_path):
    model = MDP.from_pairs(
        transitions=[[0, 1], [1, 0]], rewards=[2, 5], states=[0, 1], criterion="average"
    )
    saved = reopened(tb.solve(model, **PLAIN), tmp_path / "v.csv")
    assert saved.value == pytest.approx([3.5, 3.5])
    assert saved.bias == pytest.approx([0, 5 - 3.5])


def test_what_a_file_cannot_answer():
    saved = tb.read_solution(VERSION_1 / "exit-solution.npz")
    assert saved.discretization_error is None
    with pytest.raises(tb.InputError, match="start=saved"):
        saved.derivative("x")
    with pytest.raises(tb.InputError, match="no distribution"):
        saved.distribution()
    with pytest.raises(tb.InputError, match="outside the domain"):
        saved.at(2)
    with pytest.raises(tb.InputError, match="Did you mean 'worn'"):
        tb.read_solution(VERSION_1 / "machine-solution.csv").at("warn")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"format_version": 2, "value": None}, "newer Tensorbell"),
        ({"record": np.array([{}], object)}, "pickled"),
        ({"record": "{"}, "damaged"),
        ({"record": json.dumps([])}, "damaged"),
        ({"record": None}, "no array record"),
        ({"lower_bound": np.zeros(3)}, "bounds"),
        ({"value": np.full(9, np.nan)}, "nan"),
        ({"x": np.arange(9.0) // 2}, "missing or repeated"),
        ({"x": np.arange(4.0)}, "shape"),
    ],
)
def test_an_unsound_archive_is_refused(changes, words, tmp_path):
    with pytest.raises(tb.InputError, match=rf"changed\.npz.*{words}"):
        tb.read_solution(rewritten(tmp_path, **changes))


def test_a_cut_or_a_changed_byte_is_noticed(tmp_path):
    data = (VERSION_1 / "exit-solution.npz").read_bytes()
    other_value = data.replace(np.float64(0.1875).tobytes(), np.float64(0.1876).tobytes())
    for damaged in (b"", data[:100], data[:-30], other_value):
        (tmp_path / "v.npz").write_bytes(damaged)
        with pytest.raises(tb.InputError, match="damaged"):
            tb.read_solution(tmp_path / "v.npz")


@pytest.mark.parametrize("name", ["tensor.npz", "machine.csv", "sweep-of-file.csv", "exit.toml"])
def test_other_files_are_not_taken_for_solutions(name):
    with pytest.raises(tb.InputError, match="solve --out"):
        tb.read_solution(VERSION_1 / name)


@pytest.mark.parametrize(
    "text",
    [
        "Results\r\n\r\nx;Value;Format version;\r\n1;−2,5;1;\r\n0;0,5;1;\r\n;;;\r\n",
        "x,value,format_version,Remarks\n0,0.5,1,checked\n1,-2.5,1\n",
        "x,value,phase,format_version\n0,0.5,solid,1\n1,-2.5,liquid,1\n",
        ",x,value,format_version\n0,0,0.5,1\n1,1,-2.5,1\n",
    ],
)
def test_a_table_that_another_program_saved(text, tmp_path):
    (tmp_path / "v.csv").write_bytes(text.encode("utf-16"))
    assert tb.read_solution(tmp_path / "v.csv").at(0.5) == -1


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("0,1,2\n1,2,2\n", "newer Tensorbell"),
        ("0,1,1\n1,2.7", "line 3, has 2 cells"),
        ('0,1,1\n1,"1,234",1\n', "line 3: value is '1,234'"),
        ("0,1,1\n1,2,1\n1,3,1\n", "missing or repeated"),
        ("", "no rows"),
    ],
)
def test_an_unsound_table_is_refused(rows, words, tmp_path):
    (tmp_path / "v.csv").write_text(f"x,value,format_version\n{rows}")
    with pytest.raises(tb.InputError, match=words):
        tb.read_solution(tmp_path / "v.csv")


@pytest.mark.parametrize("name", ["file", "allow_pickle"])
def test_a_variable_may_have_the_name_of_an_argument_of_savez(name, tmp_path):
    model = Diffusion(domain={name: (0, 1)}, volatility=1, reward=1, boundary=0)
    tb.save(tb.solve(model, discretization={"intervals": 4}, **PLAIN), tmp_path / "exit.npz")
    assert np.load(tmp_path / "exit.npz")[name].tolist() == [0, 0.25, 0.5, 0.75, 1]
    assert tb.read_solution(tmp_path / "exit.npz").at(0.5) == pytest.approx(0.25)
