"""What release 1.0 stored still opens, and its sweeps resume."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import tensorbell as tb
from tensorbell_hjb import Control, Diffusion, Effort, Horizon

STORED = Path(__file__).with_name("version_1")
PROBLEMS = ["put", "exit", "machine", "squares"]
NODES = np.linspace(0, 1, 9)
CLOSED_FORMS = {"exit": NODES * (1 - NODES), "machine": [16 / 3, 8 / 3], "squares": [2, 2]}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    shutil.copytree(STORED, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def read_rows(name):
    with Path(name).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("suffix", ["tns", "tns.gz", "npz"])
def test_tensor_files_open(suffix):
    tensor = tb.read_tensor(f"tensor.{suffix}")
    entries = dict(zip(map(tuple, tensor.indices.T.tolist()), tensor.values, strict=True))
    assert entries == {(0, 0, 0): 2, (0, 0, 1): -1, (1, 1, 1): 3}


@pytest.mark.parametrize("name", PROBLEMS)
def test_solutions_open(name):
    with np.load(f"{name}-solution.npz", allow_pickle=False) as archive:
        stored = dict(archive)
    assert stored["format_version"] == 1
    assert (stored["lower_bound"] <= stored["value"]).all()
    assert (stored["value"] <= stored["upper_bound"]).all()
    rows = read_rows(f"{name}-solution.csv")
    assert [float(row["value"]) for row in rows] == stored["value"].tolist()


@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_problem_files_solve(name):
    assert tb.solve(tb.load(f"{name}.toml")).value == pytest.approx(CLOSED_FORMS[name], abs=1e-8)


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_configuration_in_a_record_gives_the_stored_solution(name, folder):
    with np.load(f"{name}-solution.npz") as archive:
        record = str(archive["record"]).replace("/problems", folder.as_posix())
        stored = archive["value"]
    problem = tb.load(json.loads(record)["configuration"])
    assert tb.solve(problem).value == pytest.approx(stored, abs=1e-7)


def plain_model():
    return Diffusion(domain={"x": (0, 1)}, volatility=1, boundary=0)


def model_with_horizon():
    model = Diffusion(
        domain={"x": (0, 1)},
        volatility=1,
        drift="u",
        controls={"u": Control(from_=-1, to=1, points=3), "v": Control(values=[0, 1])},
        reward="v",
        effort=Effort(1, 1),
        horizon=Horizon(1),
        boundary=1,
    )
    return tb.Problem(model, {"discretization": {"intervals": 8, "steps": 4}})


# The problem, the key that was varied, its stored values and then a new one, and the points.
SWEEPS = {
    "file": (lambda: "exit.toml", "parameters.pay", [1, 2, 3], [0.5]),
    "file-with-data": (lambda: "machine.toml", "model.discount_factor", [0, 0.5, 0.9], ["new"]),
    "tensor-file": (lambda: "squares.toml", "engine.rtol", [1e-6, 1e-9, 1e-3], []),
    "loaded": (lambda: tb.load("put.toml"), "parameters.sigma", [0.2, 0.3, 0.4], [100]),
    "model": (plain_model, "model.reward", [1, 2, 3], [0.5]),
    "model-with-horizon": (model_with_horizon, "model.discount_rate", [0, 1, 2], [0.5]),
}


@pytest.mark.parametrize("name", SWEEPS)
def test_sweeps_resume(name):
    problem, key, values, points = SWEEPS[name]
    out = f"sweep-of-{name}.csv"
    stored = read_rows(out)
    found = tb.sweep(problem(), {key: values}, points, out=out)
    assert [row.status for row in found.rows] == ["solved"] * 3
    # A row that was solved again would have taken another time.
    for row, before, after in zip(found.rows[:2], stored, read_rows(out), strict=False):
        assert row.seconds == float(before["seconds"]) == float(after["seconds"])
        assert row.values == (float(before[found.columns[0]]),)
    assert len(read_rows(out)) == 3


def test_only_rows_from_before_a_changed_default_get_a_note():
    def notes(problem, out):
        return tb.sweep(problem, {"model.discount_rate": [0, 1, 2]}, [0.5], out=out).notes

    for _ in range(2):
        (note,) = notes(model_with_horizon(), "sweep-of-model-with-horizon.csv")
        assert 'discretization.stepping has changed from "bdf2" to "extrapolated"' in note
        assert not notes(model_with_horizon(), "new.csv")
    assert not tb.sweep("exit.toml", {"parameters.pay": [1]}, [0.5], out="sweep-of-file.csv").notes
